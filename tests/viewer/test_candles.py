"""The page and the export show the same candles, in a market whose day starts at 16:30."""

import asyncio
import csv

from bursa_sim import Sandbox
from bursa_web import views
from bursa_web.watcher import FeedWatcher
from tests.support.cli import run_cli
from tests.support.waiting import until

SYMBOL = "ES24MAR"


async def test_hourly_candles_start_with_the_trading_day():
    with Sandbox("2024-01-08T09:00", market="chicago", users=2) as sandbox:
        sandbox.set_references({"ES": "4700"})
        watcher = FeedWatcher(lambda: sandbox.feed)
        watching = asyncio.create_task(watcher.run())
        async with sandbox.connect("demo1") as buyer, sandbox.connect("demo2") as seller:
            for time, price in (("09:20", "4700"), ("09:40", "4701"), ("10:20", "4702")):
                sandbox.go_to(time)
                await buyer.buy(SYMBOL, 1, price)
                await seller.sell(SYMBOL, 1, price)
        await until(lambda: len(views.tape(watcher, SYMBOL)) == 3)
        watching.cancel()
        await asyncio.wait([watching])
        sandbox.stop()
        exported = run_cli("export", sandbox.directory, "candles", "--every", "1h").out

    rows = csv.DictReader(exported.splitlines())
    on_the_page = [(row[1], row[-1]) for row in views.chart(watcher, SYMBOL, 60)]
    assert [(row["time"][11:16], int(row["volume"])) for row in rows] == on_the_page
    assert on_the_page == [("08:30", 1), ("09:30", 2)]
