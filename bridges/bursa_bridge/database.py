"""Opens a bridge's SQLite files."""

import os
import sqlite3
from pathlib import Path
from typing import Final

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
