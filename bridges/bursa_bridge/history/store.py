"""The tables of the market's history, and the queries on them.

Times are in nanoseconds, and all prices are in fine units, whatever the product's own scale. The
tables are a released format.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Final, TypeVar

import msgspec

from bursa_bridge.database import open_database
from bursa_protocol import Definition, Delisted, Side, SpreadDefinition, Trade
from bursa_protocol.candles import Candle
from bursa_protocol.message import Message, with_fine_forms
from bursa_protocol.names import name_of
from bursa_protocol.units import FINE, MAX_INT

_M = TypeVar("_M", bound=Message)

# Each length of candle, in minutes, is made of whole candles of the length before it.
CANDLE_MINUTES: Final = (1, 5, 15, 60, 1440)
# The `key` under which an adjusted series has the `Delisted` of its earlier symbol.
PREDECESSOR_KEY: Final = -1


# `events` holds updates as they were sent. Among those of one kind and symbol, `key` gives their
# order, and an update replaces an earlier one with the same key. A turnover is text, because it
# can exceed 64 bits.
_SCHEMA: Final = """
    CREATE TABLE IF NOT EXISTS trades (
        symbol TEXT, trade INTEGER, time INTEGER, qty INTEGER, price INTEGER, aggressor INTEGER,
        PRIMARY KEY (symbol, trade)
    ) WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS trades_by_time ON trades (symbol, time);
    CREATE TABLE IF NOT EXISTS candles (
        minutes INTEGER, symbol TEXT, start INTEGER, end INTEGER, open INTEGER, high INTEGER,
        low INTEGER, close INTEGER, volume INTEGER, trades INTEGER,
        turnover TEXT, bought INTEGER, bought_turnover TEXT,
        PRIMARY KEY (minutes, symbol, start)
    ) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS events (
        kind TEXT, symbol TEXT, key INTEGER, time INTEGER, message BLOB,
        PRIMARY KEY (kind, symbol, key)
    ) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS sessions (session TEXT PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS gaps (start INTEGER, end INTEGER);
    CREATE TABLE IF NOT EXISTS positions (
        part INTEGER PRIMARY KEY, identity TEXT, session TEXT, sequence INTEGER, time INTEGER
    );
"""


def flat_candle(start: int, end: int, price: int = 0) -> Candle:
    """Returns a candle without trades, all of whose prices are `price`."""
    return Candle(start, end, FINE, price, price, price, price)


def prepend_candle(whole: Candle, part: Candle) -> None:
    """Adds a candle's trades to a longer one. They must be earlier than those that it holds."""
    if not whole.trades:
        whole.high, whole.low, whole.close = part.high, part.low, part.close
    whole.open = part.open
    whole.high, whole.low = max(whole.high, part.high), min(whole.low, part.low)
    whole.volume += part.volume
    whole.trades += part.trades
    whole.turnover += part.turnover
    whole.bought += part.bought
    whole.bought_turnover += part.bought_turnover


@cache
def _decoder(kind: type[_M]) -> Callable[[bytes], _M]:
    return msgspec.msgpack.Decoder(with_fine_forms(kind)).decode


class MarketHistory:
    """Reads the history in a file. Any number of processes may do so while another one writes.

    Each query uses an index, and so takes time in proportion to its `limit`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._db = open_database(path, _SCHEMA)

    def close(self) -> None:
        self._db.close()

    def trades(self, symbol: str, limit: int, before: int = MAX_INT) -> list[Trade]:
        """Returns the latest trades of a series or spread with numbers below `before`.

        They are newest first, and busted ones are left out.
        """
        return self._select_trades(symbol, "trade < ? ORDER BY trade DESC LIMIT ?", before, limit)

    def candles(self, symbol: str, minutes: int, limit: int, before: int = MAX_INT) -> list[Candle]:
        """Returns the latest candles that start before the time `before`, oldest first."""
        rows = self._db.execute(
            "SELECT start, end, open, high, low, close, volume, trades, turnover, bought, "
            "bought_turnover FROM candles "
            "WHERE minutes = ? AND symbol = ? AND start < ? ORDER BY start DESC LIMIT ?",
            (minutes, symbol, before, limit),
        )
        return [Candle(start, end, FINE, *map(int, rest)) for start, end, *rest in rows][::-1]

    def events(self, kind: type[_M], symbol: str, limit: int) -> list[_M]:
        """Returns a symbol's latest updates of one kind, newest first.

        The kinds are `Settlement`, `SettlementRecord`, `Funding`, `Delisted`, the two definitions,
        and `News`, whose symbol is empty.
        """
        rows = self._db.execute(
            "SELECT message FROM events WHERE kind = ? AND symbol = ? AND key >= 0 "
            "ORDER BY key DESC LIMIT ?",
            (name_of(kind), symbol, limit),
        )
        return [_decoder(kind)(message) for (message,) in rows]

    def definition(self, symbol: str) -> Definition | SpreadDefinition | None:
        """Returns the last terms of a symbol, even if it is no longer listed."""
        for series in self.events(Definition, symbol, 1):
            return series
        return next(iter(self.events(SpreadDefinition, symbol, 1)), None)

    def predecessor(self, symbol: str) -> str | None:
        """Returns the symbol that a series had before it was adjusted."""
        row = self._db.execute(
            "SELECT message FROM events WHERE kind = ? AND symbol = ? AND key = ?",
            (name_of(Delisted), symbol, PREDECESSOR_KEY),
        ).fetchone()
        return _decoder(Delisted)(row[0]).symbol if row else None

    def sessions(self, limit: int) -> list[str]:
        """Returns the latest trading days as `YYYYMMDD`, newest first."""
        query = "SELECT session FROM sessions ORDER BY session DESC LIMIT ?"
        return [session for (session,) in self._db.execute(query, (limit,))]

    def gaps(self, limit: int) -> list[tuple[int, int]]:
        """Returns the start and end of the latest periods that could not be recorded."""
        query = "SELECT start, end FROM gaps ORDER BY rowid DESC LIMIT ?"
        return self._db.execute(query, (limit,)).fetchall()

    def _select_trades(self, symbol: str, condition: str, *values: int) -> list[Trade]:
        query = "SELECT time, trade, qty, price, aggressor FROM trades WHERE symbol = ? AND "
        rows = self._db.execute(query + condition, (symbol, *values))
        return [
            Trade.Fine(time, symbol, trade, qty, price, side and Side(side), 0)
            for time, trade, qty, price, side in rows
        ]
