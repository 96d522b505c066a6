"""The line-by-line output of `bursa watch`, which is used when the output is not a terminal.

Every trade, bust, funding and final price is printed as it arrives. Other values, such as the best
bid, are sampled and printed when they have changed.
"""

import asyncio
import sys
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, Final

from bursa_protocol import Funding, Method, Settlement, SpreadTrade, Trade, TradeBusted, Update
from bursa_server.errors import InputError
from bursa_web import text, views
from bursa_web.views import View
from bursa_web.watcher import FeedWatcher

_SAMPLE_S: Final = 0.1


def show(
    locate: Callable[[], str], symbol: str, interface: str | None
) -> list[Coroutine[Any, Any, None]]:
    """Returns the jobs that follow the feed and print its lines. No symbol means all of them."""
    ticker = _Ticker(locate, symbol, interface)
    return [ticker.run(), ticker.watcher.run()]


def check_listed(watcher: FeedWatcher, symbol: str) -> None:
    """Raises `InputError`, with the listed symbols, if a symbol is given and is not listed."""
    listed = _listed(watcher)
    if symbol and symbol not in listed:
        raise InputError(f"{symbol} is not listed; the symbols are {', '.join(listed)}")


def _listed(watcher: FeedWatcher) -> list[str]:
    return [*watcher.books, *watcher.spreads]


class _Ticker:
    def __init__(self, locate: Callable[[], str], symbol: str, interface: str | None) -> None:
        self.watcher = FeedWatcher(locate, self._on_state, self._on_update, interface)
        self._symbol = symbol
        self._is_symbol_checked = False
        # The details that were last printed for each (symbol, topic).
        self._last_printed: dict[tuple[str, str], str] = {}

    async def run(self) -> None:
        while True:
            if self.watcher.state == "live":
                self._print_changes()
            sys.stdout.flush()
            await asyncio.sleep(_SAMPLE_S)

    def _print_changes(self) -> None:
        latest = {
            (symbol, topic): details
            for symbol in ([self._symbol] if self._symbol else _listed(self.watcher))
            for topic, details in _sampled_values(views.series(self.watcher, symbol, depth=1))
        }
        for (symbol, topic), details in latest.items():
            # Most books never have an implied price, so its absence is not printed at first.
            initial = "none" if topic.startswith("implied") else None
            if self._last_printed.get((symbol, topic), initial) != details:
                self._print_line(f"{symbol} {topic} {details}")
        for symbol in sorted(
            {symbol for symbol, _ in self._last_printed} - {*_listed(self.watcher)}
        ):
            self._print_line(f"{symbol} delisted")
        self._last_printed = latest

    def _on_state(self, state: str, cause: str) -> None:
        if state == "live" and not self._is_symbol_checked:
            check_listed(self.watcher, self._symbol)
            self._is_symbol_checked = True
        self._print_line(f"- {state} {cause}")

    def _on_update(self, update: Update) -> None:
        if not isinstance(update, Trade | SpreadTrade | TradeBusted | Funding | Settlement):
            return
        if self._symbol not in ("", update.symbol):
            return
        book = self.watcher.book(update.symbol)
        decimals = book.definition.decimals if book else 0
        price = text.price(update.price, decimals)
        if isinstance(update, Trade):
            details = f"trade {update.qty} at {price} {update.aggressor or 'auction'}"
        elif isinstance(update, SpreadTrade):
            legs = (update.near_price, update.far_price)
            near, far = (text.price(leg, decimals) for leg in legs)
            details = (
                f"trade {update.qty} at {price} legs {near} {far} {update.aggressor or 'implied'}"
            )
        elif isinstance(update, TradeBusted):
            details = f"busted {update.qty} at {price}"
        elif isinstance(update, Funding):
            details = f"funding {text.rate(update.rate)} at {price}"
        elif update.method is Method.FINAL:
            # The series may be delisted before the next sample, so this is printed at once.
            details = f"settlement {price} final {update.date}"
        else:
            return
        time = text.local(update.time, self.watcher.zone)
        print(f"{time:%Y-%m-%dT%H:%M:%S} {update.symbol} {details}")

    def _print_line(self, details: str) -> None:
        now = self.watcher.now
        print(f"{now:%Y-%m-%dT%H:%M:%S}" if now else "-", details)


def _sampled_values(series: View | None) -> Iterator[tuple[str, str]]:
    """Yields the topic and the details of each line that describes a series' current state."""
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
    if auction := series["indicative"]:
        yield (
            "indicative",
            f"{auction['volume']} at {auction['price']} surplus {auction['surplus']}",
        )
    if series["index"]:
        yield "mark", f"{series['mark'] or 'none'} index {series['index']}"
    if series["next_funding"]:
        yield "funding_rate", f"{series['funding_rate'] or 'none'} next {series['next_funding']}"
    if series["settlement"]:
        yield "settlement", f"{series['settlement']} {series['method']} {series['settled_on']}"
