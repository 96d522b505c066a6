"""A program that knows only outright series, for use on a market that also has spreads.

Usage: `python -m tests.upgrade.outright_client GATEWAY FEED DIRECTORY`

It trades and follows the feed as a user of the first release would. `controlled` runs it, and sends
it lines of JSON on standard input. A list is an order to send, and the answer is its rejection, if
any. For `null`, it prints its books, its positions and the number of snapshots that it has taken.
"""

import asyncio
import json
import sys
from asyncio.subprocess import PIPE
from collections import Counter
from contextlib import asynccontextmanager
from pathlib import Path

from bursa_client import RejectedError, Snapshot, connect, subscribe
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


@asynccontextmanager
async def controlled(python, sandbox):
    """Runs this program with the interpreter `python`, and yields a function that asks it."""
    copy = {"accounts": ["demo1", "demo2"], "password": sandbox.passwords["demo1"]}
    sandbox.send({"do": "user", "name": "copy", "drop_copy": True, **copy})
    arguments = ("-m", __name__, sandbox.gateway, sandbox.feed, sandbox.directory)
    old = await asyncio.create_subprocess_exec(python, *arguments, stdin=PIPE, stdout=PIPE)

    async def request(order=None):
        old.stdin.write(json.dumps(order).encode() + b"\n")
        return await old.stdout.readline()

    try:
        async with asyncio.timeout(120):
            assert await old.stdout.readline()
            yield request
    finally:
        old.stdin.close()
        await old.wait()
    assert old.returncode == 0


async def check_portfolio(trader):
    """Checks the positions that the library keeps. The first release's library keeps none."""
    actual = {each.symbol: each.net for each in await trader.positions() if each.net}
    if hasattr(trader, "portfolio"):
        assert {each.symbol: each.net for each in trader.portfolio.holdings()} == actual
        assert len(trader.portfolio.orders()) == len(await trader.open_orders())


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
                try:
                    await trader.order(*order)
                except RejectedError as error:
                    print(error, end="")
                print(flush=True)
                continue
            await feed.sync()
            # The answer to this query arrives after all earlier reports.
            await copy.balances()
            await check_portfolio(trader)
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
