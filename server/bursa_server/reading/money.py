"""Detects amounts of money that can be read in two ways.

In Romania `25.000` is twenty-five thousand, but in many other countries it is twenty-five.
"""

import re
from typing import Final

_AMBIGUOUS: Final = re.compile(r"\+?([1-9][0-9]{0,2})[.,]([0-9]{3})")


def ambiguity(text: str) -> str:
    """Returns a message with both meanings of an ambiguous amount, or "" if the amount is clear.

    An amount is ambiguous if its decimal mark could also be a thousands separator.
    """
    match = _AMBIGUOUS.fullmatch(text.strip())
    if match is None:
        return ""
    whole, last_digits = match.groups()
    as_decimal = f"{whole}.{last_digits.removesuffix('0')}"
    return (
        f"{match[0]} could mean {as_decimal} or {whole}{last_digits}: write the one that you mean"
    )
