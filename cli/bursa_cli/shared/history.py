"""Records the market's history for a bridge, in a process of its own.

That keeps the work of recording out of the bridge, and lets gaps be filled from the exchange's
journal, which a bridge cannot read.
"""

import asyncio
import datetime as dt
import logging
import os
import sys
from collections.abc import Iterator
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Final

from bursa_bridge.history.recorder import HistoryRecorder
from bursa_bridge.history.writer import UpdateRun
from bursa_cli.shared import network
from bursa_cli.shared.running import run, until_stopped
from bursa_protocol import mold
from bursa_server.errors import BursaError

HISTORY_FILE: Final = "market.sqlite3"
_RESTART_S: Final = 5

log = logging.getLogger("bursa.history")


async def keep_recording(path: Path, directory: Path | None, feed: str | None) -> None:
    """Records the exchange in `directory`, or else that at `feed`, until it is cancelled."""
    command = (sys.executable, "-P", "-m", __name__, path, directory or "", feed or "")
    while True:
        # The process ends when its input does, so it never outlives this one.
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            status = await process.wait()
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()
        log.warning(
            "warning: the history's recorder exited with status %s, and will restart", status
        )
        await asyncio.sleep(_RESTART_S)


def journal_updates(directory: Path, first_day: dt.date) -> Iterator[UpdateRun]:
    """Yields the feed's updates by replaying the journal, from the last snapshot before a day."""
    from bursa_server.export.history import DayRange, JournalHistory
    from bursa_server.journal.segments import LocalJournal
    from bursa_server.journal.store import replay
    from bursa_server.runtime.disk import LocalDisk

    try:
        replica = JournalHistory(directory, DayRange(first_day)).replica
        # The last record may not be durable yet, so it is left for the feed.
        for entry, _ in pairwise(LocalJournal(LocalDisk(directory)).read(replica.index)):
            for batch in replay(replica, entry).sessions:
                blocks = (mold.split(each.data)[0] for each in batch.updates)
                if messages := list(chain.from_iterable(blocks)):
                    yield (batch.session, batch.feed_sequence), messages
    except (BursaError, OSError) as error:
        log.warning("warning: cannot fill the history from the journal: %s", error)


def _record(path: str, directory: str, feed: str) -> None:
    os.nice(5)
    locate = network.locator(Path(directory) if directory else None, "feed", feed or None)
    backfill = partial(journal_updates, Path(directory)) if directory else None
    run(until_stopped([HistoryRecorder(Path(path), locate, backfill).run()], with_parent=True))


if __name__ == "__main__":
    _record(*sys.argv[1:])
