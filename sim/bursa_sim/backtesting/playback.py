"""Plays a recording into a backtest, each event at its own time."""

from collections.abc import Iterator
from itertools import chain

from bursa_protocol import price_from_units
from bursa_sim.agents.simulation import USER
from bursa_sim.backtesting.direct_sender import DirectSender
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.recorded import listing
from bursa_sim.recorded.follower import Follower
from bursa_sim.recorded.player import MAX_RESTING, Order, Venue
from bursa_sim.recorded.recording import Event, Recording


class Playback:
    """Once it is made, the book is as the events before the agenda's time left it."""

    def __init__(self, exchange: BacktestExchange, recording: Recording) -> None:
        symbol = listing.symbol(recording)
        terms = {"max_open_orders": MAX_RESTING, "max_requests_per_second": 0}
        exchange.operate({"do": "account", "name": USER})
        exchange.operate({"do": "user", "name": USER, "accounts": [USER], **terms})
        self._exchange = exchange
        self._line = DirectSender(exchange, USER)
        self._follower = Follower(Venue(self._line, symbol), self._line.reports, recording.tick)
        self._events = iter(recording)
        self._next: Event | None = None
        if symbol not in exchange.symbols():
            raise ValueError(
                f"the start is too far from the recording: {symbol} is not listed then"
            )
        resting = self._follower.skip(self._until(exchange.agenda.now))
        price = _middle(resting, self._next, recording.tick)
        exchange.operate({"do": "reference", "symbol": symbol, "price": price_from_units(price)})
        self._follower.lay(resting)
        self._wait()

    def _until(self, instant: int) -> Iterator[Event]:
        """Those at that instant too."""
        events = chain([self._next] if self._next else [], self._events)
        self._next = None
        for event in events:
            if event.time > instant:
                self._next = event
                return
            yield event

    def _wait(self) -> None:
        if self._next is not None:
            self._exchange.agenda.at(self._next.time, self._play)

    def _play(self) -> None:
        self._exchange.tick()
        for event in self._until(self._exchange.agenda.now):
            self._follower.play(event)
        self._wait()


def _middle(resting: list[Order], following: Event | None, tick: int) -> int:
    """A price to value positions at until the first trade."""
    bid = max((order.price for order in resting if order.side == 1), default=None)
    ask = min((order.price for order in resting if order.side == -1), default=None)
    known = [price for price in (bid, ask) if price] or [following.price if following else tick]
    return max(sum(known) // len(known) // tick, 1) * tick
