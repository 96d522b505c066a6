"""Follows the feed, and turns the books into the API's depth and tickers."""

import asyncio
import time
from collections.abc import Callable
from decimal import Decimal
from itertools import islice
from typing import Final, Literal

from bursa_bridge.feed_follower import FeedFollower, to_nanoseconds
from bursa_client import Snapshot
from bursa_client.bridging import level_rows
from bursa_protocol import (
    Definition,
    Delisted,
    OrderAdded,
    OrderRemoved,
    OrderResized,
    Side,
    Trade,
    TradeBusted,
    Update,
)
from bursa_rest.contracts import Contract, Json, fine_price, number
from bursa_rest.errors import ApiError, Problem
from bursa_rest.history import RestHistory
from bursa_rest.params import MILLISECOND, Params

MAX_DEPTH: Final = 1000
# A request waits this long for the feed, or for the history to catch up with the feed.
_WAIT_S: Final = 2
_SHORT_POLL_S: Final = 0.02
_BOOK_CHANGES: Final = frozenset((OrderAdded, OrderRemoved, OrderResized))

Levels = list[tuple[str, str]]


class PublishedDepth:
    """The best levels of one book, as clients were last told them. See rest.md#the-order-book.

    Snapshots and differences both come from here, so they always fit together.
    """

    def __init__(self, contract: Contract, on_difference: Callable[[Json], None]) -> None:
        self.has_changed = True
        self._contract = contract
        self._on_difference = on_difference
        # Starting from the time keeps the ids rising through a restart.
        self._last_id = time.time_ns() // 1000
        self._sides: list[dict[int, int]] = [{}, {}]

    @property
    def snapshot_id(self) -> int:
        """The first id of the next difference, because clients look for one that spans this id."""
        return self._last_id + 1

    def refresh(self, now_ms: int) -> None:
        """Catches up with the book, and publishes the difference if there is one."""
        if not self.has_changed:
            return
        self.has_changed, book, before = False, self._contract.book, self._sides
        self._sides = [
            {price: qty for price, qty, _ in level_rows(book, side, MAX_DEPTH)} for side in Side
        ]
        bids, asks = (
            [self._level(p, new.get(p, 0)) for p in new | old if new.get(p) != old.get(p)]
            for old, new in zip(before, self._sides, strict=True)
        )
        if bids or asks:
            self._last_id += 2
            self._on_difference({"E": now_ms, "T": now_ms, **self.event(bids, asks)})

    def event(self, bids: Levels, asks: Levels) -> Json:
        ids = {"U": self._last_id - 1, "u": self._last_id, "pu": self._last_id - 2}
        return {"e": "depthUpdate", "s": self._contract.name, **ids, "b": bids, "a": asks}

    def best(self, count: int) -> list[Levels]:
        """Returns the best bids and the best asks."""
        return [[self._level(*row) for row in islice(side.items(), count)] for side in self._sides]

    def _level(self, price: int, qty: int) -> tuple[str, str]:
        contract = self._contract
        return number(contract.book.definition.scale.from_units(price)), contract.quantity(qty)


