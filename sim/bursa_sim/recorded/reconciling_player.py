"""Plays a recording into a market in which strategies trade too.

After every event, each recorded order has its recorded size less what strategies have taken from
it. The market's own matching does the rest. All resting recorded orders belong to one account,
so self-trade prevention can tell them from the strategies' orders. An incoming order that is
cancelled when it meets its own account can trade only with strategies' orders that are ahead of
every recorded order. See recorded.md#fills-and-queue-position.
"""

from collections.abc import Callable
from typing import Final

from bursa_protocol import Cancelled, Cause, Filled, Rejected, Report, SelfTrade
from bursa_sim.recorded.player import RecordedOrder, RecordingPlayer, SeriesSender, rejection_error
from bursa_sim.recorded.recording import EXECUTE, HIDDEN_TRADE, RESERVE, TRADE, RecordedEvent

# The market's limit on the size of an order.
MAX_QTY: Final = 10**9


def _is_trade(event: RecordedEvent) -> bool:
    return event.kind in (EXECUTE, RESERVE, HIDDEN_TRADE, TRADE)


def continues_sweep(sweep: list[RecordedEvent], event: RecordedEvent) -> bool:
    """Returns whether one incoming order could have made these trades and then the next event."""
    last = sweep[-1]
    return (
        _is_trade(event)
        and event.side == last.side
        and (event.price * event.side <= last.price * last.side)
    )


class ReconcilingPlayer(RecordingPlayer):
    """A player that reads its reports, and corrects the book where it differs from the recording.

    `take_reports` must apply every request so far, and return the reports since its previous call.
    `tick` and `max_price` are the product's, in fine units.
    """

    def __init__(
        self,
        sender: SeriesSender,
        take_reports: Callable[[], list[Report]],
        tick: int,
        max_price: int,
    ) -> None:
        # If a later recorded order crosses an earlier one, the earlier one must have been
        # cancelled, although the file does not say so.
        super().__init__(sender, SelfTrade.CANCEL_RESTING)
        self._take_reports = take_reports
        self._tick = tick
        self._max_price = max_price
        self._resting: dict[int, RecordedOrder] = {}

    def play_instant(self, events: list[RecordedEvent]) -> None:
        """Plays events that have the same time."""
        self._process_reports()
        sweep: list[RecordedEvent] = []
        for following, event in enumerate(events, 1):
            # An iceberg's reserve enters ahead of the sweep that takes it.
            is_reserve = following < len(events) and events[following].kind == RESERVE
            if sweep and not is_reserve and not continues_sweep(sweep, event):
                self._play_sweep(sweep)
                sweep = []
            if _is_trade(event):
                sweep.append(event)
            else:
                self.play(event)
                self._process_reports()
        if sweep:
            self._play_sweep(sweep)

    def skip(self, events: list[RecordedEvent]) -> None:
        self._process_reports()
        super().skip(events)

    def sync(self) -> None:
        self._process_reports()
        super().sync()
        self._process_reports()

    def _enter(self, order: RecordedOrder) -> None:
        super()._enter(order)
        self._resting[order.id] = order

    def _play_sweep(self, events: list[RecordedEvent]) -> None:
        visible = [event for event in events if event.kind != HIDDEN_TRADE]
        if visible:
            self._sweep([(self._update_recorded(event), event.size) for event in visible])
        for event in events:
            if event.kind == HIDDEN_TRADE:
                self._play_hidden_trade(event.side, event.size, event.price)

    def _sweep(self, executions: list[tuple[RecordedOrder, int]]) -> None:
        """Takes a size from each order, whose recorded size has already been reduced by it.

        It sends one IOC order for all of them, so that the stop orders that it triggers enter
        after the whole sweep.
        """
        side, limit = executions[-1][0].side, executions[-1][0].price
        available: dict[RecordedOrder, int] = {}
        excesses = []
        for order, size in executions:
            qty = min(size, order.left - available.get(order, 0))
            available[order] = available.get(order, 0) + qty
            if size > qty:
                excesses.append((size - qty, order.price))
        matched = []
        if total := sum(available.values()):
            self._sender.take(-side, min(total, MAX_QTY), limit)
            matched = self._process_reports()
        for size, price in excesses:
            self._trade_with_strategies(side, size, price)
        for order in matched:
            if order.price != limit:
                # The recorded trade went through this order's price, so the order must have gone.
                order.size = 0
        # An order that was filled by mistake is restored, and goes to the back of the queue.
        for order in [*available, *matched]:
            self._mark_changed(order)
        self.sync()

    def _play_hidden_trade(self, side: int, size: int, price: int) -> None:
        """Offers a hidden trade's quantity to strategies that quote its price or a better one."""
        price = -(-side * price // self._tick) * self._tick * side
        if 0 < price <= self._max_price:
            self._trade_with_strategies(side, size, price)

    def _trade_with_strategies(self, side: int, size: int, price: int) -> None:
        """Sends an IOC order that trades only with strategies' orders at the front of `side`."""
        self._sender.enter(-side, min(size, MAX_QTY), price, True, SelfTrade.CANCEL_INCOMING)
        self._process_reports()

    def _process_reports(self) -> list[RecordedOrder]:
        """Applies new reports, and returns the recorded orders that a recorded execution filled.

        Raises RecordingError if the market rejected a request.
        """
        reports = self._take_reports()
        matched: list[RecordedOrder] = []
        if not reports:
            return matched
        # A trade between two recorded orders is reported twice.
        fills_per_trade: dict[int, int] = {}
        for report in reports:
            if isinstance(report, Filled):
                fills_per_trade[report.trade] = fills_per_trade.get(report.trade, 0) + 1
        for report in reports:
            if isinstance(report, Filled) and (order := self._resting.get(report.order)):
                order.left -= report.qty
                order.filled += report.qty
                if fills_per_trade[report.trade] == 2:
                    matched.append(order)
                else:
                    order.taken_by_others += report.qty
                if not order.left:
                    del self._resting[report.order]
            elif isinstance(report, Cancelled) and (order := self._resting.pop(report.order, None)):
                # An order that has lost its place may have been entered again, with a new id.
                if report.order == order.id:
                    order.left = 0
                if report.cause is Cause.SELF_TRADE:
                    order.size = 0
            elif isinstance(report, Rejected):
                raise rejection_error(report)
        return matched
