"""Opens the market's history for a bridge, and fills its gaps from the exchange's journal.

A bridge cannot read the journal itself, so this module runs as a process of its own to replay it.
That also keeps the replay's time and memory out of the bridge.
"""

import asyncio
import datetime as dt
import logging
import os
import sys
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Final

from bursa_bridge.history.recorder import Backfill
from bursa_bridge.history.writer import HistoryWriter, UpdateRun
from bursa_protocol import mold

HISTORY_FILE: Final = "market.sqlite3"
_RUNS_PER_TRANSACTION: Final = 2000

log = logging.getLogger("bursa.history")


def journal_backfill(directory: Path, path: Path) -> Backfill:
    """Returns a function that fills the history at `path` from the journal in `directory`."""
    return partial(_run_process, directory, path)


async def _run_process(directory: Path, path: Path, first_day: dt.date) -> None:
    command = (sys.executable, "-P", "-m", __name__, directory, path, str(first_day))
    process = await asyncio.create_subprocess_exec(
        *command,
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.PIPE,
        start_new_session=True,
    )
    try:
        _, errors = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if process.returncode:
        log.warning(
            "warning: cannot fill the history from the journal: %s", errors.decode().strip()
        )


def _replay(directory: Path, first_day: dt.date) -> Iterator[UpdateRun]:
    """Yields the feed's updates, from the last snapshot before a day."""
    from bursa_server.export.history import DayRange, JournalHistory
    from bursa_server.journal.segments import LocalJournal
    from bursa_server.journal.store import replay
    from bursa_server.runtime.disk import LocalDisk

    replica = JournalHistory(directory, DayRange(first_day)).replica
    # The last record may not be durable yet, so it is left for the feed.
    for entry, _ in pairwise(LocalJournal(LocalDisk(directory)).read(replica.index)):
        for batch in replay(replica, entry).sessions:
            messages = [*chain.from_iterable(mold.split(run.data)[0] for run in batch.updates)]
            if messages:
                yield (batch.session, batch.feed_sequence), messages


def _main(directory: str, path: str, first_day: str) -> None:
    from bursa_server.errors import BursaError

    os.nice(10)
    parent, writer = os.getppid(), HistoryWriter(Path(path))
    runs = _replay(Path(directory), dt.date.fromisoformat(first_day))
    try:
        while os.getppid() == parent and (some := list(islice(runs, _RUNS_PER_TRANSACTION))):
            writer.record(0, some)
    except (BursaError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    _main(*sys.argv[1:])
