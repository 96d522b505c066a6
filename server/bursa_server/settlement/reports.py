"""Writes the daily CSV reports. See exports.md#daily-reports.

The reports are for people, who may move their folder or change its permissions, so trading never
depends on that folder. A report that cannot be written there goes to a waiting folder that belongs
to the server, and is moved later. A long report is formatted and written by a forked process, and
only one such job runs at a time.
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
from bursa_server.market.output.ledger import ResultSuperseded
from bursa_server.runtime.disk import Disk
from bursa_server.settlement import accounts, prices, trades
from bursa_server.settlement.cells import PLAIN
from bursa_server.settlement.report_files import ReportFiles

FOLDER: Final = "reports"
WAITING_FOLDER: Final = "reports-waiting"

# Up to these sizes, doing the work directly takes no longer than forking a process.
_MAX_INLINE_ROWS: Final = 500
_MAX_INLINE_BYTES: Final = 256 << 10
_RETRY_S: Final = 10
# More unwritten rows than this count as a backlog.
_MAX_HELD_ROWS: Final = 10_000

log = logging.getLogger("bursa.settlement")


class DailyReports:
    """Collects results, statements and trades in memory until they can be written to files."""

    def __init__(self, disk: Disk) -> None:
        # The error that keeps reports out of their folder, or an empty string.
        self.last_error = ""
        # The market's time zone is set here once the market has started or has been recovered.
        self.timezone = DEFAULT_TIMEZONE
        self._disk = disk
        self._files = ReportFiles(disk)
        self._prices: dict[dt.date, prices.Changes] = {}
        self._statements: dict[dt.date, list[accounts.RecordStatements]] = {}
        self._trades: dict[dt.date, tuple[trades.SessionReports, list[str]]] = {}
        # Whether the waiting folder may hold reports. An earlier run may have left some there.
        self._has_waiting = True
        self._is_closed = False
        self._may_fork = True
        self._job: asyncio.Future[None] | None = None
        # The error of each folder's last forked job, kept until it is time to try again.
        self._failures: dict[str, str] = {}

    def add(self, batch: Batch) -> None:
        """Collects the settlement results and statements of a batch that has become durable."""
        results = {
            (event.result.date, event.result.symbol): event.result
            for event in batch.events
            if isinstance(event, Settled)
        }
        issued: dict[dt.date, list[accounts.StatementPosting]] = {}
        for posting in batch.postings:
            if isinstance(posting, accounts.StatementPosting):
                issued.setdefault(posting.date, []).append(posting)
            elif isinstance(posting, ResultSuperseded):
                date = posting.result.date
                self._prices.setdefault(date, {})[prices.key_of(posting.result)] = None
        for result in results.values():
            self._prices.setdefault(result.date, {})[prices.key_of(result)] = result
        for date, statements in issued.items():
            self._statements.setdefault(date, []).append((batch.index, statements))

    def add_trades(self, date: dt.date, session: trades.SessionReports, users: list[str]) -> None:
        """Queues a day's trades report, which will be built from the reports sent to `users`."""
        self._trades[date] = session, users

    def find_price_reports(self) -> dict[dt.date, list[str]]:
        """Returns the names of each day's settlement reports, with the newest last."""
        found: dict[dt.date, list[str]] = {}
        for folder in (FOLDER, WAITING_FOLDER):
            with suppress(StorageError):
                for name in self._disk.names(folder):
                    with suppress(ValueError):
                        day = name.removeprefix(f"{folder}/").removesuffix("-settlement.csv")
                        found.setdefault(dt.date.fromisoformat(day), []).append(name)
        return found

    def is_busy(self) -> bool:
        """Returns whether a forked job is running."""
        return self._job is not None

    def has_backlog(self) -> bool:
        """Returns whether many rows of several days are waiting, as when days pass quickly."""
        rows = sum(map(prices.count_rows, self._prices.values()))
        rows += sum(map(_count_statements, self._statements.values()))
        return rows > _MAX_HELD_ROWS and len(self._prices.keys() | self._statements.keys()) > 1

    def write_without_forking(self) -> None:
        """Does all of `write` in this process. It is for a replay, while nobody trades."""
        self._may_fork = False
        try:
            self.write()
        finally:
            self._may_fork = True

    async def finish(self) -> None:
        """Writes everything that can be written, and waits for the forked jobs to end."""
        self.write()
        while self._job is not None:
            await asyncio.wait([self._job])

    def write(self) -> bool:
        """Writes the collected reports, and returns whether all of them are now on disk.

        Writing the same reports again after a crash is harmless.
        """
        try:
            # The waiting reports go first, because they are older.
            self._move_waiting()
            self._write_into(FOLDER)
        except StorageError as error:
            if not self.last_error:
                log.error("the reports cannot be written; trading goes on", extra={"error": error})
            self.last_error = str(error)
            self._has_waiting = True
            with suppress(StorageError):
                self._write_into(WAITING_FOLDER)
        else:
            self.last_error = ""
        return not (self._prices or self._statements or self._trades)

    def _move_waiting(self) -> None:
        """Moves the reports in the waiting folder to the reports' own folder."""
        if not self._has_waiting:
            return
        if self._job is None:
            self._files.remove_temporary_files(WAITING_FOLDER)
            self._files.remove_temporary_files(FOLDER)
        for name in self._disk.names(WAITING_FOLDER):
            target = name.replace(WAITING_FOLDER, FOLDER, 1)
            stem, _, kind = name.rpartition("-")
            if kind == "settlement.csv":
                target = target.rpartition("-")[0]
                self._run(
                    FOLDER,
                    partial(prices.merge, self._files, stem, target),
                    self._is_short(0, *prices.names(stem), *prices.names(target)),
                    partial(self._remove, *prices.names(stem), f"{stem}-replaced.csv"),
                )
            elif kind in accounts.COLUMNS:
                merge = partial(accounts.merge, self._files, name, target)
                is_short = self._is_short(0, name, target)
                self._run(FOLDER, merge, is_short, partial(self._remove, name))
            elif kind == "trades.csv":
                copy = partial(self._files.copy, name, target)
                self._run(FOLDER, copy, self._is_short(0, name), partial(self._remove, name))
        self._has_waiting = self._job is not None

    def _remove(self, *names: str) -> None:
        for name in names:
            self._disk.remove(name)
        self._disk.sync_folder(WAITING_FOLDER)

    def _write_into(self, folder: str) -> None:
        for write, held in (
            (self._write_prices, self._prices),
            (self._write_statements, self._statements),
            (self._write_trades, self._trades),
        ):
            for date in list(held):
                if self._job is None:
                    write(folder, date)

    def _write_prices(self, folder: str, date: dt.date) -> None:
        stem, changes = f"{folder}/{date}", dict(self._prices[date])

        def write() -> None:
            if folder == WAITING_FOLDER:
                prices.note_replaced(self._files, stem, changes)
            prices.write(self._files, stem, changes)

        def written() -> None:
            # Keep what `add` has changed in the meantime.
            held = self._prices.pop(date).items()
            if newer := {k: v for k, v in held if k not in changes or changes[k] is not v}:
                self._prices[date] = newer
            series = sum(result is not None for result in changes.values())
            details = {"date": date, "series": series, "folder": folder}
            log.info("wrote the settlement reports", extra=details)

        is_short = self._is_short(prices.count_rows(changes), *prices.names(stem))
        self._run(folder, write, is_short, written)

    def _write_statements(self, folder: str, date: dt.date) -> None:
        stem, records = f"{folder}/{date}", list(self._statements[date])

        def written() -> None:
            if newer := self._statements.pop(date)[len(records) :]:
                self._statements[date] = newer

        write = partial(accounts.write, self._files, stem, records, self.timezone)
        is_short = self._is_short(_count_statements(records), f"{stem}-accounts.csv")
        self._run(folder, write, is_short, written)

    def _write_trades(self, folder: str, date: dt.date) -> None:
        source = session, users = self._trades[date]

        def write() -> None:
            lines = map(PLAIN.line, trades.session_rows(date, session, users, self.timezone))
            self._files.write(f"{folder}/{date}-trades.csv", trades.COLUMNS, lines)

        def written() -> None:
            # Keep the entry if `add_trades` has replaced it in the meantime.
            if self._trades.get(date) is source:
                del self._trades[date]

        self._run(folder, write, self._is_short(sum(map(session.count, users))), written)

    def _is_short(self, rows: int, *names: str) -> bool:
        """Returns whether writing so many new rows, and reading these files, is quick."""
        return rows <= _MAX_INLINE_ROWS and sum(map(self._files.size, names)) <= _MAX_INLINE_BYTES

    def _run(
        self, folder: str, work: Callable[[], None], is_short: bool, on_done: Callable[[], None]
    ) -> None:
        """Runs `work` and then `on_done`. Unless the work is short, it runs in a forked process.

        Does nothing while another job is running. `write` is called when that job ends, and tries
        again.
        """
        if self._job is not None:
            return
        if is_short or not self._may_fork:
            work()
            on_done()
        elif folder in self._failures:
            raise StorageError(self._failures[folder])
        else:
            self._job = self._disk.run_in_background(work)
            self._job.add_done_callback(partial(self._on_job_done, folder, on_done))

    def _on_job_done(
        self, folder: str, on_done: Callable[[], None], job: "asyncio.Future[None]"
    ) -> None:
        self._job = None
        if job.cancelled() or self._is_closed:
            return
        self._has_waiting |= folder == WAITING_FOLDER
        try:
            job.result()
            on_done()
        except StorageError as error:
            self._failures[folder] = str(error)
            job.get_loop().call_later(_RETRY_S, self._failures.pop, folder, "")
        self.write()

    def close(self) -> None:
        """Ignores the end of a running job, because another server may own the directory then."""
        self._is_closed = True


def _count_statements(records: list[accounts.RecordStatements]) -> int:
    return sum(len(statements) for _, statements in records)
