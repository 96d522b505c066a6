"""The market in which a recording is played: recorded.md#the-product."""

import datetime as dt
from typing import Final
from zoneinfo import ZoneInfo

from bursa_protocol import Symbol, price_from_units
from bursa_protocol.message import to_datetime
from bursa_sim.config_merge import merge_config
from bursa_sim.recorded.recording import Recording

# It never shuts, so that every row finds it open, whatever the real market's hours were.
_CONFIG: Final = """
[market]
standard_products = []
timezone = "{place.timezone}"
currency = "{place.currency}"
day_starts = {place.day_starts}
holidays = "none"
weekends = true

[products.{root}]
ticks = [{{ tick = "{tick}" }}]
decimals = {decimals}
series = {series}
final = "operator"
pre_open = false
pre_close = false
open = {place.day_starts}
close = {place.day_starts}
last_day_close = {place.day_starts}
"""
_FRIDAY: Final = 4


def config(recording: Recording, changes: str) -> str:
    """`changes` is TOML that wins. It must give a multiplier that the recording lacks."""
    root, _, multiplier, place = recording.instrument
    tick = price_from_units(recording.tick)
    decimals = len(str(tick).partition(".")[2])
    series = _quarter(recording, recording.end) - _quarter(recording, recording.start) + 1
    ours = _CONFIG.format(place=place, root=root, tick=tick, decimals=decimals, series=series)
    return merge_config(ours + (f'multiplier = "{multiplier}"' if multiplier else ""), changes)


def symbol(recording: Recording) -> str:
    """That of the nearest series to outlast the recording."""
    year, quarter = divmod(_quarter(recording, recording.end), 4)
    return str(Symbol(recording.instrument.root, year, quarter * 3 + 3))


def local(recording: Recording, instant: int) -> dt.datetime:
    return to_datetime(instant).astimezone(ZoneInfo(recording.instrument.place.timezone))


def _quarter(recording: Recording, instant: int) -> int:
    """Of the nearest series, which expires on the third Friday of its quarter's last month."""
    moment, day_starts = local(recording, instant), recording.instrument.place.day_starts
    day = moment.date() + dt.timedelta(days=dt.time() < day_starts <= moment.time())
    quarter = (day.month - 1) // 3
    fifteenth = dt.date(day.year, quarter * 3 + 3, 15)
    expiry = fifteenth + dt.timedelta(days=(_FRIDAY - fifteenth.weekday()) % 7)
    return day.year * 4 + quarter + (day > expiry)
