"""Derives the terms of a recording's instrument from its name.

No file format states a tick or a multiplier.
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
# The starts of the names of Databento's datasets of US shares.
_STOCK_VENUES: Final = re.compile(
    "XNAS|XNYS|XASE|XBOS|XPSX|XCHI|XCIS|ARCX|BAT|EDG|MEMX|EPRL|IEXG|OCEA|FIN|DBEQ|EQUS"
)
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


def identify(venue: str, name: str) -> RecordedInstrument:
    """Returns the known terms of an instrument with a name such as AAPL, ESH4 or ES.c.0.

    `venue` is a Databento dataset, an exchange as Tardis names it, or empty.
    """
    # An instrument without a symbol is known by its number.
    name = "" if name.isdecimal() else name
    if _STOCK_VENUES.match(venue):
        return RecordedInstrument(_root(name), _CENT, Decimal(1), NEW_YORK)
    is_cme = venue.startswith("GLBX") or venue == "cme"
    if venue == venue.lower() and not is_cme:
        # These files give prices and sizes in units of the asset itself.
        return RecordedInstrument(_root(name.partition("-")[0]), multiplier=Decimal(1))
    if match := _FUTURE_NAME.fullmatch(name):
        name = match[1]
    if not is_cme or name not in _FUTURES:
        return RecordedInstrument(_root(name), locale=CHICAGO if is_cme else UNKNOWN)
    tick, multiplier = _FUTURES[name]
    return RecordedInstrument(name, FINE.to_units(tick), Decimal(multiplier), CHICAGO)


def _root(name: str) -> str:
    """Turns a name into a valid product root, which has up to 8 capital letters and digits."""
    return re.sub("[^A-Z0-9]", "", name.upper())[:8] or "REPLAY"
