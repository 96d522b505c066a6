"""The page's views that come from the stored history, so they outlast a restart and a delisting."""

from typing import Final

from bursa_bridge.history.store import MarketHistory
from bursa_protocol import Definition, Delisted, Funding, Method, News, Settlement, SettlementRecord
from bursa_protocol.message import SECOND
from bursa_protocol.units import MAX_INT
from bursa_web import text, views
from bursa_web.history import MAX_TRADES
from bursa_web.views import View
from bursa_web.watcher import FeedWatcher

CANDLES_PER_PAGE: Final = 150
_MAX_ROWS: Final = 60
_MAX_NEWS: Final = 20


class HistoryViews:
    """Each method returns one view. Lists are newest first, except for the chart."""

    def __init__(self, watcher: FeedWatcher, history: MarketHistory) -> None:
        self._watcher = watcher
        self._history = history

    def tape(self, symbol: str) -> list[View]:
        """Returns the trades in memory, and stored ones to make up the number."""
        recent = self._watcher.histories.get(symbol)
        trades = [*reversed(recent.trades)] if recent else []
        before = trades[-1].trade if trades else MAX_INT
        trades += self._history.trades(symbol, MAX_TRADES - len(trades), before)
        return views.trade_rows(self._watcher, trades, self._decimals(symbol))

    def chart(self, symbol: str, minutes: int, before: int = MAX_INT) -> list[list[str | int]]:
        """Returns the candles before a time, oldest first.

        Each has its start in seconds, its offset from UTC, its four prices and its volume.
        """
        decimals, zone = self._decimals(symbol), self._watcher.zone
        rows: list[list[str | int]] = []
        for candle in self._history.candles(symbol, minutes, CANDLES_PER_PAGE, before):
            offset = text.local(candle.start, zone).utcoffset()
            prices = [text.price(price, decimals) for price in candle.prices()]
            times = [candle.start // SECOND, int(offset.total_seconds()) if offset else 0]
            rows.append([*times, *prices, candle.volume])
        return rows

    def settlements(self, symbol: str) -> list[View]:
        """Returns a series' settlement prices, with their changes and how they were found."""
        decimals, rows, previous = self._decimals(symbol), [], None
        records = self._history.events(SettlementRecord, symbol, _MAX_ROWS)
        bases = {(record.date, record.price): record.basis for record in records}
        for each in reversed(self._history.events(Settlement, symbol, _MAX_ROWS)):
            rows.append(
                {
                    "date": str(each.date),
                    "price": text.price(each.price, decimals),
                    "method": str(each.method),
                    "basis": bases.get((each.date, each.price)),
                    "percent": text.percent(each.price, previous) if previous else None,
                }
            )
            previous = each.price
        return rows[::-1]

    def funding(self, symbol: str) -> list[View]:
        decimals = self._decimals(symbol)
        return [
            {
                "time": self._minute(each.time),
                "rate": text.rate(each.rate),
                "price": text.price(each.price, decimals),
            }
            for each in self._history.events(Funding, symbol, _MAX_ROWS)
        ]

    def news(self) -> list[View]:
        return [
            {"time": self._minute(each.time), "root": each.root, "text": each.text}
            for each in self._history.events(News, "", _MAX_NEWS)
        ]

    def listing(self, symbol: str) -> View | None:
        """Returns how a symbol's listing began and ended, or None if it was never listed."""
        history = self._history
        definition = history.definition(symbol)
        if definition is None:
            return None
        delisted = next(iter(history.events(Delisted, symbol, 1)), None)
        final = [s for s in history.events(Settlement, symbol, 1) if s.method is Method.FINAL]
        terms = [definition, history.definition(delisted.successor) if delisted else None]
        multipliers = [text.price(t.multiplier, 0) for t in terms if isinstance(t, Definition)]
        return {
            "decimals": definition.decimals,
            "is_spread": not isinstance(definition, Definition),
            "predecessor": history.predecessor(symbol),
            "delisted": delisted and self._minute(delisted.time),
            "successor": delisted and delisted.successor,
            "multipliers": multipliers,
            "final": text.price(final[0].price, definition.decimals) if final else None,
            "final_date": str(final[0].date) if final else None,
            "gaps": [list(map(self._minute, gap)) for gap in history.gaps(1)],
        }

    def _decimals(self, symbol: str) -> int:
        book = self._watcher.book(symbol)
        definition = book.definition if book else self._history.definition(symbol)
        return definition.decimals if definition else 0

    def _minute(self, time: int) -> str:
        return f"{text.local(time, self._watcher.zone):%Y-%m-%d %H:%M}"
