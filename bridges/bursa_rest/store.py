"""Keeps each user's orders, fills and income in SQLite, with the bookmark at which they are true.

All changes gather in one transaction until `commit`. A crash loses them together with the bookmarks
that follow them, so the exchange sends those reports again. The tables and the names of the
structs' fields are a released format.
"""

import heapq
import secrets
import sqlite3
import time
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import islice, product
from pathlib import Path
from typing import Final, Generic, TypeVar

import msgspec

from bursa_bridge.database import open_database
from bursa_rest.history import page_sql
from bursa_rest.params import Page

# The most fills, income entries and finished orders that are kept for one user, in all.
KEPT_RECORDS: Final = 500_000
LISTEN_KEY_S: Final = 3600
FILLS: Final = "fills"
_PRUNE_EVERY: Final = 100
_ORDERS_PER_READ: Final = 100
_RECENT_RECORDS: Final = 100
# A bridge that has just been stopped may hold the file for a moment.
_LOCK_TIMEOUT_S: Final = 2
_PRAGMAS: Final = ("locking_mode = EXCLUSIVE", "synchronous = NORMAL")

# `list` says what a record is. `name` is an order's client order id, or the id of a fill's order.
# `serial` is the number of the user's change that last wrote the record.
_SCHEMA: Final = """
    CREATE TABLE IF NOT EXISTS records (
        user TEXT, list TEXT, symbol TEXT, id INTEGER, time INTEGER, name TEXT, is_live INTEGER,
        serial INTEGER, data BLOB,
        PRIMARY KEY (user, list, symbol, id)
    ) WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS by_time ON records (user, list, symbol, time);
    CREATE INDEX IF NOT EXISTS by_name ON records (user, name);
    CREATE INDEX IF NOT EXISTS live ON records (user, list, symbol) WHERE is_live;
    CREATE INDEX IF NOT EXISTS finished ON records (user, serial) WHERE NOT is_live;
    CREATE TABLE IF NOT EXISTS users (user TEXT PRIMARY KEY, data BLOB) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS listen_keys (
        user TEXT PRIMARY KEY, listen_key TEXT UNIQUE, expires REAL
    ) WITHOUT ROWID;
"""


class StoredRecord(msgspec.Struct, omit_defaults=True, gc=False):
    """An item in one of a user's lists. Quantities are in contracts, and times in nanoseconds."""

    symbol: str
    id: int
    time: int

    @property
    def name(self) -> str:
        return ""

    @property
    def is_live(self) -> bool:
        return False


class RestOrder(StoredRecord):
    """An order, in the API's words. `turnover` sums each fill's contracts times its price."""

    client_id: str
    side: str
    type: str
    time_in_force: str
    qty: int
    price: Decimal | None
    updated: int
    status: str = "NEW"
    trigger: Decimal | None = None
    reduce_only: bool = False
    self_trade: str = "NONE"
    filled: int = 0
    turnover: Decimal = Decimal(0)

    @property
    def name(self) -> str:
        return self.client_id

    @property
    def is_live(self) -> bool:
        return self.status in ("NEW", "PARTIALLY_FILLED")


class Fill(StoredRecord):
    """One side of a trade. A user can be on both sides, so `id` holds the trade and the side."""

    order: int
    qty: int
    price: Decimal
    fee: Decimal
    realized: Decimal
    is_maker: bool

    @staticmethod
    def id_of(trade: int, is_buy: bool) -> int:
        return 2 * trade + is_buy

    @property
    def trade(self) -> int:
        return self.id // 2

    @property
    def is_buy(self) -> bool:
        return bool(self.id % 2)

    @property
    def name(self) -> str:
        return str(self.order)


class Income(StoredRecord):
    type: str
    amount: Decimal
    trade: int | None = None


class UserState(msgspec.Struct):
    bookmark: str = ""
    # Whether reports before the bookmark were missed, and the records are not yet corrected.
    is_partial: bool = False
    serial: int = 0
    # Each position's contracts and average price, and each leverage that the user has chosen.
    positions: dict[str, tuple[int, Decimal]] = {}
    leverages: dict[str, int] = {}


