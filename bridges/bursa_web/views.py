"""The data that the page and the terminal show, as dictionaries and lists that JSON can hold.

Every price is already formatted as text, or is None.
"""

import datetime as dt
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, Final

from bursa_client import Book, Level, SpreadBook
from bursa_protocol import Phase
from bursa_protocol.labels import currency_label, timezone_label
from bursa_web import text
from bursa_web.history import AnyTrade, TradeHistory
from bursa_web.watcher import AnyBook, FeedWatcher

View = dict[str, Any]

DEPTH: Final = 10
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
        "today": now and str(now.date()),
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
        "margin": None if definition.margin is None else text.price(definition.margin, 0),
        "margin_is_rate": definition.margin_is_rate,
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
    return trade_rows(watcher, reversed(history.trades), book.definition.decimals)


def trade_rows(watcher: FeedWatcher, trades: Iterable[AnyTrade], decimals: int) -> list[View]:
    return [
        {
            "date": str(text.local(trade.time, watcher.zone).date()),
            "time": text.clock(trade.time, watcher.zone),
            "price": text.price(trade.price, decimals),
            "qty": trade.qty,
            "side": str(trade.aggressor or ("implied" if "-" in trade.symbol else "auction")),
        }
        for trade in trades
    ]


def _overview_row(watcher: FeedWatcher, book: AnyBook) -> View:
    bid, ask = book.best_bid, book.best_ask
    is_series = isinstance(book, Book)
    near = book.near if isinstance(book, SpreadBook) else book
    settled = near.settlements[-1] if is_series and near.settlements else None
    previous = _previous_settlement(watcher, book)
    return _change(book, book.last, previous) | {
        "symbol": book.symbol,
        "root": book.definition.root,
        "name": near.definition.name,
        "legs": [near.symbol, book.far.symbol] if isinstance(book, SpreadBook) else None,
        "decimals": book.definition.decimals,
        "ticks": [[_price(book, top), _price(book, tick)] for top, tick in near.definition.ticks],
        "max_qty": book.definition.max_qty,
        "mark": _price(book, near.mark) if is_series else None,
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


def _previous_settlement(watcher: FeedWatcher, book: AnyBook) -> Decimal | None:
    """Returns the price from which the day's change is measured, or None if that is unknown.

    That is the last settlement price before today, even after today's has been published. Without
    one, it is the reference price with which the day began.
    """
    if isinstance(book, SpreadBook):
        near, far = (_previous_settlement(watcher, leg) for leg in (book.near, book.far))
        return None if near is None or far is None else near - far
    if not book.settlements:
        return book.limits.reference
    today = min(book.definition.last_trading_day, watcher.day or dt.date.max)
    date, reference = watcher.replaced_references.get(book.symbol, (None, None))
    earlier = (past.price for past in reversed(book.settlements) if past.date < today)
    return next(earlier, reference if date == today else None)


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
    closes = [candle.close for candle in history.candles]
    low, high = min(closes), max(closes)
    return [(close - low) * 100 // (high - low) if high > low else 50 for close in closes]


def _level(book: AnyBook, level: Level) -> View:
    return {"price": _price(book, level.price), "qty": level.qty, "orders": level.orders}


def _price(book: AnyBook, price: Decimal | None) -> str | None:
    return None if price is None else text.price(price, book.definition.decimals)
