"""The daily CSV reports: exports.md#daily-reports.

They are for people, who move and protect the folder as they please, so trading never depends on it.
A report that cannot be written there waits in a folder of the server's own. A long list of trades
is written by a forked process, one at a time.
"""

import asyncio
import datetime as dt
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Final

from bursa_protocol.labels import DEFAULT_TIMEZONE
from bursa_server.engine.batch import Batch
from bursa_server.errors import StorageError
from bursa_server.market.output.events import Settled
from bursa_server.market.output.ledger import ResultSuperseded, StatementIssued
from bursa_server.runtime.disk import Disk
from bursa_server.settlement import accounts, prices, trades
from bursa_server.settlement.cells import PLAIN
from bursa_server.settlement.drafts import Drafts
from bursa_server.settlement.report_files import ReportFiles

FOLDER: Final = "reports"
WAITING_FOLDER: Final = "reports-waiting"

# Up to these, doing the work takes no longer than forking.
_FEW_REPORTS: Final = 500
_FEW_BYTES: Final = 256 << 10
_RETRY_S: Final = 10

log = logging.getLogger("bursa.settlement")


class DailyReports:
    def __init__(self, disk: Disk) -> None:
        # Why some are not in their folder.
        self.trouble = ""
        # The market's, which is known only once it has started or been recovered.
        self.timezone = DEFAULT_TIMEZONE
        self._disk = disk
        self._shelf = ReportFiles(disk)
        self._prices: dict[dt.date, prices.Changes] = {}
        # With the journal's record of the first.
        self._statements: dict[dt.date, tuple[int, list[str]]] = {}
        self._drafts = Drafts()
        self._trades: dict[dt.date, tuple[trades.SessionReports, list[str]]] = {}
        # An earlier run may have left some.
        self._some_wait = True
        self._is_closed = False
        self._job: asyncio.Future[None] | None = None
        # By folder, why its last forked job failed, until it is time for another.
        self._failures: dict[str, str] = {}

    def add(self, batch: Batch) -> None:
        days = {e.result.date: e.day for e in batch.events if isinstance(e, Settled)}
        stated: dict[dt.date, list[StatementIssued]] = {}
        for posting in batch.postings:
            if isinstance(posting, StatementIssued):
                stated.setdefault(posting.statement.date, []).append(posting)
            elif isinstance(posting, ResultSuperseded):
                date = posting.result.date
                self._prices.setdefault(date, {})[prices.key_of(posting.result)] = None
        for date, day in days.items():
            changes = {prices.key_of(each): prices.draft(self._drafts, each) for each in day}
            self._prices.setdefault(date, {}).update(changes)
        for date, statements in stated.items():
            _, lines = self._statements.setdefault(date, (batch.index, []))
            self._drafts.add(accounts.rows(statements, batch.index, self.timezone), lines)

    def add_trades(self, date: dt.date, session: trades.SessionReports, users: list[str]) -> None:
        self._trades[date] = session, users

    def is_busy(self) -> bool:
        return self._job is not None

    def prepare(self) -> bool:
        """Does a little of the work that `write` would do at once. Returns whether more is left."""
        return self._drafts.advance()

    async def finish(self) -> None:
        """Writes all that can be written."""
        while self.prepare():
            await asyncio.sleep(0)
        self.write()
        while self._job is not None:
            await asyncio.wait([self._job])

    def write(self) -> bool:
        """Whether all are stored. Doing it again, after a crash, is harmless."""
        while self.prepare():
            pass
        try:
            # First, since they are the older.
            self._move_waiting()
            self._write_into(FOLDER)
        except StorageError as error:
            if not self.trouble:
                log.error("the reports cannot be written; trading goes on", extra={"error": error})
            self.trouble = str(error)
            self._some_wait = True
            with suppress(StorageError):
                self._write_into(WAITING_FOLDER)
        else:
            self.trouble = ""
        return not (self._prices or self._statements or self._trades)

    def _move_waiting(self) -> None:
        if not self._some_wait:
            return
        if self._job is None:
            self._shelf.sweep(WAITING_FOLDER)
            self._shelf.sweep(FOLDER)
        for name in self._disk.names(WAITING_FOLDER):
            target = name.replace(WAITING_FOLDER, FOLDER, 1)
            stem, _, kind = name.rpartition("-")
            if kind == "settlement.csv":
                prices.move(self._shelf, stem, target.rpartition("-")[0])
                self._remove(name, f"{stem}-positions.csv", f"{stem}-replaced.csv")
            elif kind == "accounts.csv":
                accounts.move(self._shelf, name, target)
                self._remove(name)
            elif kind == "trades.csv":
                is_short = self._shelf.size(name) <= _FEW_BYTES
                copy = partial(self._shelf.copy, name, target)
                self._do(FOLDER, copy, is_short, partial(self._remove, name))
        self._some_wait = self._job is not None

    def _remove(self, *names: str) -> None:
        for name in names:
            self._disk.remove(name)
        self._disk.sync_folder(WAITING_FOLDER)

    def _write_into(self, folder: str) -> None:
        for date, changes in list(self._prices.items()):
            if folder == WAITING_FOLDER:
                prices.note_replaced(self._shelf, f"{folder}/{date}", changes)
            prices.write(self._shelf, f"{folder}/{date}", changes)
            del self._prices[date]
            where = {"date": date, "series": sum(map(bool, changes.values())), "folder": folder}
            log.info("wrote the settlement reports", extra=where)
        for date, (record, lines) in list(self._statements.items()):
            accounts.write(self._shelf, f"{folder}/{date}-accounts.csv", record, lines)
            del self._statements[date]
        for date in list(self._trades):
            self._write_trades(folder, date)

    def _write_trades(self, folder: str, date: dt.date) -> None:
        source = session, users = self._trades[date]

        def write() -> None:
            lines = map(PLAIN.line, trades.of_session(date, session, users, self.timezone))
            self._shelf.write(f"{folder}/{date}-trades.csv", trades.COLUMNS, lines)

        def written() -> None:
            self._some_wait |= folder == WAITING_FOLDER
            # Unless the day has had more since.
            if self._trades.get(date) is source:
                del self._trades[date]

        if self._job is None:
            self._do(folder, write, sum(map(session.count, users)) <= _FEW_REPORTS, written)

    def _do(
        self, folder: str, work: Callable[[], None], is_short: bool, then: Callable[[], None]
    ) -> None:
        """While one job runs, others are left for the `write` that follows it."""
        if self._job is not None:
            return
        if is_short:
            work()
            then()
        elif folder in self._failures:
            raise StorageError(self._failures[folder])
        else:
            self._job = self._disk.aside(work)
            self._job.add_done_callback(partial(self._finished, folder, then))

    def _finished(self, folder: str, then: Callable[[], None], job: "asyncio.Future[None]") -> None:
        self._job = None
        if job.cancelled() or self._is_closed:
            return
        try:
            job.result()
            then()
        except StorageError as error:
            self._failures[folder] = str(error)
            job.get_loop().call_later(_RETRY_S, self._failures.pop, folder, "")
        self.write()

    def close(self) -> None:
        """A job may end later, when the directory is another's."""
        self._is_closed = True
