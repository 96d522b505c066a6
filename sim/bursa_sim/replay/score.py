"""Counts the executions that a replay reproduces exactly."""

from dataclasses import dataclass

from bursa_protocol import Cancelled, Filled, Reason, Rejected, Report
from bursa_protocol.units import FINE
from bursa_sim.recorded.recording import RESERVE, RecordedEvent


@dataclass(slots=True)
class _PendingExecution:
    missing_fills: int = 0


class ReplayScore:
    """Compares the fills of a replay with the recorded ones.

    An execution is reproduced if each of its IOC orders gets exactly one fill, with the recorded
    resting order, size and price.
    """

    def __init__(self) -> None:
        self.executions = 0
        self.reproduced = 0
        self.rejected = 0
        self.book_full_rejection: Rejected | None = None
        self._latest = _PendingExecution()
        # The recorded resting order, size and price, by the id of an IOC order that has not traded.
        self._expected: dict[int, tuple[tuple[int, int, int], _PendingExecution]] = {}
        self._previous_fill: Filled | None = None

    def expect(self, ioc: int, resting: int, event: RecordedEvent) -> None:
        """Notes that the order `ioc` should fill the order `resting` as `event` describes."""
        if not event.continues:
            self.executions += 1
            self._latest = _PendingExecution()
        elif not self._latest.missing_fills:
            # The execution was counted when its earlier fills matched, but it has another fill.
            self.reproduced -= 1
        self._latest.missing_fills += 1
        # An iceberg's reserve is entered only because it traded, so its fill would prove nothing.
        if event.kind != RESERVE:
            self._expected[ioc] = ((resting, event.size, event.price), self._latest)

    def on_report(self, report: Report) -> None:
        if isinstance(report, Rejected):
            self.rejected += 1
            if report.reason is Reason.OPEN_ORDERS:
                self.book_full_rejection = report
            self._expected.pop(report.id, None)
        elif isinstance(report, Cancelled):
            self._expected.pop(report.order, None)
        elif isinstance(report, Filled):
            other, self._previous_fill = self._previous_fill, report
            if other is not None and other.trade == report.trade:
                resting, incoming = sorted((other.order, report.order))
                self._compare(resting, incoming, report)

    def _compare(self, resting: int, incoming: int, fill: Filled) -> None:
        if incoming in self._expected:
            recorded, execution = self._expected.pop(incoming)
            # If the first fill is for the IOC order's whole size, there can be no other fill.
            if recorded == (resting, fill.qty, FINE.to_units(fill.price)):
                execution.missing_fills -= 1
                self.reproduced += not execution.missing_fills
