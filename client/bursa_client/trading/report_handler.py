"""Handles the reports that arrive from one partition."""

from collections import deque
from collections.abc import Callable
from typing import Any, Final

from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.trading.backlog import OrderOwner
from bursa_client.trading.pending import Pending, PendingQuery
from bursa_client.trading.portfolio_tracker import PortfolioTracker
from bursa_protocol import Report, decode_report, soup
from bursa_protocol import reports as r
from bursa_protocol.deframer import Deframer

_REPORT: Final = soup.REPORT
_ANSWERS: Final = frozenset(
    (r.Accepted, r.Rejected, r.Cancelled, r.Duplicate, r.Amended, r.Suspended, r.Resumed, r.Done)
)
_QUERY_RESULTS: Final = frozenset(
    (r.OpenOrder, r.Position, r.Balance, r.LastId, r.Product, r.Allowance, r.Fees)
)


class ReportHandler:
    """Passes each report to the portfolio, to the request that it answers, and to the program.

    `session` and `sequence` are the position of the next report to be read. `unanswered` holds the
    requests that wait for an answer, by id, and is shared with the `RequestSender`.
    """

    def __init__(
        self,
        user: str,
        observes: bool,
        start: tuple[str, int],
        dispatcher: Dispatcher[Report],
        tracker: PortfolioTracker,
    ) -> None:
        self.session, self.sequence = start
        # This is the name as the program gave it, until an answer shows the server's spelling.
        self.user = user
        self.tracker = tracker
        self.unanswered: dict[int, Pending[Any]] = {}
        self.on_session_end: Callable[[], None] = lambda: None
        self._has_exact_name = False
        # The answers in an observer's stream belong to another program, even if their ids match.
        self._answered_in_stream = {} if observes else self.unanswered
        self._dispatcher = dispatcher
        self._callback = dispatcher.callback
        self._portfolio_handlers = tracker.handlers
        self._items: list[Report] = []
        self._unsequenced_results: list[Report] = []
        # The positions of the reports that are queued for the callback.
        self._waiting_positions: deque[tuple[str, int]] = deque()

    def bookmark(self) -> str:
        """Returns the position of the first report that has not been passed to the program."""
        session, sequence = (
            self._waiting_positions[0] if self._waiting_positions else (self.session, self.sequence)
        )
        return f"{session}:{sequence}"

    def count_waiting(self) -> int:
        """Returns the number of reports that wait for the callback, or for the end of an answer."""
        return len(self._waiting_positions) + len(self._items) + len(self._unsequenced_results)

    def discard_waiting(self) -> None:
        """Drops what `count_waiting` counts. The session must have ended."""
        self._waiting_positions.clear()
        self._items, self._unsequenced_results = [], []

    def owner(self) -> OrderOwner:
        """Returns the user and the user's first account, as far as they are known."""
        return OrderOwner(self.user, next(iter(self.tracker.realized), ""))

    def handle_packets(self, packets: Deframer, on_control: Callable[[int, bytes], None]) -> None:
        """Handles the complete packets in order. Control packets go to `on_control`."""
        while packets.has_packet():
            kind, payload = packets.take()
            if kind == _REPORT:
                self._handle_report(decode_report(payload))
            else:
                on_control(kind, payload)

    def _handle_report(self, report: Any) -> None:
        """Handles the next report of the stream. It is None if its type is from a later release."""
        self.sequence += 1
        if report is None:
            return
        kind = report.kind
        update_portfolio = self._portfolio_handlers.get(kind)
        if update_portfolio is not None:
            update_portfolio(report)
        if kind in _ANSWERS:
            is_own = report.user == self.user or self._is_own_in_other_case(report)
            pending = self._answered_in_stream.pop(report.id, None) if is_own else None
            if type(pending) is PendingQuery:
                items, self._items = self._items, []
                self._answer_query(pending, report, items)
                return
            if pending is not None:
                # In a pipeline nobody awaits most answers, so this saves a call for them.
                if pending._waiters is None:
                    pending._answer = report
                else:
                    pending._resolve(report)
            if self._items:
                self._deliver_foreign_items()
        elif kind in _QUERY_RESULTS:
            self._items.append(report)
            return
        elif kind is r.SessionEnded:
            position = (self.session, self.sequence - 1)
            self.session, self.sequence = report.next_session, 1
            self.on_session_end()
            self.deliver(report, position)
            return
        if self._callback is not None and self._callback.is_behind:
            self.deliver(report, (self.session, self.sequence - 1))
        else:
            self._dispatcher.put(report)

    def handle_unsequenced(self, report: Any) -> None:
        """Handles part of an answer to an observer, which is outside the numbered stream."""
        if report is None:
            return
        if report.kind in _QUERY_RESULTS:
            self._unsequenced_results.append(report)
        elif report.kind in _ANSWERS:
            items, self._unsequenced_results = self._unsequenced_results, []
            pending = self.unanswered.pop(report.id, None)
            if type(pending) is PendingQuery:
                self._answer_query(pending, report, items)
            elif pending is not None:
                pending._resolve(report)
                self.deliver(report)

    def discard_unsequenced(self) -> None:
        """Drops an incomplete answer, because the query is sent again after a login."""
        self._unsequenced_results = []

    def deliver(self, report: Report, position: tuple[str, int] | None = None) -> None:
        """Passes a report to the program.

        `position` is where a login would get the report again. It is None for a report that is not
        in the stream.
        """
        if self._callback is not None and self._callback.is_behind:
            self._waiting_positions.append(position or (self.session, self.sequence))
            self._callback.put(report, self._waiting_positions.popleft)
        else:
            self._dispatcher.put(report)

    def _deliver_foreign_items(self) -> None:
        """Passes on the results of a query that another program made."""
        items, self._items = self._items, []
        for sequence, item in enumerate(items, self.sequence - 1 - len(items)):
            self.deliver(item, (self.session, sequence))

    def _is_own_in_other_case(self, report: Any) -> bool:
        """Returns whether an answer is for this user, although it spells the name in another case.

        The user must be checked because a drop copy also sees the answers to other users.
        """
        return not self._has_exact_name and report.user.lower() == self.user.lower()

    def _answer_query(self, query: PendingQuery, answer: Report, items: list[Report]) -> None:
        query.items = items
        if isinstance(answer, r.Done):
            self.user, self._has_exact_name = answer.user, True
            if query.on_items is not None:
                query.on_items(items)
        query._resolve(answer)
