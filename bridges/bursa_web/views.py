"""The data that the page and the terminal show, as dictionaries and lists that JSON can hold.

Every price is already formatted as text, or is None.
"""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, Final

from bursa_client import Book, Level, SpreadBook
from bursa_protocol import Phase, Trade
from bursa_protocol.labels import currency_label, timezone_label
from bursa_web import text
from bursa_web.history import TradeHistory
from bursa_web.watcher import AnyBook, FeedWatcher

View = dict[str, Any]

DEPTH: Final = 10
_TREND_MINUTES: Final = 5
_TREND_CANDLES: Final = 60
_PHASE_NAMES: Final = {
    Phase.PRE_OPEN: "Pre-open",
    Phase.PRE_CLOSE: "Pre-close",
    Phase.AWAITING_FINAL: "Awaiting final price",
}


def status(watcher: FeedWatcher) -> View:
    """Returns the state of the feed, and the exchange's time, time zone and currency."""
    now = watcher.now
    return {
        "state": watcher.state,
        "zone": now and watcher.zone.key,
        "place": now and timezone_label(watcher.zone.key),
        "currency": currency_label(watcher.currency),
        "date": now and f"{now:%a} {now.day} {now:%b %Y}",
        "time": now and f"{now:%H:%M:%S}",
    }


def overview(watcher: FeedWatcher) -> list[View]:
    """Returns one row for each book. A product's series come by expiry, and then its spreads."""
    return list(overview_rows(watcher))


def overview_rows(watcher: FeedWatcher) -> Iterator[View]:
    """Yields the rows of `overview`, and makes each only when it is asked for."""

    def sort_key(book: AnyBook) -> tuple[str, bool, dt.date]:
        near = book.near if isinstance(book, SpreadBook) else book
        return book.definition.root, near is not book, near.definition.expiry

    books: list[AnyBook] = [*watcher.books.values(), *watcher.spreads.values()]
    return (_overview_row(watcher, book) for book in sorted(books, key=sort_key))


def series(watcher: FeedWatcher, symbol: str, depth: int = DEPTH) -> View | None:
    """Returns the details and depth of a series or a spread, or None if it is not listed.

    A spread shows the last trading day, multiplier and ticks of its near leg.
    """
    book = watcher.book(symbol)
    if book is None:
        return None
    definition = (book.near if isinstance(book, SpreadBook) else book).definition
    indicative = book.indicative if isinstance(book, Book) else None
    bids, asks = book.bids(depth), book.asks(depth)
    bid = max((top.price for top in (book.best_bid, book.implied_bid) if top), default=None)
    ask = min((top.price for top in (book.best_ask, book.implied_ask) if top), default=None)
    # During an auction call the book may be crossed, and then it has no bid-ask spread.
    spread = ask - bid if bid is not None and ask is not None and ask > bid else None
    rate, due = (book.funding_rate, book.next_funding) if isinstance(book, Book) else (None, None)
    return _overview_row(watcher, book) | {
        "last_trading_day": None if definition.is_perpetual else str(definition.last_trading_day),
        "funding_rate": None if rate is None else text.rate(rate),
        "next_funding": due and f"{due.astimezone(watcher.zone):%H:%M}",
        "multiplier": text.price(definition.multiplier, 0),
        "ticks": [[_price(book, up_to), _price(book, tick)] for up_to, tick in definition.ticks],
        "max_qty": book.definition.max_qty,
        "mark": _price(book, book.mark) if isinstance(book, Book) else None,
        "index": _price(book, book.index) if isinstance(book, Book) else None,
        "open": _price(book, book.open),
        "high": _price(book, book.high),
        "low": _price(book, book.low),
        "limit_low": _price(book, book.limits.low),
        "limit_high": _price(book, book.limits.high),
        "indicative": indicative
        and {
            "price": _price(book, indicative.price),
            "volume": indicative.volume,
            "surplus": indicative.surplus,
        },
        "bids": [_level(book, level) for level in bids],
        "asks": [_level(book, level) for level in asks],
        "spread": _price(book, spread),
    }


def tape(watcher: FeedWatcher, symbol: str) -> list[View]:
    """Returns a symbol's recent trades, newest first."""
    book, history = watcher.book(symbol), watcher.histories.get(symbol)
    if book is None or history is None:
        return []
    return [
        {
            "date": str(text.local(trade.time, watcher.zone).date()),
            "time": text.clock(trade.time, watcher.zone),
            "price": _price(book, trade.price),
            "qty": trade.qty,
            "side": str(trade.aggressor or ("auction" if isinstance(trade, Trade) else "implied")),
        }
        for trade in reversed(history.trades)
    ]


