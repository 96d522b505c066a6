"""Configures the market in which a recording is played. See recorded.md#the-product."""

from decimal import Decimal
from typing import Final
from zoneinfo import ZoneInfo

from bursa_protocol.candles import LocalTradingDays
from bursa_protocol.units import FINE
from bursa_server.market.inputs.expiry import named_day
from bursa_server.market.products.calendar import days_of, month_of, symbol_of
from bursa_sim.config_merge import merge_config
from bursa_sim.recorded.recording import DataKind, Recording

# This market never closes, so every event can be played whatever the real market's hours were.
_CONFIG: Final = """
[market]
standard_products = []
timezone = "{locale.timezone}"
currency = "{locale.currency}"
day_starts = {locale.day_starts}
holidays = "none"
weekends = true
self_trade_prevention = "allow"

[products.{root}]
ticks = [{{ tick = "{tick}" }}]
decimals = {decimals}
series = 0
expiry = "{expiry}"
protection_ticks = {protection_ticks}
final = "operator"
pre_open = false
pre_close = false
open = {locale.day_starts}
close = {locale.day_starts}
last_day_close = {locale.day_starts}
"""
_EXPIRY: Final = "third_friday"
_MIN_PROTECTION_TICKS: Final = 50


def config(recording: Recording, changes: str) -> str:
    """Returns the TOML of a market whose only product is the recording's instrument.

    `changes` is TOML that is merged in. It must give the multiplier if the instrument's is unknown.
    The market lists no series by itself, so the caller must list the one that `symbol` names.
    """
    root, _, multiplier, locale = recording.instrument
    tick = f"{FINE.from_units(recording.tick):f}"
    base = _CONFIG.format(
        locale=locale,
        root=root,
        tick=tick,
        decimals=len(tick.partition(".")[2]),
        expiry=_EXPIRY,
        # Where the tick is tiny, a market order may still move the price by about 1%.
        protection_ticks=min(
            max(recording.highest_bid // recording.tick // 100, _MIN_PROTECTION_TICKS), 10**9
        ),
    )
    if multiplier:
        base += f'multiplier = "{(multiplier * _lot(recording)).normalize():f}"'
    return merge_config(base, changes)


def assign_to_product(recording: Recording, roots: list[str], name: str | None) -> str:
    """Makes a recording that of an existing product, and returns the product's root.

    The root must begin `name` or else the recording's own name, as BTC begins BTCUSDT. Raises
    ValueError if none does, or if the recording has a book.
    """
    if recording.kind.has_book:
        raise ValueError("only recorded trades or bars can be played on perpetuals, and not a book")
    found = [root for root in roots if (name or recording.instrument.root).upper().startswith(root)]
    if not found:
        raise ValueError(
            f"{recording.name}: say with instrument which product it is for: {', '.join(roots)}"
        )
    recording.instrument = recording.instrument._replace(root=max(found, key=len))
    return recording.instrument.root


def notes(recording: Recording) -> tuple[str, ...]:
    """Returns a sentence about each assumption that a user could not guess."""
    sentences = []
    if (lot := _lot(recording)) != 1:
        sentences.append(f"One contract is {lot:,f} of a size in the recording.")
    if recording.kind is DataKind.LEVELS:
        sentences.append(
            "The recording has no trades, so a resting order fills only when the other side of the "
            "book reaches it."
        )
    return tuple(sentences)


def symbol(recording: Recording) -> str:
    """Returns the symbol of the nearest series that is still trading when the recording ends."""
    locale = recording.instrument.locale
    day = LocalTradingDays(ZoneInfo(locale.timezone), locale.day_starts).date_of(recording.end)
    month = month_of(day) // 3 * 3 + 2
    expiries = (named_day(_EXPIRY, days_of(month + ahead)) for ahead in (0, 3))
    return symbol_of(recording.instrument.root, next(date for date in expiries if date >= day))


def _lot(recording: Recording) -> Decimal:
    return FINE.from_units(recording.lot)
