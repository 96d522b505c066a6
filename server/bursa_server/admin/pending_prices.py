"""Finds the settlement and final prices that are pending, held or missing, for `status`.

A price is held when it is so far from the last one that it may be a typing error. See
rules.md#pending-prices.
"""

import datetime as dt
from typing import Literal

from bursa_server.admin.responses import AttentionItem, AttentionKind, PendingPrice
from bursa_server.market.clearing import final, prices
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market


def find_all(market: Market) -> list[PendingPrice]:
    """Returns every settlement or final price that has not taken effect yet."""
    rows = [
        row
        for series in [*market.series.values(), *final.correctable_series(market)]
        for row in (_pending_settlement_price(market, series), _pending_final_price(market, series))
    ]
    return [row for row in rows if row is not None]


def held_prices(market: Market) -> list[AttentionItem]:
    """Returns an item for each held price, with the command that forces the market to use it."""
    items = []
    for row in find_all(market):
        if row.is_held:
            fix = [f"{row.kind}-price", row.symbol, f"{row.price:f}", "--force"]
            date_option = ["--date", str(row.date)] if row.kind == "settlement" else []
            kind = AttentionKind(f"{row.kind}_price")
            items.append(AttentionItem(kind, row.symbol, row.text, fix + date_option))
    return items


def missing_final_price(market: Market, series: Series) -> list[AttentionItem]:
    """Returns an item that says which input an expired series needs in order to settle.

    The list is empty if the series has a held price, because `held_prices` reports that.
    """
    if final.held_price(market, series) is not None:
        return []
    if series.product.final == "spot":
        day = final.missing_spot_day(market, series)
        missing = f"the spot trades of {day}"
        fix = ["import", "FILE", "--root", series.root, "--date", str(day)]
    elif series.product.final == "rate":
        missing = f"the central bank's rate of {series.expiry}"
        fix = ["underlying", series.root, "PRICE", "--date", str(series.expiry)]
    else:
        missing, fix = "its final price", ["final-price", series.symbol, "PRICE"]
    return [
        AttentionItem(
            AttentionKind.FINAL_PRICE,
            series.symbol,
            f"has expired, and is waiting for {missing}",
            fix,
        )
    ]


def _pending_settlement_price(market: Market, series: Series) -> PendingPrice | None:
    price = series.manual_settlement
    if price is None or series.stage is Stage.EXPIRED:
        return None
    date = market.next_close(series)
    objection = prices.manual_price_skip_reason(market, series)
    text = f"will settle at {series.scale.from_units(price):f} at the close of {date}"
    if objection:
        text = f"has a settlement price that the close of {date} will not use: {objection}"
    return _pending_price(series, "settlement", price, date, bool(objection), text)


def _pending_final_price(market: Market, series: Series) -> PendingPrice | None:
    held = final.held_price(market, series)
    if held is not None:
        what = "a final price" if series.settled_on is None else "a correction of its final price"
        text = f"has {what} on hold: {final.hold_reason(market, series, held)} ({held.basis})"
        return _pending_price(series, "final", held.price, series.last_day, True, text)
    if series.final_price is None or series.stage is Stage.EXPIRED:
        return None
    final_price = series.scale.from_units(series.final_price)
    text = f"will expire at the final price {final_price:f} on {series.last_day}"
    return _pending_price(series, "final", series.final_price, series.last_day, False, text)


def _pending_price(
    series: Series,
    kind: Literal["settlement", "final"],
    price: int,
    date: dt.date,
    is_held: bool,
    text: str,
) -> PendingPrice:
    clear = ["clear-price", series.symbol, "--only", kind]
    shown = series.scale.from_units(price)
    return PendingPrice(series.symbol, kind, shown, date, is_held, text, clear)
