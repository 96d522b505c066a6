"""What happened on a range of days, by replay. It changes nothing: exports.md#exports."""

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
from bursa_server.journal.segments import Segments
from bursa_server.journal.store import replay
from bursa_server.market.inputs.actions import Bust
from bursa_server.market.inputs.commands import Command, Operate
from bursa_server.market.output.events import Event
from bursa_server.market.output.ledger import Posting
from bursa_server.market.output.rejections import Rejection
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.state import Market
from bursa_server.runtime.disk import File, LocalDisk

_BUST: Final = msgpack.encode(Bust.__struct_config__.tag)


def has_journal(directory: Path) -> bool:
    return bool(segments.firsts(LocalDisk(directory)))


class DayRange(NamedTuple):
    first: dt.date = dt.date.min
    last: dt.date = dt.date.max

    def has(self, date: dt.date) -> bool:
        return self.first <= date <= self.last


class DayRecord(NamedTuple):
    """One record's share of one trading day. It has `reports` only if they were asked for."""

    date: dt.date
    commands: list[Command]
    reports: list[Report]
    rejections: list[Rejection]
    events: list[Event]
    ledger: list[Posting]

    def texts(self) -> dict[int, str]:
        """By their place in `reports`, the words in which rejections were sent."""
        places = [at for at, report in enumerate(self.reports) if type(report) is Rejected]
        return {at: each.text for at, each in zip(places, self.rejections, strict=True)}


class _Shelves(LocalDisk):
    """A directory, with the segments of its archives as if they had never left."""

    def __init__(self, root: Path, archives: Sequence[Path]) -> None:
        super().__init__(root)
        self._archives = [LocalDisk(path) for path in archives]

    def names(self, folder: str) -> list[str]:
        # In the order in which `bursa archive` moves them, so that none is missed on its way.
        names = super().names(folder)
        return sorted({*names, *(name for each in self._archives for name in each.names(folder))})

    def open(self, name: str, write: bool = False) -> File:
        for archive in self._archives:
            if not (self.root / name).exists() and (archive.root / name).exists():
                return archive.open(name)
        return super().open(name)


class JournalHistory:
    """It starts from the latest snapshot before `days`, or else as early as it can."""

    def __init__(
        self, directory: Path, days: DayRange, archives: Sequence[Path] = (), lead_in: bool = False
    ) -> None:
        """With `lead_in` it starts before the last statements that precede `days`."""
        for path in (directory, *archives):
            if not has_journal(path):
                raise InputError(f"{path} has no journal: is it an exchange that has been started?")
        self.days = days
        self._disk = _Shelves(directory, archives)
        self.replica = self._start(lead_in)
        market = self.replica.market
        self.settings = market.settings
        # Whether it starts where the exchange did.
        self.is_from_start = not self.replica.index
        # The time before which something of `days` may have happened that it cannot see.
        self.missing_before = market.now if market.started() and market.day >= days.first else 0
        self.first_day: dt.date | None = None

    @property
    def timezone(self) -> str:
        """From the first passage on."""
        return self.replica.market.timezone

    def passages(self, with_reports: bool = False) -> Iterator[DayRecord]:
        """Also those before `days`. Each record is checked against what was sent for it."""
        replica = self.replica
        seen: list[DayRecord] = []

        def witness(commands: list[Command], output: list[SessionOutput]) -> None:
            seen[:] = _passages(replica.market, commands, output, self.days, with_reports)

        replica.on_replay = witness
        for entry in Segments(self._disk).read(replica.index):
            replay(replica, entry)
            for passage in seen:
                self.first_day = self.first_day or passage.date
                if passage.date > self.days.last:
                    return
                yield passage

    def busts(self) -> dict[int, int]:
        """The time of each bust to come, by its trade. Looking ahead needs no replay."""
        found: dict[int, int] = {}
        # Replay says what is wrong, if the range reaches that far.
        with suppress(StorageError, *DECODE_ERRORS):
            for entry in Segments(self._disk).read(self.replica.index):
                if _BUST in entry.record:
                    for each in msgpack.decode(entry.record, type=JournalRecord).commands:
                        if isinstance(each, Operate) and isinstance(each.action, Bust):
                            found.setdefault(each.action.trade, each.time)
        return found

    def within(self, with_reports: bool = False) -> Iterator[DayRecord]:
        return (each for each in self.passages(with_reports) if self.days.has(each.date))

    def _start(self, lead_in: bool) -> Replica:
        firsts = segments.firsts(self._disk)
        if firsts[0] == 1 and self.days.first == dt.date.min:
            return Replica()
        oldest = None
        for index in reversed(snapshots.indexes(self._disk)):
            if index + 1 not in firsts:
                continue
            try:
                oldest = snapshots.read(self._disk, index).replica()
            except StorageError:
                # It is damaged, or a running server has just replaced it.
                continue
            market = oldest.market
            is_stated = lead_in and market.last_statement_day == market.day
            if (market.calendar.after(market.day) if is_stated else market.day) < self.days.first:
                return oldest
        if firsts[0] == 1:
            return Replica()
        if oldest is None:
            raise InputError(
                f"the journal of {self._disk.root} begins at record {firsts[0]:,}, and no snapshot "
                "leads to it: give the folder with the earlier ones as --archive"
            )
        return oldest


class CurrentMarket:
    """A private copy of the market, as the journal has it now."""

    def __init__(self, directory: Path) -> None:
        self._disk = LocalDisk(directory)
        self.replica = JournalHistory(directory, DayRange(dt.date.max)).replica
        self._start = self.replica.index
        for entry in self.news():
            replay(self.replica, entry)

    def news(self) -> Iterator[segments.SegmentEntry]:
        """The records that it has not replayed."""
        known = self.replica.index
        start = max([self._start, *(n - 1 for n in segments.firsts(self._disk) if n <= known + 1)])
        for index, entry in enumerate(Segments(self._disk).read(start), start + 1):
            if index > known:
                yield entry


def _passages(
    market: Market,
    commands: list[Command],
    output: list[SessionOutput],
    days: DayRange,
    with_reports: bool,
) -> Iterator[DayRecord]:
    dates = [dt.date.fromisoformat(out.session) for out in output if out.session]
    for at, date in enumerate(dates):
        count = len(commands)
        if at + 1 < len(dates):
            count = sum(market.calendar.date_of(each.time) < dates[at + 1] for each in commands)
        out = output[at]
        reports = out.read_reports() if with_reports and days.has(date) else []
        yield DayRecord(date, commands[:count], reports, out.rejections, out.events, out.postings)
        commands = commands[count:]
