"""Replays the journal to find what happened on a range of days, without changing any file.

See exports.md#exports.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Final, NamedTuple

from msgspec import msgpack

from bursa_protocol import Rejected, Report
from bursa_protocol.codec import DECODE_ERRORS
from bursa_server.engine.record import JournalRecord
from bursa_server.engine.replica import Replica
from bursa_server.errors import InputError, StorageError
from bursa_server.journal import segments, snapshots
from bursa_server.journal.segments import LocalJournal
from bursa_server.journal.store import replay
from bursa_server.market.inputs.actions import Bust
from bursa_server.market.inputs.commands import Command, Operate
from bursa_server.market.output.events import Event, Listed, Settled
from bursa_server.market.output.ledger import FundStated, Posting, StatementIssued
from bursa_server.market.output.rejections import Rejection
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.state import Market
from bursa_server.runtime.disk import File, LocalDisk

_BUST_TAG: Final = msgpack.encode(Bust.__struct_config__.tag)


def has_journal(directory: Path) -> bool:
    return bool(segments.first_indexes(LocalDisk(directory)))


class DayRange(NamedTuple):
    """A range of trading days that includes both ends."""

    first: dt.date = dt.date.min
    last: dt.date = dt.date.max

    def includes(self, date: dt.date) -> bool:
        return self.first <= date <= self.last


class DayRecord(NamedTuple):
    """The part of one journal record that belongs to one trading day.

    `reports` is empty unless the caller asked for reports and the day is in the range.
    """

    date: dt.date
    commands: list[Command]
    reports: list[Report]
    rejections: list[Rejection]
    events: list[Event]
    postings: list[Posting]

    def rejection_texts(self) -> dict[int, str]:
        """Returns the text that was sent with each rejection, by its index in `reports`."""
        indexes = [index for index, report in enumerate(self.reports) if type(report) is Rejected]
        return {
            index: rejection.text for index, rejection in zip(indexes, self.rejections, strict=True)
        }


class _DiskWithArchives(LocalDisk):
    """A data directory that also shows the journal segments that were moved to its archives."""

    def __init__(self, root: Path, archives: Sequence[Path]) -> None:
        super().__init__(root)
        self._archives = [LocalDisk(path) for path in archives]

    def names(self, folder: str) -> list[str]:
        # The directory is listed before the archives. `bursa archive` moves files in that
        # direction, so a file that is being moved is not missed.
        names = super().names(folder)
        return sorted({*names, *(name for disk in self._archives for name in disk.names(folder))})

    def open(self, name: str, write: bool = False) -> File:
        for archive in self._archives:
            if not (self.root / name).exists() and (archive.root / name).exists():
                return archive.open(name)
        return super().open(name)


class JournalHistory:
    """Replays a journal for a range of days.

    Replay starts from the latest snapshot before `days` or, if there is none, as early as it can.
    """

    def __init__(
        self,
        directory: Path,
        days: DayRange,
        archives: Sequence[Path] = (),
        from_last_statements: bool = False,
    ) -> None:
        """Chooses where replay starts, and raises `InputError` if there is no usable journal.

        With `from_last_statements`, replay starts before the last statements that precede `days`,
        so that it sees every deposit and withdrawal since those statements.
        """
        for path in (directory, *archives):
            if not has_journal(path):
                raise InputError(f"{path} has no journal: is it an exchange that has been started?")
        self.days = days
        self._disk = _DiskWithArchives(directory, archives)
        self.replica = self._starting_replica(from_last_statements)
        market = self.replica.market
        self.settings = market.settings
        # Whether replay starts at the exchange's first record.
        self.is_from_start = not self.replica.index
        # If replay starts too late to see all of `days`, this is the time at which it starts.
        # Otherwise it is 0.
        self.missing_before = market.now if market.started() and market.day >= days.first else 0
        # The trading day of the first record that was replayed.
        self.first_day: dt.date | None = None

    @property
    def timezone(self) -> str:
        """The market's time zone. It is known once the first record has been replayed."""
        return self.replica.market.timezone

    def all_records(self, with_reports: bool = False) -> Iterator[DayRecord]:
        """Replays up to the end of `days` and yields each record, including those before `days`.

        Replay checks each record's output against what the server sent for it.
        """
        replica = self.replica
        latest: list[DayRecord] = []

        def on_replay(commands: list[Command], output: list[SessionOutput]) -> None:
            latest[:] = _split_by_day(replica.market, commands, output, self.days, with_reports)

        replica.on_replay = on_replay
        for entry in LocalJournal(self._disk).read(replica.index):
            replay(replica, entry)
            for record in latest:
                self.first_day = self.first_day or record.date
                if record.date <= self.days.last:
                    yield record
            # The last day's close may still be going on, in the next session.
            if replica.market.day > self.days.last and not replica.market.has_unfinished_step():
                return

    def commands(self) -> Iterator[Command]:
        """Yields each command up to the end of `days`. The caller must pass it to `apply`.

        Unlike `all_records`, this lets the caller see the market between any two commands.
        """
        market = self.replica.market
        for entry in LocalJournal(self._disk).read(self.replica.index):
            for command in msgpack.decode(entry.record, type=JournalRecord).commands:
                if market.started() and market.calendar.date_of(command.time) > self.days.last:
                    return
                yield command

    def apply(self, command: Command) -> list[SessionOutput]:
        """Applies one of `commands`, and returns its output."""
        self.replica.apply(command)
        self.replica.commands.clear()
        return self.replica.market.outbox.take()

    def busts(self) -> dict[int, int]:
        """Returns the time of every bust that is still to be replayed, by the number of its trade.

        This only scans the journal, and does not replay it.
        """
        found: dict[int, int] = {}
        # If the journal is damaged within the range, replay will report it.
        with suppress(StorageError, *DECODE_ERRORS):
            for entry in LocalJournal(self._disk).read(self.replica.index):
                if _BUST_TAG in entry.record:
                    for command in msgpack.decode(entry.record, type=JournalRecord).commands:
                        if isinstance(command, Operate) and isinstance(command.action, Bust):
                            found.setdefault(command.action.trade, command.time)
        return found

    def records_in_range(self, with_reports: bool = False) -> Iterator[DayRecord]:
        """Replays up to the end of `days`, and yields only the records that are in the range."""
        return (
            record for record in self.all_records(with_reports) if self.days.includes(record.date)
        )

    def _starting_replica(self, from_last_statements: bool) -> Replica:
        """Returns the replica from which replay starts: an empty one, or one from a snapshot."""
        firsts = segments.first_indexes(self._disk)
        if firsts[0] == 1 and self.days.first == dt.date.min:
            return Replica()
        oldest = None
        for index in reversed(snapshots.indexes(self._disk)):
            if index + 1 not in firsts:
                continue
            try:
                oldest = snapshots.read(self._disk, index).replica()
            except StorageError:
                # The snapshot is damaged, or a running server has just replaced it.
                continue
            market = oldest.market
            day = market.day
            if from_last_statements and market.last_statement_day == day:
                # The snapshot was taken after this day's statements, so a replay from it would miss
                # them. It is treated as a snapshot of the next day.
                day = market.calendar.after(day)
            if day < self.days.first:
                return oldest
        if firsts[0] == 1:
            return Replica()
        if oldest is None:
            raise InputError(
                f"the journal of {self._disk.root} begins at record {firsts[0]:,}, and there is no "
                "snapshot to replay it from: give the folder with the earlier records as --archive"
            )
        return oldest


