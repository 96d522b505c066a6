"""Applies the feed's updates to the history, and deletes what is too old to keep."""

import datetime as dt
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Final
from zoneinfo import ZoneInfo

from bursa_bridge.history.store import (
    CANDLE_MINUTES,
    PREDECESSOR_KEY,
    MarketHistory,
    flat_candle,
    prepend_candle,
)
from bursa_protocol import Side, Update, decode_update, encode
from bursa_protocol import marketdata as m
from bursa_protocol.candles import Candle, LocalTradingDays, add_trade
from bursa_protocol.message import DAY, SECOND
from bursa_protocol.names import name_of
from bursa_protocol.units import FINE

# A session and a sequence number on the feed.
FeedPosition = tuple[str, int]
# Some consecutive encoded updates, after the position of the first of them.
UpdateRun = tuple[FeedPosition, list[bytes]]

# What is kept. See watching.md#history.
KEPT_TRADE_DAYS: Final = 30
KEPT_TRADES: Final = 1_000_000
KEPT_CANDLES: Final = 100_000
KEPT_EVENT_DAYS: Final = 3660
KEPT_NEWS: Final = 1000
# Old rows are deleted at the end of each day, and after this many trades.
_PRUNE_AFTER_TRADES: Final = 100_000
_EXPLAINED_DAYS: Final = 60
_MINUTE: Final = 60 * SECOND