def chart(watcher: FeedWatcher, symbol: str, minutes: int) -> list[list[str | int]]:
    """Returns the day, time, open, high, low, close and volume of each candle, oldest first."""
    book, history = watcher.book(symbol), watcher.histories.get(symbol)
    if book is None or history is None:
        return []
    rows: list[list[str | int]] = []
    for candle in history.candles[minutes]:
        start = text.local(candle.start, watcher.zone)
        prices = [text.price(price, book.definition.decimals) for price in candle.prices()]
        rows.append([f"{start.day} {start:%b}", f"{start:%H:%M}", *prices, candle.volume])
    return rows


def settlements(watcher: FeedWatcher, symbol: str) -> list[View]:
    """Returns a series' settlement prices and their daily changes, newest first."""
    book = watcher.books.get(symbol)
    if book is None:
        return []
    rows, previous = [], None
    for settlement in book.settlements:
        row = {
            "date": str(settlement.date),
            "price": _price(book, settlement.price),
            "method": str(settlement.method),
        }
        rows.append(row | _change(book, settlement.price, previous))
        previous = settlement.price
    return rows[::-1]


def _overview_row(watcher: FeedWatcher, book: AnyBook) -> View:
    bid, ask = book.best_bid, book.best_ask
    is_series = isinstance(book, Book)
    near = book.near if isinstance(book, SpreadBook) else book
    settled = near.settlements[-1] if is_series and near.settlements else None
    previous = _previous_settlement(book, watcher.day)
    return _change(book, book.last, previous) | {
        "symbol": book.symbol,
        "root": book.definition.root,
        "name": near.definition.name,
        "legs": [near.symbol, book.far.symbol] if isinstance(book, SpreadBook) else None,
        "decimals": book.definition.decimals,
        "expiry": None if near.definition.is_perpetual else str(near.definition.expiry),
        "phase": str(book.phase),
        "phase_name": _phase_name(book),
        "last": _price(book, book.last),
        "reference": _price(book, book.limits.reference),
        "previous": _price(book, previous),
        "bid": bid and _price(book, bid.price),
        "bid_qty": bid and bid.qty,
        "ask": ask and _price(book, ask.price),
        "ask_qty": ask and ask.qty,
        "implied_bid": book.implied_bid and _level(book, book.implied_bid),
        "implied_ask": book.implied_ask and _level(book, book.implied_ask),
        "volume": book.volume,
        "open_interest": near.open_interest if is_series else None,
        "settlement": settled and _price(book, settled.price),
        "method": settled and str(settled.method),
        "settled_on": settled and str(settled.date),
        "trend": _trend(watcher.histories.get(book.symbol)),
    }


def _phase_name(book: AnyBook) -> str:
    return _PHASE_NAMES.get(book.phase) or str(book.phase).capitalize()


def _previous_settlement(book: AnyBook, day: dt.date | None) -> Decimal | None:
    """Returns the price from which the day's change is measured.

    That is the last settlement price before today, even after today's has been published. Without
    one, it is the reference price.
    """
    if isinstance(book, SpreadBook):
        near, far = _previous_settlement(book.near, day), _previous_settlement(book.far, day)
        return None if near is None or far is None else near - far
    today = min(book.definition.last_trading_day, day or dt.date.max)
    earlier = (past.price for past in reversed(book.settlements) if past.date < today)
    return next(earlier, book.limits.reference)


def _change(book: AnyBook, price: Decimal | None, base: Decimal | None) -> View:
    if price is None or base is None:
        return {"change": None, "percent": None}
    # A spread's price is itself a difference, so a percentage of it would be meaningless.
    has_percent = base > 0 and isinstance(book, Book)
    return {
        "change": text.change(price, base, book.definition.decimals),
        "percent": text.percent(price, base) if has_percent else None,
    }


def _trend(history: TradeHistory | None) -> list[int]:
    """Returns the recent closing prices for a sparkline, scaled to heights from 0 to 100."""
    if history is None:
        return []
    closes = [candle.close for candle in history.candles[_TREND_MINUTES]][-_TREND_CANDLES:]
    low, high = min(closes), max(closes)
    return [(close - low) * 100 // (high - low) if high > low else 50 for close in closes]


def _level(book: AnyBook, level: Level) -> View:
    return {"price": _price(book, level.price), "qty": level.qty, "orders": level.orders}


def _price(book: AnyBook, price: Decimal | None) -> str | None:
    return None if price is None else text.price(price, book.definition.decimals)