class CurrentMarket:
    """A private copy of the market, replayed to the current end of the journal."""

    def __init__(self, directory: Path) -> None:
        self._disk = LocalDisk(directory)
        self.replica = JournalHistory(directory, DayRange(dt.date.max)).replica
        self._start_index = self.replica.index
        for entry in self.unread_records():
            replay(self.replica, entry)

    def unread_records(self) -> Iterator[segments.SegmentEntry]:
        """Yields the journal records that the copy has not replayed yet."""
        known = self.replica.index
        segment_starts = [
            first - 1 for first in segments.first_indexes(self._disk) if first <= known + 1
        ]
        start = max([self._start_index, *segment_starts])
        for index, entry in enumerate(LocalJournal(self._disk).read(start), start + 1):
            if index > known:
                yield entry


def known_names(directory: Path, archives: Sequence[Path], kind: str, wanted: str) -> list[str]:
    """Returns the names of the accounts, users or symbols, which include `wanted` if it existed.

    Accounts and users are never removed. Only for a symbol can this take a replay of everything.
    """
    market = CurrentMarket(directory).replica.market
    if kind != "symbol":
        return list(market.accounts if kind == "account" else market.users)
    names = [*market.series, *market.spreads]
    if wanted not in names:
        history = JournalHistory(directory, DayRange(), archives)
        names += [*history.replica.market.series, *history.replica.market.spreads]
        for record in history.all_records():
            names += [event.symbol for event in record.events if isinstance(event, Listed)]
    return names


def _split_by_day(
    market: Market,
    commands: list[Command],
    output: list[SessionOutput],
    days: DayRange,
    with_reports: bool,
) -> Iterator[DayRecord]:
    """Splits one journal record's commands and output by trading day."""
    dates = [dt.date.fromisoformat(out.session) for out in output if out.session]
    for index, date in enumerate(dates):
        count = len(commands)
        if index + 1 < len(dates):
            count = sum(
                market.calendar.date_of(command.time) < dates[index + 1] for command in commands
            )
        out = output[index]
        reports = out.read_reports() if with_reports and days.includes(date) else []
        parts = {date: DayRecord(date, commands[:count], reports, out.rejections, [], [])}
        # A long close can end in the next session. See rules.md#long-steps.
        for event in out.events:
            _part_for(parts, event.day if isinstance(event, Settled) else date).events.append(event)
        for posting in out.postings:
            day = posting.date if isinstance(posting, StatementIssued | FundStated) else date
            _part_for(parts, day).postings.append(posting)
        yield from (parts[day] for day in sorted(parts))
        commands = commands[count:]


def _part_for(parts: dict[dt.date, DayRecord], date: dt.date) -> DayRecord:
    if date not in parts:
        parts[date] = DayRecord(date, [], [], [], [], [])
    return parts[date]
