"""Plays a recording into a backtest, with each event at its recorded time."""

from collections.abc import Iterator
from functools import partial
from typing import Final

from bursa_protocol import PriceScale
from bursa_protocol.message import SECOND
from bursa_protocol.units import FINE
from bursa_sim.agents.settings import Traders
from bursa_sim.agents.simulation import SIM_USER
from bursa_sim.backtesting.background_agents import BackgroundAgents
from bursa_sim.backtesting.direct_access import DirectSender
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.backtesting.recorded_price import RecordedPrice
from bursa_sim.backtesting.valuation import fine_units_per_unit
from bursa_sim.recorded import market_config
from bursa_sim.recorded.level_player import LevelPlayer
from bursa_sim.recorded.player import MAX_RESTING, SeriesSender
from bursa_sim.recorded.queue_models import QueueModel
from bursa_sim.recorded.reconciling_player import ReconcilingPlayer
from bursa_sim.recorded.recording import DataKind, RecordedEvent, Recording
from bursa_sim.recorded.values import RecordedValue

# A trade within one account does not move the mark price, so executions come from a second one.
_TAKER_ACCOUNT: Final = f"{SIM_USER} taker"
_MAX_EVENTS_AT_ONCE: Final = 100_000
# The shortest call with which a halted series can reopen.
_CALL_S: Final = 1


def follow_prices(
    exchange: BacktestExchange, recording: Recording, traders: Traders | None, seed: int
) -> BackgroundAgents:
    """Returns simulated traders whose fair value is the price of recorded trades or bars.

    By default they are less active on bars of more than a minute, so that years can be run.
    """
    value = RecordedValue(recording, _list_series(exchange, recording))
    activity = max(60 * SECOND / max(recording.bar_length, 60 * SECOND), 0.001)
    sources = {recording.instrument.root: value.at}
    return BackgroundAgents(exchange, traders or Traders(activity=activity), seed, sources)


def _list_series(exchange: BacktestExchange, recording: Recording) -> PriceScale:
    """Lists the recording's series and returns its scale. Raises ValueError if it has expired."""
    if (perpetual := f"{recording.instrument.root}PERP") in exchange.symbols():
        return exchange.scale(perpetual)
    symbol = market_config.symbol(recording)
    if symbol not in exchange.symbols():
        try:
            exchange.apply_action({"do": "list", "symbol": symbol})
        except ValueError as error:
            raise ValueError(f"the start is too far from the recording: {error}") from None
    return exchange.scale(symbol)


class RecordingPlayback:
    """Schedules the events of a recorded book on the backtest's event queue.

    When the constructor returns, the book holds the orders that the events up to the start left in
    it. While the recorded market was not trading, the series is halted. Raises ValueError if the
    recording's series has expired at the start.
    """

    def __init__(self, exchange: BacktestExchange, recording: Recording, model: QueueModel) -> None:
        scale = _list_series(exchange, recording)
        terms = {"max_open_orders": MAX_RESTING, "max_requests_per_second": 0}
        accounts = [SIM_USER, _TAKER_ACCOUNT]
        for account in accounts:
            exchange.apply_action({"do": "account", "name": account})
        exchange.apply_action({"do": "user", "name": SIM_USER, "accounts": accounts, **terms})
        self._exchange = exchange
        self._recording = recording
        self._symbol = symbol = market_config.symbol(recording)
        self._sender = sender = DirectSender(exchange, SIM_USER)
        self._series = exchange.market.series[symbol]
        tick, max_price = recording.tick, FINE.to_units(scale.from_units(scale.max_price))
        orders = SeriesSender(sender, symbol, _TAKER_ACCOUNT)
        self._player = (
            ReconcilingPlayer(orders, sender.take_reports, tick, max_price)
            if recording.kind is DataKind.ORDERS
            else LevelPlayer(
                orders, sender.take_reports, tick, max_price, recording.lot, model, self._newest_ref
            )
        )
        self._recorded_price = RecordedPrice()
        self._events: Iterator[RecordedEvent] = iter(recording)
        self._next_event = next(self._events, None)
        now = exchange.event_queue.now
        self._pause = recording.pause_after(now)
        self._skip_to(now)
        # Until the first trade, the exchange values positions at the reference price.
        mid = self._recorded_price.units() or (self._next_event.price if self._next_event else 0)
        reference = max(min(mid, max_price) // tick, 1) * tick
        self._operate("reference", price=FINE.from_units(reference))
        if self._pause is None or now < self._pause[0]:
            self._player.sync()
        self._schedule_next()

    def independent_price(self, symbol: str) -> int | None:
        """Returns the recorded market's price in fine units, at which positions are valued."""
        return self._recorded_price.units() or None

    def _newest_ref(self, side: int, fine_price: int) -> int:
        price = fine_price // fine_units_per_unit(self._series)
        return self._sender.newest_foreign_ref(self._series.book, side > 0, price)

    def _operate(self, action: str, **fields: object) -> None:
        self._exchange.apply_action({"do": action, "symbol": self._symbol, **fields})

    def _take_events(self, instant: int) -> list[RecordedEvent]:
        """Returns the next events up to and including `instant`, or the first part of them."""
        events: list[RecordedEvent] = []
        event = self._next_event
        while event is not None and event.time <= instant and len(events) < _MAX_EVENTS_AT_ONCE:
            events.append(event)
            self._recorded_price.apply(event)
            event = next(self._events, None)
        self._next_event = event
        return events

    def _skip_to(self, instant: int) -> None:
        while events := self._take_events(instant):
            self._player.skip(events)

    def _play(self) -> None:
        self._exchange.tick()
        while events := self._take_events(self._exchange.event_queue.now):
            self._player.play_instant(events)
        self._schedule_next()

    def _schedule_next(self) -> None:
        queue, event, pause = self._exchange.event_queue, self._next_event, self._pause
        if pause is not None and pause[0] <= queue.now:
            self._begin_pause(pause[1])
        elif pause is not None and (event is None or event.time > pause[0]):
            queue.schedule(pause[0], self._play)
        elif event is not None:
            queue.schedule(event.time, self._play)

    def _begin_pause(self, end: int) -> None:
        """Halts the series, and reopens it with the book that the recorded auction left."""
        queue = self._exchange.event_queue
        self._pause = self._recording.pause_after(end)
        if queue.now < end - _CALL_S * SECOND:
            self._operate("halt")
            queue.schedule(
                end - _CALL_S * SECOND, partial(self._operate, "reopen", seconds=_CALL_S)
            )
        # The book must be ready just before the call ends, or its old orders would trade.
        queue.schedule(end - 1, self._end_pause, end)

    def _end_pause(self, end: int) -> None:
        self._exchange.tick()
        self._skip_to(end)
        self._player.sync()
        self._exchange.event_queue.schedule(end, self._play)
