"""What the bridge remembers, in one SQLite file for all users.

Whatever is written between two calls of `commit` is on the disk together or not at all, and one
sync covers every user. The file stays locked, which keeps a second bridge out.
"""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Final

import msgspec

from bursa_fix.orders.order import Order, Request
from bursa_fix.session.output import FLEETING, Resend, Sent
from bursa_protocol.names import stable_name

# Of each user's latest numbers, this many can be sent again.
KEPT_MESSAGES: Final = 5_000_000

_FORMAT: Final = 1
_SCHEMA: Final = f"""
    BEGIN EXCLUSIVE;
    CREATE TABLE IF NOT EXISTS users (user TEXT PRIMARY KEY, standing BLOB);
    CREATE TABLE IF NOT EXISTS sent (user TEXT, last INTEGER, messages BLOB, UNIQUE (user, last));
    CREATE TABLE IF NOT EXISTS orders (
        user TEXT, number INTEGER, state BLOB, PRIMARY KEY (user, number)
    ) WITHOUT ROWID;
    PRAGMA user_version = {_FORMAT};
    COMMIT;
"""
_encode: Final = msgspec.msgpack.Encoder().encode


class StoreError(OSError):
    """The store cannot be opened, read or written."""


@stable_name("FixUserState")
class FixUserState(msgspec.Struct, array_like=True):
    """Where a user stands with its client and with the exchange. Fields may only be appended."""

    next_in: int = 1
    next_out: int = 1
    bookmark: str = ""
    in_flight: list[Request] = []
    executions: int = 0
    # The last few addresses from which it has logged on.
    sources: list[str] = []
    near_prices: dict[str, int] = {}


class FixStore:
    def __init__(self, directory: Path) -> None:
        self.path = directory / "sessions.sqlite3"
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not self.path.exists():
                os.close(os.open(self.path, os.O_CREAT, 0o600))
            self._db = sqlite3.connect(self.path, timeout=0)
            for setting in ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "synchronous = FULL"):
                self._db.execute(f"PRAGMA {setting}")
            if self._db.execute("PRAGMA user_version").fetchone()[0] > _FORMAT:
                raise OSError("it was written by a later release")
            self._db.executescript(_SCHEMA)
        except (OSError, sqlite3.Error) as error:
            raise self.failure(error) from None

    def failure(self, error: Exception) -> StoreError:
        is_locked = getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_BUSY
        cause = "another bridge is using it" if is_locked else getattr(error, "strerror", None)
        return StoreError(f"{self.path}: {cause or error}")

    def close(self) -> None:
        self._db.close()

    def commit(self) -> None:
        self._db.commit()

    def standing(self, user: str) -> FixUserState:
        row = self._db.execute("SELECT standing FROM users WHERE user = ?", (user,)).fetchone()
        return FixUserState() if row is None else msgspec.msgpack.decode(row[0], type=FixUserState)

    def put_standing(self, user: str, standing: FixUserState) -> None:
        self._db.execute("REPLACE INTO users VALUES (?, ?)", (user, _encode(standing)))

    def orders(self, user: str) -> list[Order]:
        """Oldest first."""
        decode = msgspec.msgpack.Decoder(Order).decode
        rows = self._db.execute("SELECT state FROM orders WHERE user = ? ORDER BY number", (user,))
        return [decode(state) for (state,) in rows]

    def put_orders(self, user: str, changed: Iterable[Order], forgotten: Iterable[int]) -> None:
        rows = [(user, order.number, _encode(order)) for order in changed]
        self._db.executemany("REPLACE INTO orders VALUES (?, ?, ?)", rows)
        keys = [(user, number) for number in forgotten]
        self._db.executemany("DELETE FROM orders WHERE user = ? AND number = ?", keys)

    def sent(self, user: str, wanted: Resend) -> Iterator[Sent]:
        """It reads as it goes, and holds nothing open meanwhile."""
        query = "SELECT last, messages FROM sent WHERE user = ? AND last >= ? ORDER BY last LIMIT 1"
        due = wanted.first
        while due <= wanted.last and (row := self._db.execute(query, (user, due)).fetchone()):
            messages = msgspec.msgpack.decode(row[1], type=list[Sent])
            yield from (each for each in messages if due <= each[0] <= wanted.last)
            due = row[0] + 1

    def put_sent(self, user: str, messages: Iterable[Sent]) -> None:
        if kept := [each for each in messages if each[1] not in FLEETING]:
            last = kept[-1][0]
            self._db.execute("INSERT INTO sent VALUES (?, ?, ?)", (user, last, _encode(kept)))
            self.drop_sent(user, last - KEPT_MESSAGES)

    def drop_sent(self, user: str, through: int = 2**63 - 1) -> None:
        self._db.execute("DELETE FROM sent WHERE user = ? AND last <= ?", (user, through))
