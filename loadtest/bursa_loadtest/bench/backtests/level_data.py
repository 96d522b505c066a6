"""Generates an L2 book and its trades, as the two CSV files that Tardis would sell."""

from pathlib import Path
from random import Random
from typing import Final, NamedTuple

TICK: Final = 0.5
_START_US: Final = 1_704_708_000_000_000
_START_TICKS: Final = 80_000
_DEPTH: Final = 50
_MEAN_GAP_US: Final = 20_000
_ARRIVAL_US: Final = 1000
_TRADE_PROBABILITY: Final = 0.1
_MAX_UPDATES_AT_ONCE: Final = 4
# The mean distance of an update from the best price, in ticks.
_MEAN_DISTANCE: Final = 5
_MAX_SIZE: Final = 60


class LevelFiles(NamedTuple):
    """The two files, and the number of rows in both together."""

    trades: Path
    book: Path
    rows: int


class _Generator:
    """A book whose spread is always one tick. A side is 1 for the bids and -1 for the asks."""

    def __init__(self) -> None:
        self.book_rows: list[str] = []
        self.trade_rows: list[str] = []
        self._rng = Random(1)
        self._time_us = _START_US
        self._best = {1: _START_TICKS, -1: _START_TICKS + 1}
        self._sizes: dict[int, int] = {}
        for side, best in self._best.items():
            for distance in range(_DEPTH):
                self._set(side, best - side * distance, self._random_size(), is_snapshot=True)

    def add_event(self) -> None:
        """Adds either a trade with its updates, or a few updates at the same time."""
        rng = self._rng
        self._time_us += 1 + int(rng.expovariate(1 / _MEAN_GAP_US))
        if rng.random() < _TRADE_PROBABILITY:
            self._trade(rng.choice((1, -1)))
            return
        for _ in range(rng.randint(1, _MAX_UPDATES_AT_ONCE)):
            side, distance = rng.choice((1, -1)), int(rng.expovariate(1 / _MEAN_DISTANCE))
            self._set(side, self._best[side] - side * (distance % _DEPTH), self._random_size())

    def _trade(self, side: int) -> None:
        """Takes from a side's best level. If that empties it, the whole book moves by a tick."""
        price = self._best[side]
        qty = min(1 + self._random_size() // 4, self._sizes[price])
        incoming = "sell" if side > 0 else "buy"
        self.trade_rows.append(self._row(len(self.trade_rows), incoming, price, qty))
        self._set(side, price, self._sizes[price] - qty)
        if not self._sizes[price]:
            self._best = {side: price - side, -side: price}
            self._set(side, price - side * _DEPTH, self._random_size())
            self._set(-side, price + side * _DEPTH, 0)
            self._set(-side, price, self._random_size())

    def _random_size(self) -> int:
        return self._rng.randint(1, _MAX_SIZE)

    def _set(self, side: int, price: int, size: int, is_snapshot: bool = False) -> None:
        self._sizes[price] = size
        flag = "true" if is_snapshot else "false"
        self.book_rows.append(self._row(flag, "bid" if side > 0 else "ask", price, size))

    def _row(self, id_or_flag: object, side: str, price: int, size: int) -> str:
        times = f"{self._time_us},{self._time_us + _ARRIVAL_US}"
        return f"bench,COIN,{times},{id_or_flag},{side},{price * TICK},{size}\n"


def write(directory: Path, rows: int) -> LevelFiles:
    """Writes files with at least this many rows. The same number always gives the same files."""
    generator = _Generator()
    while (written := len(generator.book_rows) + len(generator.trade_rows)) < rows:
        generator.add_event()
    files = LevelFiles(directory / "trades.csv", directory / "incremental_book_L2.csv", written)
    header = "exchange,symbol,timestamp,local_timestamp,{},side,price,amount\n"
    files.trades.write_text(header.format("id") + "".join(generator.trade_rows))
    files.book.write_text(header.format("is_snapshot") + "".join(generator.book_rows))
    return files
