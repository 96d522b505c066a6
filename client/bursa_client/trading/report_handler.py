"""One link's reports. Each goes to the ledger, the request that it answers, and the program."""

from collections import deque
from collections.abc import Callable
from typing import Any, Final

from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.trading.backlog import Owner
from bursa_client.trading.pending import Pending, Question
from bursa_client.trading.portfolio_tracker import PortfolioTracker
from bursa_protocol import Report, decode_report, soup
from bursa_protocol import reports as r
from bursa_protocol.deframer import Deframer

_REPORT: Final = soup.REPORT
_ANSWERS: Final = frozenset(
    (r.Accepted, r.Rejected, r.Cancelled, r.Duplicate, r.Amended, r.Suspended, r.Resumed, r.Done)
)
_ITEMS: Final = frozenset((r.OpenOrder, r.Position, r.Balance, r.LastId, r.Product, r.Allowance))


class ReportHandler:
    """`session` and `sequence` are the place of the next report to be read."""

    def __init__(
        self,
        user: str,
        observes: bool,
        start: tuple[str, int],
        mailbox: Dispatcher[Report],
        ledger: PortfolioTracker,
    ) -> None:
        self.session, self.sequence = start
        # As it was typed, until the server has shown its own spelling.
        self.user = user
        self.ledger = ledger
        self.unanswered: dict[int, Pending[Any]] = {}
        self.on_session_end: Callable[[], None] = lambda: None
        self._is_spelt = False
        # The answers in an observer's stream are another program's, whatever their ids.
        self._answered_in_stream = {} if observes else self.unanswered
        self._mailbox = mailbox
        self._callback = mailbox.callback
        self._folds = ledger.folds
        self._items: list[Report] = []
        self._items_aside: list[Report] = []
        # The places of the reports that wait for the callback.
        self._waiting: deque[tuple[str, int]] = deque()

    def bookmark(self) -> str:
        session, sequence = self._waiting[0] if self._waiting else (self.session, self.sequence)
        return f"{session}:{sequence}"

    def owner(self) -> Owner:
        return Owner(self.user, next(iter(self.ledger.banked), ""))

    def take_packets(self, packets: Deframer, control: Callable[[int, bytes], None]) -> None:
        """`control` gets each packet that is no report of the stream, in its turn."""
        while packets.has_packet():
            kind, payload = packets.take()
            if kind == _REPORT:
                self._take(decode_report(payload))
            else:
                control(kind, payload)

    def _take(self, report: Any) -> None:
        """The next report of the stream. None is one from a later release."""
        self.sequence += 1
        kind = type(report)
        fold = self._folds.get(kind)
        if fold is not None:
            fold(report)
        if kind in _ANSWERS:
            mine = report.user == self.user or self._is_mine(report)
            pending = self._answered_in_stream.pop(report.id, None) if mine else None
            if type(pending) is Question:
                items, self._items = self._items, []
                self._answer(pending, report, items)
                return
            if pending is not None:
                # Most answers of a pipeline are awaited by nobody, and are spared the call.
                if pending._waiters is None:
                    pending._answer = report
                else:
                    pending._resolve(report)
            if self._items:
                self._pass_on_items()
        elif kind in _ITEMS:
            self._items.append(report)
            return
        elif kind is r.SessionEnded:
            place = (self.session, self.sequence - 1)
            self.session, self.sequence = report.next_session, 1
            self.on_session_end()
            self.hand_over(report, place)
            return
        elif report is None:
            return
        if self._callback is not None and self._callback.is_behind:
            self.hand_over(report, (self.session, self.sequence - 1))
        else:
            self._mailbox.put(report)

    def take_aside(self, report: Any) -> None:
        """Part of an answer to an observer, which has no place in the stream."""
        if type(report) in _ITEMS:
            self._items_aside.append(report)
        elif type(report) in _ANSWERS:
            items, self._items_aside = self._items_aside, []
            pending = self.unanswered.pop(report.id, None)
            if type(pending) is Question:
                self._answer(pending, report, items)
            elif pending is not None:
                pending._resolve(report)
                self.hand_over(report)

    def forget_aside(self) -> None:
        """An answer that was cut short is given whole when the query is sent again."""
        self._items_aside = []

    def hand_over(self, report: Report, place: tuple[str, int] | None = None) -> None:
        """`place` is where to log in so as to get the report again, if it has one."""
        if self._callback is not None and self._callback.is_behind:
            self._waiting.append(place or (self.session, self.sequence))
            self._mailbox.call(report, self._waiting.popleft)
        else:
            self._mailbox.put(report)

    def _pass_on_items(self) -> None:
        """Those of a query that another program made."""
        items, self._items = self._items, []
        for sequence, item in enumerate(items, self.sequence - 1 - len(items)):
            self.hand_over(item, (self.session, sequence))

    def _is_mine(self, report: Any) -> bool:
        """For an answer that spells its user otherwise. A drop copy also sees others' answers."""
        return not self._is_spelt and report.user.lower() == self.user.lower()

    def _answer(self, question: Question, answer: Report, items: list[Report]) -> None:
        question.items = items
        if isinstance(answer, r.Done):
            self.user, self._is_spelt = answer.user, True
            if question.on_items is not None:
                question.on_items(items)
        question._resolve(answer)