_R = TypeVar("_R", bound=StoredRecord)
_encode: Final = msgspec.msgpack.Encoder().encode


class RestStore:
    """The file of one bridge. Raises StoreError if it cannot be used, or another has it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.db = open_database(path, _SCHEMA, *_PRAGMAS, lock_timeout_s=_LOCK_TIMEOUT_S)
        self._users: dict[str, UserState] = {}
        self._saved: dict[str, bytes] = {}

    def close(self) -> None:
        """Closes the file, and drops what has not been committed."""
        self.db.close()

    def user(self, user: str) -> UserState:
        """Returns a user's state. Each commit saves the changes that were made to it."""
        if user not in self._users:
            row = self.db.execute("SELECT data FROM users WHERE user = ?", (user,)).fetchone()
            state = msgspec.msgpack.decode(row[0], type=UserState) if row else UserState()
            self._users[user] = state
        return self._users[user]

    def commit(self, sync: bool = False) -> None:
        """Makes the changes survive a crash of the bridge, and with `sync` a power cut too."""
        for user, state in self._users.items():
            if (data := _encode(state)) != self._saved.get(user):
                self.db.execute("INSERT OR REPLACE INTO users VALUES (?, ?)", (user, data))
                self._saved[user] = data
        self.db.commit()
        if sync:
            self.db.execute("PRAGMA wal_checkpoint")

    def listen_key(self, user: str) -> str | None:
        query = "SELECT listen_key FROM listen_keys WHERE user = ? AND expires > ?"
        return next((key for (key,) in self.db.execute(query, (user, time.time()))), None)

    def listener(self, listen_key: str) -> str | None:
        """Returns the user who has a listen key, unless it has expired."""
        query = "SELECT user FROM listen_keys WHERE listen_key = ? AND expires > ?"
        return next((user for (user,) in self.db.execute(query, (listen_key, time.time()))), None)

    def renew_listen_key(self, user: str) -> str:
        """Extends the user's listen key, or makes one if there is none."""
        key = self.listen_key(user) or secrets.token_hex(32)
        row = (user, key, time.time() + LISTEN_KEY_S)
        self.db.execute("INSERT OR REPLACE INTO listen_keys VALUES (?, ?, ?)", row)
        self.commit()
        return key

    def delete_listen_key(self, user: str) -> None:
        self.db.execute("DELETE FROM listen_keys WHERE user = ?", (user,))
        self.commit()


