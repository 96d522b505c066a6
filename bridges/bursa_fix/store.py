"""The bridge's durable state, in one SQLite file for all users.

Everything that is written between two calls of `commit` reaches the disk together or not at all,
and one sync covers every user. The file stays locked, so that a second bridge cannot use it. The
tables, their columns and the positions of the fields in the stored structs are a released format.
"""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Final

import msgspec

from bursa_fix.orders.order import FixOrder, FixRequest
from bursa_fix.session.output import GAP_FILLED_TYPES, ResendRange, SentMessage
from bursa_protocol.names import stable_name

# The bridge can resend the messages with this many of a user's latest sequence numbers.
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


class FixStoreError(OSError):
    """The store cannot be opened, read or written."""


@stable_name("FixUserState")
class FixUserState(msgspec.Struct, array_like=True):
    """A user's positions in its FIX session and at the exchange. Fields may only be appended."""

    # The next MsgSeqNum to receive, and the next to send.
    next_in: int = 1
    next_out: int = 1
    # The position in the exchange's reports. It is empty before the first logon.
    bookmark: str = ""
    in_flight: list[FixRequest] = []
    # The number of ExecIDs that the bridge has generated.
    executions: int = 0
    # The last few addresses from which the user has logged on, latest first.
    sources: list[str] = []
    # See `FixBlotter.near_prices`.
    near_prices: dict[str, int] = {}


class FixStore:
    """Stores each user's state, orders and sent messages. Opening it may raise FixStoreError."""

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

    def failure(self, error: Exception) -> FixStoreError:
        """Returns a FixStoreError that names the store's file and explains the error."""
        is_locked = getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_BUSY
        cause = "another bridge is using it" if is_locked else getattr(error, "strerror", None)
        return FixStoreError(f"{self.path}: {cause or error}")

    def close(self) -> None:
        self._db.close()

    def commit(self) -> None:
        self._db.commit()

    def user_state(self, user: str) -> FixUserState:
        """Returns the user's stored state, or the initial state for a new user."""
        row = self._db.execute("SELECT standing FROM users WHERE user = ?", (user,)).fetchone()
        return FixUserState() if row is None else msgspec.msgpack.decode(row[0], type=FixUserState)

    def put_user_state(self, user: str, user_state: FixUserState) -> None:
        self._db.execute("REPLACE INTO users VALUES (?, ?)", (user, _encode(user_state)))

    def orders(self, user: str) -> list[FixOrder]:
        """Returns the user's stored orders, oldest first."""
        decode = msgspec.msgpack.Decoder(FixOrder).decode
        rows = self._db.execute("SELECT state FROM orders WHERE user = ? ORDER BY number", (user,))
        return [decode(state) for (state,) in rows]

    def put_orders(self, user: str, changed: Iterable[FixOrder], forgotten: Iterable[int]) -> None:
        """Writes the changed orders, and deletes the orders whose numbers are in `forgotten`."""
        rows = [(user, order.number, _encode(order)) for order in changed]
        self._db.executemany("REPLACE INTO orders VALUES (?, ?, ?)", rows)
        keys = [(user, number) for number in forgotten]
        self._db.executemany("DELETE FROM orders WHERE user = ? AND number = ?", keys)

    def sent(self, user: str, resend: ResendRange) -> Iterator[SentMessage]:
        """Yields the stored messages in a range of sequence numbers.

        It reads one row at a time, and keeps no cursor open in between.
        """
        query = "SELECT last, messages FROM sent WHERE user = ? AND last >= ? ORDER BY last LIMIT 1"
        next_number = resend.first
        while next_number <= resend.last and (
            row := self._db.execute(query, (user, next_number)).fetchone()
        ):
            messages = msgspec.msgpack.decode(row[1], type=list[SentMessage])
            yield from (message for message in messages if next_number <= message[0] <= resend.last)
            next_number = row[0] + 1

    def put_sent(self, user: str, messages: Iterable[SentMessage]) -> None:
        """Stores the messages that can be resent as one row, and deletes rows that are too old."""
        if kept := [message for message in messages if message[1] not in GAP_FILLED_TYPES]:
            last = kept[-1][0]
            self._db.execute("INSERT INTO sent VALUES (?, ?, ?)", (user, last, _encode(kept)))
            self.drop_sent(user, last - KEPT_MESSAGES)

    def drop_sent(self, user: str, through: int = 2**63 - 1) -> None:
        """Deletes the rows of sent messages that end at or before `through`, by default all."""
        self._db.execute("DELETE FROM sent WHERE user = ? AND last <= ?", (user, through))
