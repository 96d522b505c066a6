"""Prices that wait for later or are awaited, as `status` lists them: rules.md#prices-that-wait."""

import datetime as dt
from typing import Literal

from bursa_protocol import price_from_units
from bursa_server.admin.answers import AttentionItem, AttentionKind, PendingPrice
from bursa_server.market.clearing import final, prices
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market


def waiting(market: Market) -> list[PendingPrice]:
    every = [*market.series.values(), *final.correctable(market)]
    rows = [row for each in every for row in (_daily(market, each), _final(market, each))]
    return [row for row in rows if row is not None]


def held(market: Market) -> list[AttentionItem]:
    """Those that are far off, with the command that would force each."""
    found = []
    for row in waiting(market):
        if row.is_held:
            fix = [f"{row.kind}-price", row.symbol, str(row.price), "--force"]
            date = ["--date", str(row.date)] if row.kind == "settlement" else []
            matter = AttentionKind(f"{row.kind}_price")
            found.append(AttentionItem(matter, row.symbol, row.text, fix + date))
    return found


def awaited(market: Market, series: Series) -> list[AttentionItem]:
    """What an expired series lacks, unless it has a price that is held."""
    if final.held(market, series) is not None:
        return []
    if series.product.final == "spot":
        day = final.missing_spot_day(market, series)
        what = f"the spot trades of {day}"
        fix = ["import", "FILE", "--root", series.root, "--date", str(day)]
    elif series.product.final == "rate":
        what = f"the central bank's rate of {series.expiry}"
        fix = ["underlying", series.root, "PRICE", "--date", str(series.expiry)]
    else:
        what, fix = "its final price", ["final-price", series.symbol, "PRICE"]
    return [
        AttentionItem(
            AttentionKind.FINAL_PRICE, series.symbol, f"has expired, and awaits {what}", fix
        )
    ]


def _daily(market: Market, series: Series) -> PendingPrice | None:
    price = series.manual_settlement
    if price is None or series.stage is Stage.EXPIRED:
        return None
    date = market.next_close(series)
    objection = prices.manual_objection(market, series)
    text = f"will settle at {price_from_units(price)} at the close of {date}"
    if objection:
        text = f"has a settlement price that the close of {date} will pass over: {objection}"
    return _row(series, "settlement", price, date, bool(objection), text)


def _final(market: Market, series: Series) -> PendingPrice | None:
    found = final.held(market, series)
    if found is not None:
        what = "a final price" if series.settled_on is None else "a correction of its final price"
        text = f"has {what} on hold: {final.objection(market, series, found)} ({found.basis})"
        return _row(series, "final", found.price, series.last_day, True, text)
    if series.final_price is None or series.stage is Stage.EXPIRED:
        return None
    text = f"will settle finally at {price_from_units(series.final_price)} on {series.last_day}"
    return _row(series, "final", series.final_price, series.last_day, False, text)


def _row(
    series: Series,
    kind: Literal["settlement", "final"],
    price: int,
    date: dt.date,
    is_held: bool,
    text: str,
) -> PendingPrice:
    clear = ["clear-price", series.symbol, "--only", kind]
    return PendingPrice(series.symbol, kind, price_from_units(price), date, is_held, text, clear)