class Records(Generic[_R]):
    """One of a user's lists. Every query uses an index, so its cost follows from its result."""

    def __init__(self, store: RestStore, user: str, name: str, kind: type[_R]) -> None:
        self._execute = store.db.execute
        self._state = store.user(user)
        self._key = (user, name)
        # An order is nearly always read again just after it is written, to answer its request.
        self._recent: dict[tuple[str, int], _R] = {}
        self._decode = msgspec.msgpack.Decoder(kind).decode

    def put(self, record: _R) -> None:
        serial = self._state.serial = self._state.serial + 1
        if len(self._recent) >= _RECENT_RECORDS:
            self._recent.clear()
        self._recent[record.symbol, record.id] = record
        fields = (record.symbol, record.id, record.time, record.name, record.is_live, serial)
        self._execute(
            "INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (*self._key, *fields, _encode(record)),
        )
        if not serial % _PRUNE_EVERY:
            self._execute(
                "DELETE FROM records INDEXED BY finished "
                "WHERE user = ? AND serial <= ? AND NOT is_live",
                (self._key[0], serial - KEPT_RECORDS),
            )

    def delete(self, symbol: str, id: int) -> None:
        self._recent.clear()
        query = "DELETE FROM records WHERE user = ? AND list = ? AND symbol = ? AND id = ?"
        self._execute(query, (*self._key, symbol, id))

    def delete_since(self, symbol: str, serial: int) -> None:
        self._recent.clear()
        query = "DELETE FROM records WHERE user = ? AND list = ? AND symbol = ? AND serial > ?"
        self._execute(query, (*self._key, symbol, serial))

    def get(self, symbol: str, id: int) -> _R | None:
        if recent := self._recent.get((symbol, id)):
            return recent
        rows = self._select("", "symbol = ? AND id = ?", symbol, id)
        return self._decode(rows[0][2]) if rows else None

    def named(self, name: str) -> _R | None:
        """Returns the order with a client order id. Another program may have used one twice."""
        sql = "name = ? ORDER BY symbol DESC, id DESC LIMIT 1"
        rows = self._select("INDEXED BY by_name", sql, name)
        return self._decode(rows[0][2]) if rows else None

    def is_taken(self, name: str) -> bool:
        """Returns whether an order in any of the user's lists has a client order id."""
        query = "SELECT 1 FROM records INDEXED BY by_name WHERE user = ? AND name = ? AND list != ?"
        return self._execute(query, (self._key[0], name, FILLS)).fetchone() is not None

    def page_named(self, name: str, symbol: str, page: Page) -> Iterator[_R]:
        """Yields a page of an order's fills, oldest first."""
        sql, arguments = page_sql(page, "id")
        sql = f"name = ? AND symbol = ? AND {sql}"
        yield from self._decoded(
            sorted(self._select("INDEXED BY by_name", sql, name, symbol, *arguments))
        )

    def live(self, symbol: str, limit: int, after: int = 0) -> list[_R]:
        """Returns the first live orders whose ids are above `after`."""
        sql = "symbol = ? AND is_live AND id > ? ORDER BY id LIMIT ?"
        return list(self._decoded(self._select("INDEXED BY live", sql, symbol, after, limit)))

    def each_live(self, symbol: str) -> Iterator[_R]:
        """Yields the live orders, and reads only a few at a time. The list may change meanwhile."""
        after = 0
        while orders := self.live(symbol, _ORDERS_PER_READ, after):
            after = orders[-1].id
            yield from orders

    def count_live(self, symbol: str, limit: int) -> int:
        query = (
            "SELECT count(*) FROM (SELECT 1 FROM records INDEXED BY live "
            "WHERE user = ? AND list = ? AND symbol = ? AND is_live LIMIT ?)"
        )
        return int(self._execute(query, (*self._key, symbol, limit)).fetchone()[0])

    def live_symbols(self) -> list[str]:
        query = "SELECT DISTINCT symbol FROM records WHERE user = ? AND list = ? AND is_live"
        return [symbol for (symbol,) in self._execute(query, self._key)]

    @staticmethod
    def page(lists: "list[Records[_R]]", symbols: list[str], page: Page) -> Iterator[_R]:
        """Yields a page of the records that some lists hold for some symbols, oldest first."""
        sql, arguments = page_sql(page, "id")
        index = "INDEXED BY by_time" if page.first_id is None else ""
        cursors = [
            each._cursor(index, f"symbol = ? AND {sql}", symbol, *arguments)
            for each, symbol in product(lists, symbols)
        ]
        rows = sorted(islice(heapq.merge(*cursors, reverse=page.is_latest), page.limit))
        for cursor in cursors:
            cursor.close()
        yield from lists[0]._decoded(rows) if lists else ()

    def _decoded(self, rows: Iterable[tuple[int, int, bytes]]) -> Iterator[_R]:
        return (self._decode(data) for _, _, data in rows)

    def _cursor(self, index: str, condition: str, *arguments: object) -> sqlite3.Cursor:
        query = f"SELECT time, id, data FROM records {index} WHERE user = ? AND list = ? AND "
        return self._execute(query + condition, (*self._key, *arguments))

    def _select(self, index: str, condition: str, *values: object) -> list[tuple[int, int, bytes]]:
        return self._cursor(index, condition, *values).fetchall()
