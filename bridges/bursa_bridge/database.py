"""Opens a bridge's SQLite files."""

import os
import sqlite3
from contextlib import ExitStack
from pathlib import Path


class StoreError(OSError):
    """A bridge's file cannot be opened, read or written. The text names the file and the cause."""

    def __init__(self, path: Path, error: Exception) -> None:
        is_locked = getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_BUSY
        cause = "another bridge is using it" if is_locked else getattr(error, "strerror", None)
        super().__init__(f"cannot use {path}: {cause or error}")


def open_database(
    path: Path, schema: str, *pragmas: str, version: int = 1, lock_timeout_s: float = 30
) -> sqlite3.Connection:
    """Opens a file that only this user can read, and runs `schema` if it is new or older.

    Several processes may share the file, and readers never wait for a writer. With the pragma
    `locking_mode = EXCLUSIVE`, the file instead stays locked until it is closed. Raises StoreError
    if the file cannot be used.
    """
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():
            os.close(os.open(path, os.O_CREAT, 0o600))
        db = sqlite3.connect(path, lock_timeout_s, check_same_thread=False)
        with ExitStack() as on_failure:
            on_failure.callback(db.close)
            for pragma in pragmas:
                db.execute(f"PRAGMA {pragma}")
            found = db.execute("PRAGMA user_version").fetchone()[0]
            if found > version:
                raise sqlite3.DatabaseError("it was written by a later release of Bursa")
            db.execute("PRAGMA journal_mode = WAL")
            db.execute(f"PRAGMA journal_size_limit = {8 << 20}")
            if found < version:
                stamp = f"PRAGMA user_version = {version};"
                db.executescript(f"BEGIN IMMEDIATE; {schema} {stamp} COMMIT;")
            on_failure.pop_all()
    except (OSError, sqlite3.Error) as error:
        raise StoreError(path, error) from None
    return db
