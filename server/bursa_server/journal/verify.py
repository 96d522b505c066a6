"""Checks a data directory without changing it. See backup.md#verify-a-directory."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final
from zlib import crc32

from msgspec import structs

from bursa_server.engine.batch import Batch
from bursa_server.engine.replica import Replica
from bursa_server.errors import StorageError
from bursa_server.journal import segments, snapshots, streams
from bursa_server.journal.segments import LocalJournal, TornTail
from bursa_server.journal.snapshots import SnapshotFile
from bursa_server.journal.store import replay
from bursa_server.market import invariants
from bursa_server.market.snapshot.capture import capture
from bursa_server.market.state import Market
from bursa_server.runtime.disk import Disk

# Checking the invariants visits the whole market, so the replay does this many times as much work
# between two checks as the market is large, and at least the minimum. A scheduled step counts as
# that minimum, so that a small market is checked after each.
_WORK_PER_ITEM: Final = 5
_MIN_WORK_BETWEEN_CHECKS: Final = 1000


@dataclass
class VerifyResult:
    """What `verify` has checked and found. The directory is valid if `faults` is empty."""

    first_record: int = 1
    last_record: int = 0
    requests: int = 0
    snapshots_compared: int = 0
    torn: TornTail | None = None
    faults: list[str] = field(default_factory=list)


class _ReplayedReports:
    """Keeps a count and a checksum of the reports that replay produces, by session and user."""

    def __init__(self, start: SnapshotFile | None) -> None:
        self._initial_counts = _report_counts(start) if start else {}
        self._checksums: dict[tuple[str, str], int] = {}
        self.counts = dict(self._initial_counts)

    def add(self, batch: Batch) -> None:
        for session_batch in batch.sessions:
            for user, runs in session_batch.reports.items():
                key = session_batch.session, user
                for run in runs:
                    self.counts[key] = self.counts.get(key, 0) + run.count
                    self._checksums[key] = crc32(run.data, self._checksums.get(key, 0))

    def differences(self, disk: Disk, snapshot: SnapshotFile) -> list[str]:
        """Reads each stored stream as a client would get it, and describes those that differ."""
        stored = streams.ReportStreams(disk, snapshot.sessions)
        faults = []
        for (session, user), expected in self._checksums.items():
            if not stored.has(session):
                continue
            sequence = self._initial_counts.get((session, user), 0) + 1
            checksum = 0
            while (run := stored.read(session, user, sequence)).count:
                sequence += run.count
                checksum = crc32(run.data, checksum)
            if checksum != expected:
                name = streams.name_of(session)
                faults.append(f"{name} differs from the replayed journal for user {user!r}")
        return faults


def verify(disk: Disk, progress: Callable[[VerifyResult], None] = lambda _: None) -> VerifyResult:
    """Replays the journal, compares it with the snapshots and streams, and checks the invariants.

    Problems are returned in the result and not raised. `progress` is called from time to time with
    the result so far.
    """
    result = VerifyResult()
    stored: dict[int, SnapshotFile] = {}
    for index in snapshots.indexes(disk):
        try:
            stored[index] = snapshots.read(disk, index)
        except StorageError as error:
            # A running server may just have replaced it with a newer one.
            if index in snapshots.indexes(disk):
                result.faults.append(str(error))
    try:
        _replay(disk, stored, result, progress)
        for session, covered in stored[max(stored)].sessions.items() if stored else ():
            streams.check(disk, session, covered)
    except StorageError as error:
        result.faults.append(str(error))
    return result


def _replay(
    disk: Disk,
    stored: dict[int, SnapshotFile],
    result: VerifyResult,
    progress: Callable[[VerifyResult], None],
) -> None:
    firsts = segments.first_indexes(disk)
    if not firsts and not stored:
        raise StorageError("there is no journal here")
    # Once old segments are archived, history starts at the oldest snapshot.
    start = stored[min(stored)] if stored and firsts[:1] != [1] else None
    replica = start.replica() if start else Replica()
    for first in firsts:
        if first <= replica.index:
            segments.check(disk, first)
    reports = _ReplayedReports(start)
    result.first_record = replica.index + 1
    result.last_record = replica.index
    journal = LocalJournal(disk)
    work_until_check = 0
    for entry in journal.read(replica.index):
        batch = replay(replica, entry)
        result.last_record = batch.index
        result.requests += batch.requests
        reports.add(batch)
        if batch.index in stored:
            result.faults += _differences(replica, reports.counts, stored[batch.index])
            if batch.index == max(stored) and not result.faults:
                result.faults += reports.differences(disk, stored[batch.index])
            result.snapshots_compared += 1
        work_until_check -= batch.requests + (_MIN_WORK_BETWEEN_CHECKS if batch.events else 0)
        if work_until_check <= 0 or batch.index in stored:
            _check_invariants(replica)
            work_until_check = max(_MIN_WORK_BETWEEN_CHECKS, _WORK_PER_ITEM * _size(replica.market))
            progress(result)
    _check_invariants(replica)
    result.torn = journal.torn
    if stored and max(stored) > replica.index:
        raise StorageError(f"{snapshots.name_of(max(stored))} is ahead of the journal")


def _size(market: Market) -> int:
    """Returns about how many items the invariants visit. A series counts as several."""
    size = market.open_orders() + len(market.accounts) + len(market.users)
    size += sum(10 + len(each.tape.trades) // 10 for each in market.instruments())
    return size + sum(len(series.positions) for series in market.series.values())


def _check_invariants(replica: Replica) -> None:
    if broken := invariants.violations(replica.market):
        raise StorageError(f"after record {replica.index}: {'; '.join(broken)}")


def _report_counts(snapshot: SnapshotFile) -> dict[tuple[str, str], int]:
    return {
        (session, user): stream.stored
        for session, index in snapshot.sessions.items()
        for user, stream in index.users.items()
    }


def _comparable(replica: Replica) -> dict[str, object]:
    """Returns the market's state in a form that can be compared across releases.

    It leaves out the text that explains each settlement price, which a release may reword, and any
    field that the journal's layout lacks.
    """
    snapshot = capture(replica.market)
    snapshot.results = [structs.replace(settlement, basis="") for settlement in snapshot.results]
    downgraded = replica.schema.downgrade(snapshot)
    return downgraded if isinstance(downgraded, dict) else structs.asdict(snapshot)


def _differences(
    replica: Replica, counts: dict[tuple[str, str], int], snapshot: SnapshotFile
) -> list[str]:
    replayed, stored = _comparable(replica), _comparable(snapshot.replica())
    parts = [name for name in replayed if replayed[name] != stored.get(name)]
    if replica.feed_sequence != snapshot.feed_sequence:
        parts.append("feed sequence")
    kept = {key: count for key, count in counts.items() if key[0] in snapshot.sessions}
    if kept != _report_counts(snapshot):
        parts.append("report streams")
    name = snapshots.name_of(snapshot.index)
    return [f"{name} differs from the replayed journal in: {', '.join(parts)}"] if parts else []
