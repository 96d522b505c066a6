"""Opens a bridge's SQLite files, and writes to them outside the event loop."""

import asyncio
import os
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Final, TypeVar

_T = TypeVar("_T")
_FORMAT: Final = 1
# Another process that shares the file holds its lock for one short transaction at a time.
_LOCK_TIMEOUT_S: Final = 30


def open_database(path: Path, schema: str) -> sqlite3.Connection:
    """Opens a file that only this user can read, and creates its tables if it is new.

    Readers never wait for a writer. Raises OSError if the file cannot be used.
    """
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():
            os.close(os.open(path, os.O_CREAT, 0o600))
        db = sqlite3.connect(path, _LOCK_TIMEOUT_S, check_same_thread=False)
        found = db.execute("PRAGMA user_version").fetchone()[0]
        if found > _FORMAT:
            raise sqlite3.DatabaseError("it was written by a later release of Bursa")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(f"PRAGMA journal_size_limit = {8 << 20}")
        if not found:
            db.executescript(f"BEGIN IMMEDIATE; {schema} PRAGMA user_version = {_FORMAT}; COMMIT;")
    except (OSError, sqlite3.Error) as error:
        raise OSError(f"cannot use {path}: {getattr(error, 'strerror', error)}") from None
    return db


class WriterThread:
    """Runs jobs one after another in a thread, so that a slow disk delays no client."""

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(1)

    def run(self, job: Callable[[], _T]) -> asyncio.Future[_T]:
        return asyncio.wrap_future(self._executor.submit(job))

    def close(self) -> None:
        """Waits for the jobs that are left."""
        self._executor.shutdown()
