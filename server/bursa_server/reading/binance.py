"""Recognizes Binance's CSV files, which come with and without a header."""

import re
from typing import Final

_NUMBER: Final = r"[0-9.,]+"
# Milliseconds or microseconds since the Unix epoch.
_TIME: Final = r"[0-9]{13}(?:[0-9]{3})?"
_FLAGS: Final = r"(?:true|false)(?: true| false)?"
KLINE_HEADER: Final = ("open_time", "open", "high", "low", "close", "volume", "close_time")
_LAYOUTS: Final = {
    rf"{_TIME}( {_NUMBER}){{5}} {_TIME}( {_NUMBER}){{0,5}}": KLINE_HEADER,
    rf"({_NUMBER} ){{4}}{_TIME} {_FLAGS}": ("id", "price", "qty", "", "time", "is_buyer_maker"),
    rf"({_NUMBER} ){{5}}{_TIME} {_FLAGS}": ("id", "price", "qty", "", "", "time", "is_buyer_maker"),
}


def header_for(cells: list[str]) -> tuple[str, ...] | None:
    """Returns the first columns' names if a row is a kline, a trade or an aggregate trade."""
    row = " ".join(cell.strip() for cell in cells).strip().lower()
    return next((names for layout, names in _LAYOUTS.items() if re.fullmatch(layout, row)), None)
