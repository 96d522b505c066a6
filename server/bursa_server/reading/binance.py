"""Recognizes Binance's CSV files, which come with and without a header."""

import re
from typing import Final

# A row's cells are joined by spaces. Only its times and flags tell its layout, so that a reader can
# name a wrong price.
_ANY: Final = r"\S*"
# Milliseconds or microseconds since the Unix epoch.
_TIME: Final = r"[0-9]{13}(?:[0-9]{3})?(?:\.0+)?"
_FLAGS: Final = r"(?:true|false)(?: true| false)?"
KLINE_HEADER: Final = ("open_time", "open", "high", "low", "close", "volume", "close_time")
_LAYOUTS: Final = {
    rf"{_TIME}( {_ANY}){{5}} {_TIME}( {_ANY}){{0,5}}": KLINE_HEADER,
    rf"({_ANY} ){{4}}{_TIME} {_FLAGS}": ("id", "price", "qty", "", "time", "is_buyer_maker"),
    rf"({_ANY} ){{5}}{_TIME} {_FLAGS}": ("id", "price", "qty", "", "", "time", "is_buyer_maker"),
}


def header_for(cells: list[str]) -> tuple[str, ...] | None:
    """Returns the first columns' names if a row is a kline, a trade or an aggregate trade."""
    row = " ".join("".join(cell.split()) for cell in cells).rstrip().lower()
    return next((names for layout, names in _LAYOUTS.items() if re.fullmatch(layout, row)), None)
