"""Derives the terms of a recording's instrument from its name.

Neither file format states a tick or a multiplier.
"""

import datetime as dt
import re
from decimal import Decimal
from typing import Final, NamedTuple

from bursa_protocol.units import FINE

# The tick and multiplier of CME Group's futures.
_FUTURES: Final = {
    "ES": ("0.25", "50"),
    "MES": ("0.25", "5"),
    "NQ": ("0.25", "20"),
    "MNQ": ("0.25", "2"),
    "RTY": ("0.1", "50"),
    "M2K": ("0.1", "5"),
    "YM": ("1", "5"),
    "MYM": ("1", "0.5"),
    "CL": ("0.01", "1000"),
    "MCL": ("0.01", "100"),
    "GC": ("0.1", "100"),
    "MGC": ("0.1", "10"),
    "6E": ("0.00005", "125000"),
    "ZN": ("0.015625", "1000"),
}
# A root, followed by a month and year, or by Databento's suffix for a continuous contract or for
# all of a product's contracts.
_FUTURE_NAME: Final = re.compile(r"([A-Z0-9]+)(?:[FGHJKMNQUVXZ][0-9]{1,2}|\.[cnv]\.[0-9]+|\.FUT)")
_CENT: Final = FINE.to_units("0.01")


class MarketLocale(NamedTuple):
    """A market's time zone and currency, and the local time at which its trading day starts."""

    timezone: str
    currency: str
    day_starts: dt.time = dt.time()


NEW_YORK: Final = MarketLocale("America/New_York", "USD")
CHICAGO: Final = MarketLocale("America/Chicago", "USD", dt.time(17))
# XXX is the ISO 4217 code for no currency.
UNKNOWN: Final = MarketLocale("UTC", "XXX")


class RecordedInstrument(NamedTuple):
    """The terms of an instrument. `tick` is in fine units, and is 0 if it is unknown."""

    root: str
    tick: int = 0
    multiplier: Decimal | None = None
    locale: MarketLocale = UNKNOWN


def stock(ticker: str) -> RecordedInstrument:
    """Returns the terms of a US stock."""
    return RecordedInstrument(_root(ticker), _CENT, Decimal(1), NEW_YORK)


def future(name: str, locale: MarketLocale) -> RecordedInstrument:
    """Returns the known terms of a future with a name such as ESH4 or ES.c.0."""
    if match := _FUTURE_NAME.fullmatch(name):
        name = match[1]
    if name not in _FUTURES:
        return RecordedInstrument(_root(name), locale=locale)
    tick, multiplier = _FUTURES[name]
    return RecordedInstrument(name, FINE.to_units(tick), Decimal(multiplier), locale)


def _root(name: str) -> str:
    """Turns a name into a valid product root, which has up to 8 capital letters and digits."""
    return re.sub("[^A-Z0-9]", "", name.upper())[:8] or "REPLAY"
