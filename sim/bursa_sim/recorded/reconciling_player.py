"""Plays a recording into a market in which strategies trade too.

After every event, each recorded order has its recorded size less what strategies have taken from
it. The market's own matching does the rest. All resting recorded orders belong to one account,
so self-trade prevention can tell them from the strategies' orders. An incoming order that is
cancelled when it meets its own account can trade only with strategies' orders that are ahead of
every recorded order. See recorded.md#fills-and-queue-position.
"""

from collections import Counter
from collections.abc import Callable, Iterable

from bursa_protocol import Cancelled, Cause, Filled, Rejected, Report, SelfTrade
from bursa_sim.recorded.player import RecordedOrder, RecordingPlayer, SeriesSender, rejection_error
from bursa_sim.recorded.recording import CHANGE, HIDDEN_TRADE, RecordedEvent


class ReconcilingPlayer(RecordingPlayer):
    """A player that reads its reports, and corrects the book where it differs from the recording.

    `take_reports` must return the reports since its previous call, including the answer to every
    request so far.
    """

    # If a later recorded order crosses an earlier one, the earlier one must have been cancelled,
    # although the file does not say so.
    _self_trade_mode = SelfTrade.CANCEL_RESTING

    def __init__(
        self, sender: SeriesSender, take_reports: Callable[[], list[Report]], tick: int
    ) -> None:
        super().__init__(sender)
        self._take_reports = take_reports
        self._tick = tick
        self._resting: dict[int, RecordedOrder] = {}

    def skip(self, events: Iterable[RecordedEvent]) -> list[RecordedOrder]:
        """Applies events to the recorded state without sending any request.

        Returns the orders that remain, in order of time priority, for `place_orders`.
        """
        queue: dict[int, RecordedOrder] = {}
        for event in events:
            if event.kind == HIDDEN_TRADE:
                continue
            before = queue.get(event.slot)
            is_change = event.kind == CHANGE
            if before and is_change and (event.size > before.size or event.price != before.price):
                del queue[event.slot]
            order = self._update_recorded(event)
            if order.size:
                queue[event.slot] = order
            else:
                queue.pop(event.slot, None)
        return list(queue.values())

    def place_orders(self, orders: list[RecordedOrder]) -> None:
        """Enters the orders that `skip` returned."""
        for order in orders:
            self._sync_order(order)

    def play(self, event: RecordedEvent) -> None:
        self._process_reports()
        super().play(event)

    def _sync_order(self, order: RecordedOrder) -> None:
        super()._sync_order(order)
        self._process_reports()

    def _enter(self, order: RecordedOrder) -> None:
        super()._enter(order)
        self._resting[order.id] = order

    def _execute(self, order: RecordedOrder, event: RecordedEvent) -> int:
        available = min(event.size, order.left)
        taker, matched = 0, []
        if available:
            taker = self._sender.take(-order.side, available, order.price)
            matched = self._process_reports()
        if event.size > available:
            self._trade_with_strategies(order.side, event.size - available, order.price)
        self._sync_order(order)
        for other in matched:
            if other.price != order.price:
                # The recorded trade went through this order's price, so the order must have gone.
                other.size = 0
            # An order that was filled by mistake is restored, and goes to the back of the queue.
            self._sync_order(other)
        return taker

    def _play_hidden_trade(self, event: RecordedEvent) -> None:
        """Offers a hidden trade's quantity to strategies that quote its price or a better one."""
        side = event.side
        price = -(-side * event.price // self._tick) * self._tick * side
        if price > 0:
            self._trade_with_strategies(side, event.size, price)

    def _trade_with_strategies(self, side: int, size: int, price: int) -> None:
        """Sends an IOC order that trades only with strategies' orders at the front of `side`."""
        self._sender.enter(-side, size, price, True, SelfTrade.CANCEL_INCOMING)
        self._process_reports()

    def _process_reports(self) -> list[RecordedOrder]:
        """Applies new reports, and returns the recorded orders that a recorded execution filled.

        Raises RecordingError if the market rejected a request.
        """
        reports = self._take_reports()
        if not reports:
            return []
        matched = []
        # A trade between two recorded orders is reported twice.
        fills_per_trade = Counter(report.trade for report in reports if isinstance(report, Filled))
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
                order.left = 0
                if report.cause is Cause.SELF_TRADE:
                    order.size = 0
            elif isinstance(report, Rejected):
                raise rejection_error(report)
        return matched
