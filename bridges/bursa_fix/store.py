"""The bridge's durable state, in one SQLite file for all users.

Everything that is written between two calls of `commit` reaches the disk together or not at all,
and one sync covers every user. The file stays locked, so that a second bridge cannot use it. The
tables, their columns and the positions of the fields in the stored structs are a released format.

The store often shares a disk with the exchange's journal, which must never run out of space. So
when free space falls below a reserve, new messages replace old ones and the file stops growing.
"""

import logging
import shutil
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Final

import msgspec

from bursa_bridge.database import StoreError, open_database
from bursa_fix.orders.order import FixOrder, FixRequest
from bursa_fix.session.delivery import FixDelivery
from bursa_fix.session.output import SentMessage, is_stored
from bursa_protocol.names import stable_name

# The default limit on the sent messages that are kept for one user.
MAX_SENT_BYTES: Final = 256 << 20
# The reserve of free space is this much, or half of a small disk.
RESERVE_BYTES: Final = 1 << 30
# Each user may keep this much even within the reserve.
MIN_SENT_BYTES: Final = 1 << 20
# The space that a row takes in addition to its messages.
_ROW_BYTES: Final = 40
# Deleting is slow, so one call stops after this many rows or bytes.
_MAX_DELETED_ROWS: Final = 1000
_MAX_DELETED_BYTES: Final = 2 << 20
_ORDERS_PER_PAGE: Final = 256
# On macOS, a sync reaches the disk only with fullfsync. Other systems ignore that setting.
_PRAGMAS: Final = ("locking_mode = EXCLUSIVE", "synchronous = FULL", "fullfsync = ON")

# Format 2 has the tables of format 1, and needs no migration. It keys the sent messages by
# position, which equals their MsgSeqNum until the next reset.
_FORMAT: Final = 2
_SCHEMA: Final = """
    CREATE TABLE IF NOT EXISTS users (user TEXT PRIMARY KEY, standing BLOB);
    CREATE TABLE IF NOT EXISTS sent (user TEXT, last INTEGER, messages BLOB, UNIQUE (user, last));
    CREATE TABLE IF NOT EXISTS orders (
        user TEXT, number INTEGER, state BLOB, PRIMARY KEY (user, number)
    ) WITHOUT ROWID;
"""
_encode: Final = msgspec.msgpack.Encoder().encode

log = logging.getLogger("bursa.fix")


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
    # This field is unused, and only keeps its position.
    sources: list[str] = []
    # See `FixBlotter.near_prices`.
    near_prices: dict[str, int] = {}
    # This is None before the first logon, and in a store of format 1.
    delivery: FixDelivery | None = None


