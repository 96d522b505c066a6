"""A program that uses the client library as a user of the first release would.

Usage: `python -m tests.upgrade.client GATEWAY FEED DIRECTORY`

It runs on one release's library and trades on another release's server. The server must be a new
sandbox at 11:00 on 2008-04-14.
"""

import asyncio
import json
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

from bursa_client import RejectedError, connect, subscribe
from bursa_protocol import Cancelled, Filled, Phase, Reason, Side, Statement, Triggered, Variation
from tests.upgrade.specimen import BURSA

TEL = "TEL08JUN"


async def admin(directory, *words):
    command = [*BURSA, "admin", directory, *words]
    await asyncio.to_thread(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)


async def next_report(session, kind):
    async for report in session:
        if isinstance(report, kind):
            return report
    raise AssertionError(f"no {kind.__name__} came")


async def trade(ana, bob):
    order = await ana.buy(TEL, 9, "39.8", display=3, tif="open")
    assert (await ana.amend(TEL, order.id, price="39.9")).price == Decimal("39.9")
    await ana.suspend(TEL, order.id)
    await ana.resume(TEL, order.id)
    await bob.sell(TEL, 1, type="market", stop="39.9")
    await bob.sell(TEL, 4, "39.9", tif="ioc")
    await next_report(bob, Triggered)
    assert (await next_report(ana, Filled)).qty == 3
    assert [each.left for each in await ana.open_orders()] == [4]
    assert [each.net for each in await bob.positions()] == [-5]
    assert [each.account for each in await ana.balances()] == ["demo1"]
    await bob.sell(TEL, 1, "41")
    assert await bob.cancel_all() == 1
    assert str((await next_report(bob, Cancelled)).cause) == "cancel_all"
    try:
        reason = await bob.buy(TEL, 1, "90")
    except RejectedError as error:
        reason = error.report.reason
    assert reason is Reason.PRICE_LIMIT
    return order


async def main(gateway, feed_address, directory):
    passwords = json.loads(Path(directory, "credentials.json").read_text())
    await admin(directory, "reference", TEL, "40")
    async with (
        asyncio.timeout(60),
        connect(gateway, "demo1", passwords["demo1"]) as ana,
        connect(gateway, "demo2", passwords["demo2"]) as bob,
        subscribe(feed_address) as feed,
    ):
        order = await trade(ana, bob)
        await admin(directory, "settlement-price", TEL, "40.1")
        await admin(directory, "clock", "2008-04-15T10:00")
        assert (await next_report(ana, Variation)).amount == 100
        assert (await next_report(ana, Statement)).balance == 100
        await feed.sync()
        async with subscribe(feed_address) as late:
            for book in (feed.books[TEL], late.books[TEL]):
                assert (book.phase, book.open_interest) == (Phase.CONTINUOUS, 5)
                assert [each.qty for each in book.orders(Side.BUY)] == [1]
                assert book.settlements[-1].price == Decimal("40.1")
        assert (await ana.cancel(TEL, order.id)).qty == 4
    for view in ("status", "series", "users", "accounts", "positions", "settlements"):
        await admin(directory, view)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