class HistoryWriter(MarketHistory):
    """Writes the history. Each public method is one transaction, and may wait for the disk.

    `part` is the number of a partition, whose feed has positions of its own.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        # A power cut may lose the last transactions, but their updates are then fetched again.
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._days: LocalTradingDays | None = None
        self._trades: dict[str, list[m.Trade]] = {}
        self._unpruned_trades = 0
        # The settlement prices whose basis is still to be fetched, by symbol and date.
        self._unexplained: dict[tuple[str, dt.date], Decimal] = {}
        self._find_unexplained()

    def position(self, part: int) -> FeedPosition | None:
        """Returns the position of the next update to record, or None at the first start."""
        position = self._position(part)[0]
        return position if position[0] else None

    def resume(self, part: int, identity: int, is_rewound: bool) -> None:
        """Prepares to record an exchange's feed.

        The history is emptied if it is of another exchange, or if that exchange `is_rewound`, as
        after a restore from a backup.
        """
        with self._transaction():
            query = "SELECT identity FROM positions WHERE part = ?"
            row = self._db.execute(query, (part,)).fetchone()
            if row and (row[0] != str(identity) or is_rewound):
                for table in ("trades", "candles", "events", "sessions", "gaps", "positions"):
                    self._db.execute(f"DELETE FROM {table}")
                self._days = None
            new = (part, str(identity))
            self._db.execute("INSERT OR IGNORE INTO positions VALUES (?, ?, '', 0, 0)", new)

    def record(self, part: int, runs: Iterable[UpdateRun]) -> bool:
        """Applies the updates that are new, and notes any gap before them.

        Returns False, and applies nothing, if the history has been emptied since this partition's
        last `resume`.
        """
        with self._transaction():
            position, time = self._position(part)
            if time < 0:
                return False
            for start, messages in runs:
                end = (start[0], start[1] + len(messages))
                if end <= position:
                    continue
                new = messages[position[1] - start[1] :] if start < position else messages
                updates = [update for update in map(decode_update, new) if update is not None]
                if updates and time and start > position:
                    self._db.execute("INSERT INTO gaps VALUES (?, ?)", (time, updates[0].time))
                if start[0] != position[0]:
                    self._add_session(start[0])
                position = end
                for update in updates:
                    self._apply(update)
                    time = update.time
                    if isinstance(update, m.DayEnded):
                        position = (update.next_session, 1)
                        self._add_session(update.next_session)
            self._db.execute(
                "UPDATE positions SET session = ?, sequence = ?, time = ? WHERE part = ?",
                (*position, time, part),
            )
        return True

    def add(self, updates: Iterable[Update]) -> None:
        """Applies updates that have no position, such as a snapshot's or those of simulated days.

        A symbol's trades must come after its definition, and must rise in time and number.
        """
        with self._transaction():
            for update in updates:
                self._apply(update)

    def unexplained_days(self) -> list[dt.date]:
        """Returns the days of the settlement prices that lack their basis, oldest first."""
        return sorted({date for _, date in self._unexplained})

    def add_bases(self, records: list[m.SettlementRecord], is_last_try: bool) -> None:
        """Stores how settlement prices were found, which the feed itself does not say.

        After the last try, the prices that still lack a basis are no longer asked for.
        """
        with self._transaction():
            for record in records:
                self._add_event(record, record.symbol, record.date.toordinal())
                if self._unexplained.get((record.symbol, record.date)) == record.price:
                    del self._unexplained[record.symbol, record.date]
        if is_last_try:
            self._unexplained.clear()

    def _find_unexplained(self) -> None:
        """Finds the latest settlement prices whose basis was not fetched before a restart."""
        query = "SELECT DISTINCT symbol FROM events WHERE kind = 'Settlement'"
        for (symbol,) in self._db.execute(query).fetchall():
            records = self.events(m.SettlementRecord, symbol, _EXPLAINED_DAYS)
            explained = {(record.date, record.price) for record in records}
            for each in self.events(m.Settlement, symbol, _EXPLAINED_DAYS):
                if (each.date, each.price) not in explained:
                    self._unexplained[symbol, each.date] = each.price

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._trades = {}
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield
            self._store_trades()

    def _position(self, part: int) -> tuple[FeedPosition, int]:
        """Returns a partition's position and the time of its last update, which is -1 if none."""
        query = "SELECT session, sequence, time FROM positions WHERE part = ?"
        session, sequence, time = self._db.execute(query, (part,)).fetchone() or ("", 0, -1)
        return (session, sequence), time

    def _apply(self, update: Update) -> None:
        if isinstance(update, m.Trade | m.SpreadTrade):
            price = update.price_units * (FINE.one // update.scale.one)
            fields = (update.time, update.symbol, update.trade, update.qty, price, update.aggressor)
            self._trades.setdefault(update.symbol, []).append(m.Trade.Fine(*fields, 0))
            self._unpruned_trades += 1
            if self._unpruned_trades >= _PRUNE_AFTER_TRADES:
                self._prune(update.time)
        elif isinstance(update, m.TradeBusted):
            self._bust(update.symbol, update.trade)
        elif isinstance(update, m.Definition | m.SpreadDefinition | m.Delisted):
            self._add_event(update, update.symbol, 0)
            if isinstance(update, m.Delisted) and update.successor:
                self._add_event(update, update.successor, PREDECESSOR_KEY)
        elif isinstance(update, m.Settlement):
            self._add_event(update, update.symbol, update.date.toordinal())
            self._unexplained[update.symbol, update.date] = update.price
            self._add_session(f"{update.date:%Y%m%d}")
        elif isinstance(update, m.Funding):
            self._add_event(update, update.symbol, update.time)
        elif isinstance(update, m.News):
            query = "SELECT coalesce(max(key), 0) FROM events WHERE kind = 'News' AND symbol = ''"
            number = self._db.execute(query).fetchone()[0] + 1
            self._add_event(update, "", number)
            query = "DELETE FROM events WHERE kind = 'News' AND symbol = '' AND key <= ?"
            self._db.execute(query, (number - KEPT_NEWS,))
        elif isinstance(update, m.DayEnded):
            self._prune(update.time)

    def _add_event(self, update: Update | m.SettlementRecord, symbol: str, key: int) -> None:
        row = (name_of(update.kind), symbol, key, update.time, encode(update))
        self._db.execute("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?)", row)

    def _add_session(self, session: str) -> None:
        self._db.execute("INSERT OR IGNORE INTO sessions VALUES (?)", (session,))

    def _trading_days(self) -> LocalTradingDays:
        """Returns the exchange's trading days, which every definition gives."""
        if self._days is None:
            query = "SELECT symbol FROM events WHERE kind = 'Definition' LIMIT 1"
            row = self._db.execute(query).fetchone()
            if row is None:
                return LocalTradingDays(dt.UTC, dt.time())
            [found] = self.events(m.Definition, row[0], 1)
            self._days = LocalTradingDays(ZoneInfo(found.timezone), found.day_starts)
        return self._days

    def _store_trades(self) -> None:
        """Writes the trades that `_apply` has gathered, and adds them to the candles."""
        by_symbol, self._trades = self._trades, {}
        for symbol, trades in by_symbol.items():
            rows = [(symbol, t.trade, t.time, t.qty, t.price_units, t.aggressor) for t in trades]
            self._db.executemany("INSERT OR REPLACE INTO trades VALUES (?, ?, ?, ?, ?, ?)", rows)
            days = self._trading_days()
            for minutes in CANDLE_MINUTES:
                candles = self.candles(symbol, minutes, 1, trades[0].time + 1)
                for trade in trades:
                    add_trade(candles, days, minutes * _MINUTE, trade)
                    _add_turnover(candles[-1], trade.qty, trade.price_units, trade.aggressor)
                self._put_candles(symbol, minutes, candles)

    def _put_candles(self, symbol: str, minutes: int, candles: list[Candle]) -> None:
        self._db.executemany(
            f"INSERT OR REPLACE INTO candles VALUES ({', '.join('?' * 13)})",
            [
                (
                    *(minutes, symbol, c.start, c.end, c.open, c.high, c.low, c.close),
                    *(c.volume, c.trades, str(c.turnover), c.bought, str(c.bought_turnover)),
                )
                for c in candles
            ],
        )

    def _bust(self, leg: str, number: int) -> None:
        """Deletes a trade. A spread's trade has the number of its near leg's, and goes with it."""
        self._store_trades()
        query = "SELECT symbol FROM events WHERE kind = 'SpreadDefinition' AND symbol GLOB ?"
        for symbol in [leg, *(name for (name,) in self._db.execute(query, (f"{leg}-*",)))]:
            for trade in self.trades(symbol, 1, number + 1):
                if trade.trade == number:
                    query = "DELETE FROM trades WHERE symbol = ? AND trade = ?"
                    self._db.execute(query, (symbol, number))
                    self._rebuild_candles(symbol, trade.time)

    def _rebuild_candles(self, symbol: str, time: int) -> None:
        """Rebuilds the candle of each length that holds `time`, from the next shorter ones."""
        shorter = 0
        for minutes in CANDLE_MINUTES:
            for candle in self.candles(symbol, minutes, 1, time + 1):
                self._db.execute(
                    "DELETE FROM candles WHERE (minutes, symbol, start) = (?, ?, ?)",
                    (minutes, symbol, candle.start),
                )
                rebuilt = flat_candle(candle.start, candle.end)
                for part in reversed(self._parts(symbol, shorter, candle)):
                    prepend_candle(rebuilt, part)
                if rebuilt.trades:
                    self._put_candles(symbol, minutes, [rebuilt])
            shorter = minutes

    def _parts(self, symbol: str, minutes: int, whole: Candle) -> list[Candle]:
        """Returns the shorter candles within a candle, or one for each trade if `minutes` is 0."""
        if minutes:
            most = (whole.end - whole.start) // (minutes * _MINUTE) + 1
            found = self.candles(symbol, minutes, most, whole.end)
            return [candle for candle in found if candle.start >= whole.start]
        query = (
            "SELECT price, qty, aggressor FROM trades "
            "WHERE symbol = ? AND time >= ? AND time < ? ORDER BY time, trade"
        )
        parts = []
        for price, qty, aggressor in self._db.execute(query, (symbol, whole.start, whole.end)):
            parts.append(Candle(whole.start, whole.end, FINE, price, price, price, price, qty, 1))
            _add_turnover(parts[-1], qty, price, aggressor)
        return parts

    def _prune(self, now: int) -> None:
        self._store_trades()
        self._unpruned_trades = 0
        execute = self._db.execute
        query = "SELECT DISTINCT symbol FROM candles WHERE minutes = ?"
        for (symbol,) in execute(query, (CANDLE_MINUTES[-1],)).fetchall():
            oldest = now - KEPT_TRADE_DAYS * DAY
            execute("DELETE FROM trades WHERE symbol = ? AND time < ?", (symbol, oldest))
            for latest in self.trades(symbol, 1):
                first = latest.trade - KEPT_TRADES
                execute("DELETE FROM trades WHERE symbol = ? AND trade <= ?", (symbol, first))
            for minutes in CANDLE_MINUTES:
                key = (minutes, symbol, max(now - KEPT_CANDLES * minutes * _MINUTE, 0))
                execute("DELETE FROM candles WHERE minutes = ? AND symbol = ? AND start < ?", key)
        oldest = now - KEPT_EVENT_DAYS * DAY
        execute("DELETE FROM events WHERE time BETWEEN 1 AND ?", (oldest,))


def _add_turnover(candle: Candle, qty: int, price: int, aggressor: int | None) -> None:
    candle.turnover += qty * price
    if aggressor == Side.BUY:
        candle.bought += qty
        candle.bought_turnover += qty * price
