"""Plays a recording into a backtest, with each event at its recorded time."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import chain
from typing import Final

from bursa_protocol.units import FINE
from bursa_sim.agents.simulation import SIM_USER
from bursa_sim.backtesting.direct_sender import DirectSender
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.backtesting.recorded_price import RecordedPrice
from bursa_sim.recorded import market_config
from bursa_sim.recorded.player import MAX_RESTING, RecordedOrder, SeriesSender
from bursa_sim.recorded.reconciling_player import ReconcilingPlayer
from bursa_sim.recorded.recording import RecordedEvent, Recording

# A trade within one account does not move the mark price, so executions come from a second one.
_TAKER_ACCOUNT: Final = f"{SIM_USER} taker"


class RecordingPlayback:
    """Schedules a recording's events on the backtest's event queue.

    When the constructor returns, the book holds the orders that the events up to the start left in
    it. Raises ValueError if the recording's series is not listed at the start.
    """

    def __init__(self, exchange: BacktestExchange, recording: Recording) -> None:
        symbol = market_config.symbol(recording)
        terms = {"max_open_orders": MAX_RESTING, "max_requests_per_second": 0}
        accounts = [SIM_USER, _TAKER_ACCOUNT]
        for account in accounts:
            exchange.apply_action({"do": "account", "name": account})
        exchange.apply_action({"do": "user", "name": SIM_USER, "accounts": accounts, **terms})
        self._exchange = exchange
        self._sender = DirectSender(exchange, SIM_USER)
        self._player = ReconcilingPlayer(
            SeriesSender(self._sender, symbol, _TAKER_ACCOUNT),
            self._sender.take_reports,
            recording.tick,
        )
        self._recorded_price = RecordedPrice()
        self._events = iter(recording)
        self._next_event: RecordedEvent | None = None
        if symbol not in exchange.symbols():
            raise ValueError(
                f"the start is too far from the recording: {symbol} is not listed then"
            )
        resting = self._player.skip(self._events_until(exchange.event_queue.now))
        price = _initial_reference(resting, self._next_event, recording.tick)
        exchange.apply_action(
            {"do": "reference", "symbol": symbol, "price": FINE.from_units(price)}
        )
        self._player.place_orders(resting)
        self._schedule_next()

    def independent_price(self, symbol: str) -> Decimal | None:
        """Returns the recorded market's price, at which the strategies' positions are valued."""
        return self._recorded_price.price()

    def _events_until(self, instant: int) -> Iterator[RecordedEvent]:
        """Yields the remaining events up to and including `instant`."""
        events = chain([self._next_event] if self._next_event else [], self._events)
        self._next_event = None
        for event in events:
            if event.time > instant:
                self._next_event = event
                return
            self._recorded_price.apply(event)
            yield event

    def _schedule_next(self) -> None:
        if self._next_event is not None:
            self._exchange.event_queue.schedule(self._next_event.time, self._play)

    def _play(self) -> None:
        self._exchange.tick()
        for event in self._events_until(self._exchange.event_queue.now):
            self._player.play(event)
        self._schedule_next()


def _initial_reference(
    resting: list[RecordedOrder], next_event: RecordedEvent | None, tick: int
) -> int:
    """Returns a price near the mid, at which positions are valued until the first trade."""
    bid = max((order.price for order in resting if order.side == 1), default=None)
    ask = min((order.price for order in resting if order.side == -1), default=None)
    known = [price for price in (bid, ask) if price] or [next_event.price if next_event else tick]
    return max(sum(known) // len(known) // tick, 1) * tick
