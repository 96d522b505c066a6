"""Writes and reads small recordings."""

import asyncio
from collections import Counter, namedtuple
from decimal import Decimal

from bursa_sim import backtest
from bursa_sim.recorded import files
from bursa_sim.recorded.builder import Source

Outcome = namedtuple("Outcome", "fills bids asks result")


def read_lines(lines, name="f"):
    """Reads lines of text as a file with that name, without touching the disk."""
    data = "\n".join(lines).encode()
    return files.read_sources([Source(name, lambda: iter([data]))], None)


# This is 17:00 in Chicago on 25 December 2023, as in `dbn.py`, in microseconds.
START_US = 1_703_545_200_000_000
BOOK_HEADER = "exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount"
TRADES_HEADER = "exchange,symbol,timestamp,local_timestamp,id,side,price,amount"


def tardis(folder, rows, symbol="XBT", exchange="test"):
    """Writes a book file and a trades file in Tardis's layout, and returns their paths.

    Each row gives the seconds after the start, a side, a price and a size. The side of a level is
    `bid` or `ask`, and that of a trade is `buy`, `sell` or `unknown`. A snapshot's rows end in `!`.
    """
    book, trades = [BOOK_HEADER], [TRADES_HEADER]
    for row in rows:
        second, side, price, size, *snapshot = row.split()
        time = START_US + int(Decimal(second) * 10**6)
        lines, field = (
            (book, str(bool(snapshot)).lower()) if side in ("bid", "ask") else (trades, 1)
        )
        lines.append(f"{exchange},{symbol},{time},{time + 900},{field},{side},{price},{size}")
    paths = [folder / "book.csv", folder / "trades.csv"]
    for path, lines in zip(paths, (book, trades), strict=True):
        path.write_text("\n".join(lines) + "\n")
    return paths


def run_orders(recorded, *orders, **options):
    """Runs a strategy that sends orders such as `1.5 buy 3 100` or `1 sell 1 market stop=99`.

    Returns its fills, the final size of each bid and of each ask level, and the result.
    """
    sides = []

    async def strategy(trader, feed):
        [book] = feed.books.values()
        try:
            for order in orders:
                second, side, qty, price, *terms = order.split()
                await asyncio.sleep(float(second) - asyncio.get_running_loop().time())
                terms = dict(term.split("=") for term in terms)
                terms |= {"type": "market"} if price == "market" else {"price": price}
                trader.order(book.symbol, side, int(qty), **terms)
            await asyncio.Event().wait()
        finally:
            for side in ("buy", "sell"):
                sizes = Counter()
                for resting in book.orders(side):
                    sizes[resting.price] += resting.qty
                sides.append([f"{qty}@{price}" for price, qty in sizes.items()])

    result = backtest({"me": strategy}, recorded=recorded, **options)
    return Outcome([f"{f.qty}@{f.price}" for f in result.fills().itertuples()], *sides, result)
