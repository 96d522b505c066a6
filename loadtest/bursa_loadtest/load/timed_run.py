"""The part of a load run that is measured: sending each stage's requests, and counting."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

from bursa_loadtest.load.feed import FeedListener
from bursa_loadtest.load.plan import LoadPlan, LoadStage
from bursa_loadtest.load.tracker import AnswerCounts, count_latency
from bursa_loadtest.load.worker import BURST, LoadWorker
from bursa_protocol import Topic
from bursa_protocol.message import SECOND

# Without a fixed rate, each worker keeps this many requests in flight.
_WINDOW: Final = 8192
# At a fixed rate, a worker stops sending while this many requests are unanswered. The latency of
# the delayed requests still counts from when they were due.
_MAX_UNANSWERED: Final = 1_000_000
# Requests that become due within this time are sent together. One write for each request would fill
# TCP's congestion window, which counts segments, and the run would measure that instead.
_STEP_NS: Final = 250_000
# The lateness of one request stands for that of this many in a row.
_LATENESS_SAMPLE: Final = 16
# The feed's last messages may still be on their way, so the worker listens for this much longer.
_FEED_TAIL_NS: Final = SECOND // 10


@dataclass
class WorkerStats:
    """What one worker counted about the requests that were due in one stage."""

    sent: int = 0
    # The requests that the worker had not managed to send when the stage ended.
    skipped: int = 0
    answered: int = 0
    fills: int = 0
    too_late: int = 0
    # The time from the start of the stage to its end, or to its last answer if that came later.
    seconds: float = 0.0
    # The fraction of the stage in which the worker was not waiting.
    busy: float = 0.0
    feed_messages: int = 0
    feed_lost: int = 0
    rejections: Counter[str] = field(default_factory=Counter)
    # These three are tables of `count_latency`. The last says how late the requests were sent.
    latencies: dict[int, int] = field(default_factory=dict)
    feed_latencies: dict[int, int] = field(default_factory=dict)
    lateness: dict[int, int] = field(default_factory=dict)
    # These two come from the reconciliation at the end of the run.
    orders_compared: int = 0
    mismatches: list[str] = field(default_factory=list)


class TimedRun:
    """Sends requests through a prepared worker. It joins the feed at once, if that is needed."""

    def __init__(self, worker: LoadWorker, plan: LoadPlan) -> None:
        self._worker = worker
        self._plan = plan
        needs_feed = plan.measures_feed_latency or plan.rate_unit == "feed"
        self._feed = worker.follow_feed(self._read_feed) if needs_feed else None
        self._counts = AnswerCounts()
        # The stages that have begun, and the first of them that may still be waiting for answers.
        self._stages: list[tuple[WorkerStats, AnswerCounts]] = []
        self._answering_stage = 0
        # When the next request is due, counted from the start of the stage.
        self._next_due_ns = 0.0
        self._has_hit_limit = False

    def run(self, stages: list[LoadStage], progress: Callable[[float], None]) -> list[WorkerStats]:
        """Sends each stage's requests without a pause, and then waits for the remaining answers."""
        started = start = self._worker.last_received_ns = time.monotonic_ns()
        for stage in stages:
            self._count_in(AnswerCounts(start, self._counts))
            self._stages.append((WorkerStats(seconds=stage.seconds), self._counts))
            end = start + round(stage.seconds * SECOND)
            self._run_stage(stage.rate, start, end, lambda now: progress((now - started) / SECOND))
            start = end
        self._worker.wait_for_answers()
        if self._feed:
            self._read_rest_of_feed()
        self._count_in(AnswerCounts())
        for stats, counts in self._stages:
            stats.answered, stats.fills = counts.answers, counts.fills
            stats.rejections, stats.too_late = Counter(counts.rejections), counts.too_late
            stats.latencies, stats.feed_latencies = counts.latencies, counts.feed_latencies
            stats.seconds = max(stats.seconds, (counts.last_answer_ns - counts.start_ns) / SECOND)
        return [stats for stats, _ in self._stages]

    def _read_rest_of_feed(self) -> None:
        # The server publishes a request's updates after its answer, but before the next answer.
        self._worker.query(self._worker.connections[0], Topic.POSITIONS)
        end = time.monotonic_ns() + _FEED_TAIL_NS
        while (left_ns := end - time.monotonic_ns()) > 0:
            self._worker.poll(left_ns)
        self._worker.leave_feed()

    def _count_in(self, counts: AnswerCounts) -> None:
        self._counts = counts
        for trader in self._worker.traders.values():
            trader.tracker.counts = counts
        if self._feed:
            self._feed.counts = counts

    def _run_stage(self, rate: int, start: int, end: int, progress: Callable[[int], None]) -> None:
        stats = self._stages[-1][0]
        self._worker.waited_ns = 0
        self._next_due_ns = 0.0
        began = reported = send_at = time.monotonic_ns()
        while (now := time.monotonic_ns()) < end:
            if rate:
                if now >= send_at:
                    is_behind = (
                        self._send_due(rate, now) and self._worker.unanswered() < _MAX_UNANSWERED
                    )
                    next_due = start + int(self._next_due_ns)
                    send_at = now if is_behind else max(next_due, now + _STEP_NS)
                self._worker.poll(min(send_at, end) - time.monotonic_ns())
            else:
                more = self._fill_windows(end)
                stats.sent += more
                self._worker.poll(0 if more else end - now)
            if now - reported > SECOND // 4:
                reported = now
                progress(now)
                self._worker.keep_alive()
        stats.busy = 1 - self._worker.waited_ns / (now - began) if now > began else 1
        # The worker may have been kept off its core until after the end.
        if rate:
            stats.skipped = self._send_due(rate, end - 1)
        elif not stats.sent:
            stats.sent = self._fill_windows(end)

    def _send_due(self, rate: int, until_ns: int) -> int:
        """Sends some of the requests that are due by a time, and returns how many are left.

        The requests are due at even intervals, and the connections send them in rotation.
        """
        stats, counts = self._stages[-1]
        step_ns = self._interval_ns(rate)
        first_ns = counts.start_ns + int(self._next_due_ns)
        due = max(int((until_ns - counts.start_ns - self._next_due_ns) // step_ns) + 1, 0)
        if self._worker.unanswered() >= _MAX_UNANSWERED:
            self._has_hit_limit = True
            return due
        total, turn = min(due, BURST), len(self._worker.connections)
        # Once the server has held the worker up, being late is no longer the worker's fault.
        for number in range(0, 0 if self._has_hit_limit else total, _LATENESS_SAMPLE):
            late_ns = time.monotonic_ns() - first_ns - int(number * step_ns)
            count_latency(stats.lateness, late_ns, min(total - number, _LATENESS_SAMPLE))
        for number in range(min(total, turn)):
            connection = self._worker.connections[(stats.sent + number) % turn]
            count, due_ns = len(range(number, total, turn)), first_ns + int(number * step_ns)
            connection.send(
                self._worker.traders[connection].requests(count, due_ns, int(turn * step_ns))
            )
        stats.sent += total
        self._next_due_ns += total * step_ns
        return due - total

    def _interval_ns(self, rate: int) -> float:
        """Returns the time between two of this worker's requests.

        For a rate in feed messages, it uses the messages for each request that the run has seen so
        far. That does not depend on how fast the server answers, so the loop stays open.
        """
        share = len(self._worker.connections) / self._plan.connections
        per_request = 1.0
        if self._feed and self._plan.rate_unit == "feed":
            answers = sum(counts.answers for _, counts in self._stages)
            # The lower bound keeps the rate finite if every request is rejected.
            per_request = max((self._feed.messages * share + 1) / (answers + 1), 0.5)
        return SECOND * per_request / (rate * share)

    def _fill_windows(self, end_ns: int) -> int:
        shared = max(_WINDOW // len(self._worker.connections), 16)
        sent = 0
        for connection, trader in self._worker.traders.items():
            room = min(min(shared, trader.codec.window) - len(trader.tracker.unanswered), BURST)
            if room > 0:
                connection.send(trader.requests(room, min(time.monotonic_ns(), end_ns - 1), 0))
                sent += room
        return sent

    def _read_feed(self, feed: FeedListener) -> None:
        """Adds the feed's new messages to the stage whose requests the server is working on."""
        stats, counts = self._stages[self._answering_stage]
        while counts.answers == stats.sent and counts is not self._counts:
            self._answering_stage += 1
            stats, counts = self._stages[self._answering_stage]
        messages, lost = feed.messages, feed.lost
        feed.receive()
        stats.feed_messages += feed.messages - messages
        stats.feed_lost += feed.lost - lost
