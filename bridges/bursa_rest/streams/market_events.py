"""Names the market's streams, and makes the events of those that are sent at intervals."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Final, NamedTuple

from bursa_rest.contracts import Contract, Json
from bursa_rest.formats import abbreviated, kline_row
from bursa_rest.history import INTERVALS
from bursa_rest.market import RestMarket
from bursa_rest.params import Page

# The speeds that a name may ask for. Each kind of stream has only one here.
_SPEED: Final = re.compile(r"@(100ms|250ms|500ms|1s|3s)$")
_BOOK_TICKER_KEYS: Final = {
    "s": "symbol",
    "b": "bidPrice",
    "B": "bidQty",
    "a": "askPrice",
    "A": "askQty",
}
_MINI_TICKER_KEYS: Final = {
    "s": "symbol",
    "c": "lastPrice",
    "o": "openPrice",
    "h": "highPrice",
    "l": "lowPrice",
    "v": "volume",
    "q": "quoteVolume",
}
_TICKER_KEYS: Final = _MINI_TICKER_KEYS | {
    "p": "priceChange",
    "P": "priceChangePercent",
    "w": "weightedAvgPrice",
    "Q": "lastQty",
    "O": "openTime",
    "C": "closeTime",
    "n": "count",
}
_MARK_PRICE_KEYS: Final = {
    "s": "symbol",
    "p": "markPrice",
    "i": "indexPrice",
    "r": "lastFundingRate",
    "T": "nextFundingTime",
}
# The keys of a kline's columns. The last column is unused.
_KLINE_KEYS: Final = "tohlcvTqnVQB"


@dataclass
class LastSent:
    """What a stream last sent for one contract, so that it sends only changes."""

    value: object = None
    # Only a kline stream uses these: the start of the last kline, and the time that it had reached.
    kline_start: int | None = None
    time: int = 0

    def update(self, value: object) -> bool:
        """Remembers a value, and returns whether it differs from the last one."""
        has_changed, self.value = value != self.value, value
        return has_changed


# Yields the events that are due for one contract.
_Poll = Callable[[RestMarket, Contract, LastSent], Iterator[Json]]


def _depth(market: RestMarket, contract: Contract, sent: LastSent) -> Iterator[Json]:
    # The market publishes any difference itself, because a REST snapshot can also cause one.
    market.depth(contract)
    yield from ()


def _best_levels(
    count: int, market: RestMarket, contract: Contract, sent: LastSent
) -> Iterator[Json]:
    depth = market.depth(contract)
    if sent.update(levels := depth.best(count)):
        yield {"T": market.now_ms, **depth.event(*levels)}


def _book_ticker(market: RestMarket, contract: Contract, sent: LastSent) -> Iterator[Json]:
    ticker = market.book_ticker(contract)
    if sent.update(prices := abbreviated(ticker, _BOOK_TICKER_KEYS)):
        yield {"e": "bookTicker", "u": ticker["lastUpdateId"], "T": ticker["time"], **prices}


def _ticker(
    event: str, keys: dict[str, str], market: RestMarket, contract: Contract, sent: LastSent
) -> Iterator[Json]:
    yield {"e": event, **abbreviated(market.day_ticker(contract), keys)}


def _mark_price(market: RestMarket, contract: Contract, sent: LastSent) -> Iterator[Json]:
    yield {"e": "markPriceUpdate", **abbreviated(market.premium_index(contract), _MARK_PRICE_KEYS)}


def _klines(
    interval: str, market: RestMarket, contract: Contract, sent: LastSent
) -> Iterator[Json]:
    """Yields the current kline if it has changed, after the final form of the one before it."""
    now = sent.time = max(market.recorded_until(contract), sent.time)
    # The first page has the kline that was open last time, and the second has the current one.
    for start in [None] if sent.kline_start is None else [sent.kline_start, None]:
        page = Page(None, start, now, 1)
        found = market.history.klines(contract.book.definition, INTERVALS[interval], page, now)
        for kline in filter(None, found):
            is_closed, row = kline.end <= now, kline_row(contract, kline)
            if is_closed or sent.update(row):
                sent.kline_start = kline.start
                fields = {"s": contract.name, "i": interval, "x": is_closed}
                columns = dict(zip(_KLINE_KEYS, row, strict=True))
                yield {"e": "kline", "s": contract.name, "k": fields | columns}
            if not is_closed:
                return


class _Kind(NamedTuple):
    poll: _Poll | None
    # The number of the hub's ticks between two polls.
    ticks: int = 1


_KINDS: Final = {
    "trade": _Kind(None),
    "aggTrade": _Kind(None),
    "depth": _Kind(_depth),
    **{f"depth{count}": _Kind(partial(_best_levels, count)) for count in (5, 10, 20)},
    "bookTicker": _Kind(_book_ticker),
    "ticker": _Kind(partial(_ticker, "24hrTicker", _TICKER_KEYS), 10),
    "miniTicker": _Kind(partial(_ticker, "24hrMiniTicker", _MINI_TICKER_KEYS), 10),
    "markPrice": _Kind(_mark_price, 10),
    **{f"kline_{interval}": _Kind(partial(_klines, interval), 3) for interval in INTERVALS},
}
# The streams of all symbols. Those with "@arr" send a list of events.
_ALL_SYMBOLS: Final = ("!bookTicker", "!ticker@arr", "!miniTicker@arr", "!markPrice@arr")


def topic_of(market: RestMarket, name: str) -> str | None:
    """Returns a stream's name without its speed, or None if the market has no such stream."""
    topic = _SPEED.sub("", name)
    symbol, _, kind = topic.partition("@")
    if topic in _ALL_SYMBOLS:
        return topic
    is_known = kind in _KINDS and symbol.upper() in market.by_name
    return f"{symbol.lower()}@{kind}" if is_known else None


def due_events(
    market: RestMarket, topic: str, tick: int, sent: dict[str, LastSent]
) -> list[object]:
    """Returns a topic's events at one of the hub's ticks. It also updates `sent`."""
    symbol, _, suffix = topic.partition("@")
    is_all = topic in _ALL_SYMBOLS
    poll, ticks = _KINDS[symbol[1:] if is_all else suffix]
    if poll is None or tick % ticks:
        return []
    events: list[object] = [
        {"E": market.now_ms, **event}
        for name, contract in market.by_name.items()
        if is_all or name == symbol.upper()
        for event in poll(market, contract, sent.setdefault(name, LastSent()))
    ]
    return [events] if suffix == "arr" else events
