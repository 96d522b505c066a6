"""Configures the market in which a recording is played. See recorded.md#the-product."""

import datetime as dt
from typing import Final
from zoneinfo import ZoneInfo

from bursa_protocol import Symbol
from bursa_protocol.candles import LocalTradingDays
from bursa_protocol.units import FINE
from bursa_sim.config_merge import merge_config
from bursa_sim.recorded.recording import Recording

# This market never closes, so every event can be played whatever the real market's hours were.
_CONFIG: Final = """
[market]
standard_products = []
timezone = "{locale.timezone}"
currency = "{locale.currency}"
day_starts = {locale.day_starts}
holidays = "none"
weekends = true

[products.{root}]
ticks = [{{ tick = "{tick}" }}]
decimals = {decimals}
series = {series}
final = "operator"
pre_open = false
pre_close = false
open = {locale.day_starts}
close = {locale.day_starts}
last_day_close = {locale.day_starts}
"""
_FRIDAY: Final = 4


def config(recording: Recording, changes: str) -> str:
    """Returns the TOML of a market whose only product is the recording's instrument.

    `changes` is TOML that is merged in. It must give the multiplier if the instrument's is unknown.
    """
    root, _, multiplier, locale = recording.instrument
    tick = f"{FINE.from_units(recording.tick):f}"
    decimals = len(tick.partition(".")[2])
    series = (
        _expiry_quarter(recording, recording.end) - _expiry_quarter(recording, recording.start) + 1
    )
    base = _CONFIG.format(locale=locale, root=root, tick=tick, decimals=decimals, series=series)
    return merge_config(base + (f'multiplier = "{multiplier}"' if multiplier else ""), changes)


def symbol(recording: Recording) -> str:
    """Returns the symbol of the nearest series that is still trading when the recording ends."""
    year, quarter = divmod(_expiry_quarter(recording, recording.end), 4)
    return str(Symbol(recording.instrument.root, year, quarter * 3 + 3))


def _expiry_quarter(recording: Recording, instant: int) -> int:
    """Returns the quarter of the nearest series at `instant`, counted from the year 0.

    A series expires on the third Friday of its quarter's last month.
    """
    locale = recording.instrument.locale
    day = LocalTradingDays(ZoneInfo(locale.timezone), locale.day_starts).date_of(instant)
    quarter = (day.month - 1) // 3
    fifteenth = dt.date(day.year, quarter * 3 + 3, 15)
    expiry = fifteenth + dt.timedelta(days=(_FRIDAY - fifteenth.weekday()) % 7)
    return day.year * 4 + quarter + (day > expiry)
