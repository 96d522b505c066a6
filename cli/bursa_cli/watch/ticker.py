"""`bursa watch` in a pipe: a line for every trade, and for each other change that shows."""

import asyncio
import sys
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, Final

from bursa_protocol import Method, Settlement, SpreadTrade, Trade, TradeBusted, Update
from bursa_server.errors import InputError
from bursa_web import text, views
from bursa_web.views import View
from bursa_web.watcher import Watcher

_FRAME_S: Final = 0.1


def show(
    locate: Callable[[], str], symbol: str, interface: str | None
) -> list[Coroutine[Any, Any, None]]:
    ticker = _Ticker(locate, symbol, interface)
    return [ticker.run(), ticker.watcher.run()]


def check_listed(watcher: Watcher, symbol: str) -> None:
    listed = _listed(watcher)
    if symbol and symbol not in listed:
        raise InputError(f"{symbol} is not listed; the symbols are {', '.join(listed)}")


def _listed(watcher: Watcher) -> list[str]:
    return [*watcher.books, *watcher.spreads]


class _Ticker:
    def __init__(self, locate: Callable[[], str], symbol: str, interface: str | None) -> None:
        self.watcher = Watcher(locate, self._state, self._update, interface)
        self._symbol = symbol
        self._checked = False
        self._said: dict[tuple[str, str], str] = {}

    async def run(self) -> None:
        while True:
            if self.watcher.state == "live":
                self._say_changes()
            sys.stdout.flush()
            await asyncio.sleep(_FRAME_S)

    def _say_changes(self) -> None:
        latest = {
            (symbol, topic): words
            for symbol in ([self._symbol] if self._symbol else _listed(self.watcher))
            for topic, words in _facts(views.series(self.watcher, symbol, depth=1))
        }
        for (symbol, topic), words in latest.items():
            # Most books never have an implied price, and need not say so.
            unsaid = "none" if topic.startswith("implied") else None
            if self._said.get((symbol, topic), unsaid) != words:
                self._say(f"{symbol} {topic} {words}")
        for symbol in sorted({symbol for symbol, _ in self._said} - {*_listed(self.watcher)}):
            self._say(f"{symbol} delisted")
        self._said = latest

    def _state(self, state: str, cause: str) -> None:
        if state == "live" and not self._checked:
            check_listed(self.watcher, self._symbol)
            self._checked = True
        self._say(f"- {state} {cause}")

    def _update(self, update: Update) -> None:
        if not isinstance(update, Trade | SpreadTrade | TradeBusted | Settlement):
            return
        if self._symbol not in ("", update.symbol):
            return
        book = self.watcher.book(update.symbol)
        decimals = book.definition.decimals if book else 0
        price = text.price(update.price_units, decimals)
        if isinstance(update, Trade):
            words = f"trade {update.qty} at {price} {update.aggressor or 'auction'}"
        elif isinstance(update, SpreadTrade):
            legs = (update.near_price_units, update.far_price_units)
            near, far = (text.price(each, decimals) for each in legs)
            words = (
                f"trade {update.qty} at {price} legs {near} {far} {update.aggressor or 'implied'}"
            )
        elif isinstance(update, TradeBusted):
            words = f"busted {update.qty} at {price}"
        elif update.method is Method.FINAL:
            # The series is gone before it could be sampled.
            words = f"settlement {price} final {update.date}"
        else:
            return
        time = text.local(update.time, self.watcher.zone)
        print(f"{time:%Y-%m-%dT%H:%M:%S} {update.symbol} {words}")

    def _say(self, words: str) -> None:
        now = self.watcher.now
        print(f"{now:%Y-%m-%dT%H:%M:%S}" if now else "-", words)


def _facts(series: View | None) -> Iterator[tuple[str, str]]:
    if series is None:
        return
    yield "phase", series["phase"]
    if series["reference"]:
        limits = f" limits {series['limit_low']} {series['limit_high']}"
        yield "reference", series["reference"] + (limits if series["limit_low"] else "")
    for side in ("bid", "ask"):
        yield side, f"{series[f'{side}_qty']} at {series[side]}" if series[side] else "none"
        level = series[f"implied_{side}"]
        yield f"implied_{side}", f"{level['qty']} at {level['price']}" if level else "none"
    if call := series["indicative"]:
        yield "indicative", f"{call['volume']} at {call['price']} surplus {call['surplus']}"
    if series["settlement"]:
        yield "settlement", f"{series['settlement']} {series['method']} {series['settled_on']}"