class FixStore:
    """Stores each user's state, orders and sent messages. Opening it may raise StoreError."""

    def __init__(self, directory: Path, max_sent_bytes: int = MAX_SENT_BYTES) -> None:
        self.path = directory / "sessions.sqlite3"
        self._max_sent_bytes = max_sent_bytes
        # Each user's limit while the disk is short of space, or None while it is not.
        self._frozen_limits: dict[str, int] | None = None
        self._db = open_database(self.path, _SCHEMA, *_PRAGMAS, version=_FORMAT, lock_timeout_s=0)
        sizes = f"SELECT user, sum(length(messages) + {_ROW_BYTES}) FROM sent GROUP BY user"
        try:
            self._sent_bytes = Counter[str](dict(self._db.execute(sizes).fetchall()))
        except sqlite3.Error as error:
            raise StoreError(self.path, error) from None

    def close(self) -> None:
        self._db.close()

    def commit(self) -> None:
        self._db.commit()

    def check_space(self) -> bool:
        """Looks at the disk's free space, and returns whether clients may still be served.

        Orders and new users need space even within the reserve. So the bridge must stop serving
        when only a quarter of it is left.
        """
        try:
            disk = shutil.disk_usage(self.path.parent)
        except OSError as error:
            raise StoreError(self.path, error) from None
        reserve = min(RESERVE_BYTES, disk.total // 2)
        if disk.free >= reserve:
            self._frozen_limits = None
        elif self._frozen_limits is None:
            self._frozen_limits = {u: max(n, MIN_SENT_BYTES) for u, n in self._sent_bytes.items()}
            log.warning("the disk is short of space", extra={"free_mib": disk.free >> 20})
        return disk.free >= reserve // 4

    def user_state(self, user: str) -> FixUserState:
        """Returns the user's stored state, or the initial state for a new user."""
        row = self._db.execute("SELECT standing FROM users WHERE user = ?", (user,)).fetchone()
        return FixUserState() if row is None else msgspec.msgpack.decode(row[0], type=FixUserState)

    def put_user_state(self, user: str, user_state: FixUserState) -> None:
        self._db.execute("REPLACE INTO users VALUES (?, ?)", (user, _encode(user_state)))

    def orders(self, user: str) -> Iterator[FixOrder]:
        """Yields the user's stored orders, oldest first. It keeps no cursor open in between."""
        decode = msgspec.msgpack.Decoder(FixOrder).decode
        query = "SELECT number, state FROM orders WHERE user = ? AND number > ? ORDER BY 1 LIMIT ?"
        last = -1
        while rows := self._db.execute(query, (user, last, _ORDERS_PER_PAGE)).fetchall():
            yield from (decode(state) for _, state in rows)
            last = rows[-1][0]

    def put_orders(self, user: str, changed: Iterable[FixOrder], forgotten: Iterable[int]) -> None:
        """Writes the changed orders, and deletes the orders whose numbers are in `forgotten`."""
        rows = [(user, order.number, _encode(order)) for order in changed]
        self._db.executemany("REPLACE INTO orders VALUES (?, ?, ?)", rows)
        keys = [(user, number) for number in forgotten]
        self._db.executemany("DELETE FROM orders WHERE user = ? AND number = ?", keys)

    def sent(self, user: str, first: int, last: int) -> Iterator[SentMessage]:
        """Yields the stored messages whose positions are from `first` to `last`.

        It reads one row at a time, and keeps no cursor open in between.
        """
        query = "SELECT last, messages FROM sent WHERE user = ? AND last >= ? ORDER BY last LIMIT 1"
        while first <= last and (row := self._db.execute(query, (user, first)).fetchone()):
            messages = msgspec.msgpack.decode(row[1], type=list[SentMessage])
            offset = row[0] - messages[-1][0]
            yield from (message for message in messages if first <= offset + message[0] <= last)
            first = row[0] + 1

    def put_sent(self, user: str, offset: int, messages: Iterable[SentMessage]) -> None:
        """Stores the messages that can be resent as one row, and deletes old rows to make room.

        A message's position is `offset` plus its MsgSeqNum.
        """
        if kept := list(filter(is_stored, messages)):
            data, limit = _encode(kept), self._max_sent_bytes
            if self._frozen_limits is not None:
                limit = min(limit, self._frozen_limits.get(user, MIN_SENT_BYTES))
            size = len(data) + _ROW_BYTES
            self._drop_sent(user, max(limit - size, 0), size)
            row = (user, offset + kept[-1][0], data)
            self._db.execute("INSERT INTO sent VALUES (?, ?, ?)", row)
            self._sent_bytes[user] += size

    def _drop_sent(self, user: str, keep_bytes: int, at_least: int) -> None:
        """Deletes a user's oldest messages, so that at most `keep_bytes` remain.

        One call deletes only a limited amount, but does not stop early before `at_least` bytes.
        """
        excess = self._sent_bytes[user] - keep_bytes
        if excess <= 0:
            return
        query = "SELECT last, length(messages) FROM sent WHERE user = ? ORDER BY last"
        through = deleted = 0
        with closing(self._db.execute(query, (user,))) as rows:
            for count, (last, size) in enumerate(rows, 1):
                through, deleted = last, deleted + size + _ROW_BYTES
                is_long = count >= _MAX_DELETED_ROWS or deleted >= _MAX_DELETED_BYTES
                if deleted >= excess or (is_long and deleted >= at_least):
                    break
        self._db.execute("DELETE FROM sent WHERE user = ? AND last <= ?", (user, through))
        self._sent_bytes[user] -= deleted
