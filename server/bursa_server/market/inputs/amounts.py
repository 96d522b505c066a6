"""Amounts in the settings, which are money per contract or a percentage of a contract's value.

See rules.md#amounts.
"""

from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Annotated, Final

from msgspec import Meta

from bursa_protocol.units import MAX_INT, MONEY_SCALE, money_from_units, shortest_decimal

# An amount is kept as it was written, such as "2.50" or "5%".
AmountText = Annotated[str, Meta(max_length=64)]

_MAX_DECIMALS: Final = 12


class Amount:
    """A parsed amount. `number` is in units of money, or is a fraction of the contract's value.

    The constructor raises a ValueError that names the setting if the text is not an amount.
    """

    def __init__(self, text: str, name: str = "") -> None:
        self.is_percent = text.rstrip().endswith("%")
        try:
            number = Decimal(text.rstrip().removesuffix("%"))
        except InvalidOperation:
            number = Decimal("NaN")
        if not number.is_finite():
            raise ValueError(f'{name}: {text!r} is not an amount; write it as "2.50" or "5%"')
        # The range is checked first, because an extreme exponent would make an enormous fraction.
        if number.copy_abs() > (100 if self.is_percent else money_from_units(MAX_INT)):
            raise ValueError(f"{name}: {text} is too large")
        is_tiny = bool(number) and number.adjusted() < -_MAX_DECIMALS
        exact = Fraction(0 if is_tiny or not number else number)
        if is_tiny or 10**_MAX_DECIMALS % exact.denominator:
            raise ValueError(f"{name}: {text} has more than {_MAX_DECIMALS} decimals")
        self.number = exact / 100 if self.is_percent else exact * MONEY_SCALE

    def is_flat(self) -> bool:
        """Returns whether this is a whole number of cents, whatever the price."""
        return not self.is_percent and self.number.denominator == 1

    def to_decimal(self) -> Decimal:
        """Returns the money per contract, or the fraction of the contract's value."""
        places = _MAX_DECIMALS + 2
        number = self.number if self.is_percent else self.number / MONEY_SCALE
        return shortest_decimal(int(number * 10**places), places)
