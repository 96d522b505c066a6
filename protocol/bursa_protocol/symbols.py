"""The names of series. See rules.md#calendar-and-series."""

import re
from typing import Final, NamedTuple, Self

MAX_ADJUSTMENTS: Final = 26

_MONTHS: Final = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
_SYMBOL: Final = re.compile(rf"([A-Z0-9]+)(?:([0-9]{{2}})({'|'.join(_MONTHS)})([A-Z]?)|PERP)")


class Symbol(NamedTuple):
    """The parts of a series' name, which `str` puts together.

    `TEL08JUNA` is the series of TEL that expires in June 2008, after one adjustment. `BTCPERP` is a
    perpetual future, whose year and month are 0.
    """

    root: str
    year: int
    month: int
    adjustments: int = 0

    @classmethod
    def parse(cls, text: str) -> Self:
        """Splits a symbol into its parts. Raises ValueError if it is not the name of a series."""
        match = _SYMBOL.fullmatch(text)
        if match is None:
            forms = "root, year and month, as TEL08JUN, or root and PERP, as BTCPERP"
            raise ValueError(f"{text!r} is not a symbol: write {forms}")
        root, year, month, code = match.groups()
        if year is None:
            return cls(root, 0, 0)
        adjustments = ord(code) - ord("A") + 1 if code else 0
        return cls(root, 2000 + int(year), _MONTHS.index(month) + 1, adjustments)

    def __str__(self) -> str:
        if not self.month:
            return f"{self.root}PERP"
        code = chr(ord("A") + self.adjustments - 1) if self.adjustments else ""
        return f"{self.root}{self.year % 100:02}{_MONTHS[self.month - 1]}{code}"
