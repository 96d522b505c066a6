"""A program that knows only outright series, for use on a market that also has spreads.

Usage: `python -m tests.upgrade.outright_client GATEWAY FEED DIRECTORY`

It trades and follows the feed as a user of the first release would. `spread_compatibility` controls
it with lines of JSON on standard input. A list is an order to send. For `null`, it prints its
books, its positions and the number of snapshots that it has taken.
"""

import asyncio
import json
import sys
from collections import Counter
from pathlib import Path

from bursa_client import Snapshot, connect, subscribe
from bursa_protocol import Filled, Side


def books(feed):
    """Returns the books as plain data, using only what every release's library provides."""
    return {
        symbol: {
            "orders": [[o.ref, str(o.price), o.qty] for side in Side for o in book.orders(side)],
            "prices": [str(each) for each in (book.open, book.high, book.low, book.last)],
            "volume": book.last and book.volume,
            "open interest": book.open_interest,
            "phase": str(book.phase),
        }
        for symbol, book in feed.books.items()
    }


async def main(gateway, feed_address, directory):
    passwords = json.loads(Path(directory, "credentials.json").read_text())
    held, received = Counter(), Counter()

    def add_up(report):
        if isinstance(report, Filled):
            qty = report.qty if report.side is Side.BUY else -report.qty
            held[f"{report.account} {report.symbol}"] += qty

    async with (
        connect(gateway, "demo1", passwords["demo1"]) as trader,
        connect(gateway, "copy", passwords["demo1"], on_report=add_up) as copy,
        subscribe(feed_address, on_update=lambda update: received.update([type(update)])) as feed,
    ):
        print(flush=True)
        while line := await asyncio.to_thread(sys.stdin.readline):
            if order := json.loads(line):
                await trader.order(*order)
                print(flush=True)
                continue
            await feed.sync()
            # The answer to this query arrives after all earlier reports.
            await copy.balances()
            async with subscribe(feed_address) as late:
                known = [
                    books(feed),
                    books(late),
                    {k: n for k, n in held.items() if n},
                    received[Snapshot],
                ]
            print(json.dumps(known), flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