class RestMarket(FeedFollower):
    """The perpetual futures of the exchange whose feed is at the address that `locate` gives.

    `on_gap` is called when trades may have been missed.
    """

    def __init__(
        self,
        locate: Callable[[], str],
        history: RestHistory,
        interface: str | None = None,
        transport: Literal["auto", "tcp"] = "auto",
    ) -> None:
        super().__init__(locate, interface, transport)
        self.history = history
        self.by_name: dict[str, Contract] = {}
        self.by_symbol: dict[str, Contract] = {}
        self.on_trade: Callable[[Contract, Trade], None] = lambda contract, trade: None
        self.on_difference: Callable[[Json], None] = lambda event: None
        self.on_gap: Callable[[], None] = lambda: None
        self._cause = "the bridge has only just started"
        self._depths: dict[str, PublishedDepth] = {}
        self._last_trades: dict[str, Trade] = {}

    @property
    def now(self) -> int:
        """The market's time in nanoseconds."""
        assert self.feed is not None
        return to_nanoseconds(self.feed.now)

    @property
    def now_ms(self) -> int:
        return self.now // MILLISECOND

    async def wait_until_live(self) -> None:
        if not self.is_live and not await _poll(lambda: self.is_live):
            raise ApiError(Problem.UNAVAILABLE, f"the exchange cannot be reached: {self._cause}")

    async def wait_until_recorded(self, contract: Contract) -> None:
        """Waits a short time for the history to get the trades that the feed has shown so far."""
        last = self._last_trades.get(contract.symbol)
        await _poll(lambda: self._has_recorded(last))

    def recorded_until(self, contract: Contract) -> int:
        """Returns a time before which the history has all of a contract's trades."""
        if self._has_recorded(self._last_trades.get(contract.symbol)):
            return self.now
        return next((trade.time for trade in self.history.trades(contract.symbol, 1)), 0)

    def contract(self, params: Params) -> Contract:
        """Returns the contract that the parameter `symbol` names."""
        name = params["symbol"]
        if (contract := self.by_name.get(name.upper())) is None:
            listed = ", ".join(islice(self.by_name, 10)) or "a market that has perpetual futures"
            raise ApiError(Problem.SYMBOL, f"there is no symbol {name[:50]!r}; try {listed}")
        return contract

    def contracts(self, params: Params) -> list[Contract]:
        """Returns the contract that `symbol` names, or all of them if that is missing."""
        return [self.contract(params)] if "symbol" in params else list(self.by_name.values())

    def depth(self, contract: Contract) -> PublishedDepth:
        depth = self._depths[contract.symbol]
        depth.refresh(self.now_ms)
        return depth

    def last_trade(self, contract: Contract) -> Trade | None:
        symbol = contract.symbol
        return self._last_trades.get(symbol) or next(iter(self.history.trades(symbol, 1)), None)

    def book_ticker(self, contract: Contract) -> Json:
        depth = self.depth(contract)
        bid, ask = (side[0] if side else ("0", "0") for side in depth.best(1))
        return {
            "symbol": contract.name,
            "bidPrice": bid[0],
            "bidQty": bid[1],
            "askPrice": ask[0],
            "askQty": ask[1],
            "lastUpdateId": depth.snapshot_id,
            "time": self.now_ms,
        }

    def day_ticker(self, contract: Contract) -> Json:
        day, last = self.history.last_day(contract.symbol, self.now), self.last_trade(contract)
        change = day.close - day.open
        return {
            "symbol": contract.name,
            "priceChange": fine_price(change),
            "priceChangePercent": number(round(Decimal(100 * change) / (day.open or 1), 3)),
            "weightedAvgPrice": fine_price(day.turnover // (day.volume or 1)),
            "lastPrice": fine_price(day.close),
            "lastQty": contract.quantity(last.qty if last else 0),
            "openPrice": fine_price(day.open),
            "highPrice": fine_price(day.high),
            "lowPrice": fine_price(day.low),
            "volume": contract.quantity(day.volume),
            "quoteVolume": contract.value(day.turnover),
            "openTime": day.start // MILLISECOND,
            "closeTime": day.end // MILLISECOND,
            "count": day.trades,
        }

    def premium_index(self, contract: Contract) -> Json:
        book = contract.book
        return {
            "symbol": contract.name,
            "markPrice": number(book.mark),
            "indexPrice": number(book.index),
            "lastFundingRate": number(book.funding_rate),
            "nextFundingTime": int(book.next_funding.timestamp()) * 1000
            if book.next_funding
            else 0,
            "time": self.now_ms,
        }

    def _has_recorded(self, trade: Trade | None) -> bool:
        if trade is None:
            return True
        return any(stored.trade >= trade.trade for stored in self.history.trades(trade.symbol, 1))

    def _on_joined(self) -> None:
        self._cause = "its feed is silent or incomplete"
        self._list_contracts()

    def _on_lost(self, cause: str) -> None:
        self._cause = cause

    def _on_update(self, update: Update | Snapshot) -> None:
        if isinstance(update, Snapshot):
            self._last_trades.clear()
            self._list_contracts()
            self.on_gap()
        elif update.kind in _BOOK_CHANGES:
            if depth := self._depths.get(update.symbol):  # type: ignore[union-attr]
                depth.has_changed = True
        elif isinstance(update, Trade) and update.symbol in self.by_symbol:
            self._last_trades[update.symbol] = update
            self.on_trade(self.by_symbol[update.symbol], update)
        elif isinstance(update, TradeBusted):
            self._last_trades.pop(update.symbol, None)
        elif isinstance(update, Definition | Delisted):
            self._list_contracts()

    def _list_contracts(self) -> None:
        if self.feed is None:
            return
        old, self.by_symbol = self.by_symbol, {}
        for symbol, book in self.feed.books.items():
            if book.definition.is_perpetual:
                contract = old.get(symbol)
                if contract is None or contract.book is not book:
                    contract = Contract(book)
                    self._depths[symbol] = PublishedDepth(contract, self._publish)
                self._depths[symbol].has_changed = True
                self.by_symbol[symbol] = contract
        self.by_name = {contract.name: contract for contract in self.by_symbol.values()}

    def _publish(self, difference: Json) -> None:
        self.on_difference(difference)


async def _poll(condition: Callable[[], bool]) -> bool:
    """Waits a short time for a condition, and returns whether it became true."""
    for _ in range(int(_WAIT_S / _SHORT_POLL_S)):
        if condition():
            return True
        await asyncio.sleep(_SHORT_POLL_S)
    return False
