"""Kills a real server in the middle of a liquidation cascade, and compares it with another."""

import asyncio
import shutil
from contextlib import suppress

from bursa_client.admin import AdminError
from bursa_protocol import Trade
from bursa_server.engine.replica import Replica
from bursa_server.journal.segments import LocalJournal
from bursa_server.runtime.disk import LocalDisk
from bursa_sim import Sandbox
from tests.market.harness import to_snapshot

CONFIG = """
[market]
standard_products = []
[products.X]
perpetual = true
multiplier = 1
ticks = [{ tick = "1" }]
decimals = 0
max_qty = 10_000
margin = "10%"
maintenance_margin = "9%"
mark_band_percent = 50
liquidation_fee = "0.5%"
"""
# Each wave's collateral, its number of accounts, and the bid into which they are liquidated. That
# price takes the next wave down a second later. Two more accounts find no bid, and are deleveraged.
# The first wave is too large for one slice.
WAVES = [(100, 1200, 930), (150, 20, 850), (200, 5, 780)]
NAMES = [(f"{money}-{n}", money) for money, count, _ in WAVES for n in range(count)]
NAMES += [("last-1", 200), ("last-2", 200)]


async def prepare(sandbox):
    """Gives each account one contract at 1000, and then lets the price fall to 980."""
    sandbox.send(
        {"do": "index", "root": "X", "price": "1000"},
        *({"do": "account", "name": f"demo{n}", "collateral": "10000000"} for n in (1, 2)),
        *({"do": "account", "name": name, "collateral": str(money)} for name, money in NAMES),
        {"do": "user", "name": "demo1", "accounts": ["demo1", *(name for name, _ in NAMES)]},
    )
    async with sandbox.connect("demo1") as buyer, sandbox.connect("demo2") as seller:
        await seller.sell("XPERP", len(NAMES), "1000")
        await asyncio.gather(*(buyer.buy("XPERP", 1, "1000", account=name) for name, _ in NAMES))
        for _, count, bid in WAVES:
            await buyer.buy("XPERP", count, bid, account="demo1")
        await seller.sell("XPERP", 1, "980")
        await buyer.buy("XPERP", 1, "980", account="demo1")


def replay(directory):
    """Returns the market that the journal holds, and every report that it has sent."""
    replica, reports = Replica(), {}
    for entry in LocalJournal(LocalDisk(directory)).read(0):
        for session in replica.replay(entry.record).sessions:
            for user, runs in session.reports.items():
                reports.setdefault(user, bytearray()).extend(b"".join(run.data for run in runs))
    return replica.market, reports


def finish(sandbox):
    sandbox.go_to("11:01")
    views = [sandbox.view(name) for name in ("accounts", "positions", "book/XPERP")]
    sandbox.kill()
    market, reports = replay(sandbox.directory)
    return views, to_snapshot(market), reports


async def test_a_server_that_is_killed_in_a_cascade_recovers_to_the_same_state(tmp_path):
    with Sandbox("2008-04-14T11:00", users=2, config=CONFIG, directory=tmp_path / "a") as sandbox:
        await prepare(sandbox)
        unwanted = shutil.ignore_patterns("*.tmp", "*.sock")
        shutil.copytree(sandbox.directory, tmp_path / "b", ignore=unwanted)
        undisturbed = finish(sandbox)

    def kill_at_a_trade(update):
        if isinstance(update, Trade):
            sandbox.kill()

    with Sandbox("2008-04-14T11:00", directory=tmp_path / "b") as sandbox:
        # The clock allows only the first wave, so the cascade cannot be over before the kill.
        async with sandbox.subscribe(on_update=kill_at_a_trade) as feed:
            with suppress(AdminError):
                await asyncio.to_thread(sandbox.go_to, "11:00:01")
            await feed.wait_for(lambda: feed.books["XPERP"].last == WAVES[0][2])
        market, _ = replay(sandbox.directory)
        holders = sum(position.net > 0 for position in market.series["XPERP"].positions.values())
        assert len(NAMES) - WAVES[0][1] < holders <= len(NAMES)
        sandbox.start()
        assert finish(sandbox) == undisturbed

    (accounts, positions, _), *_ = undisturbed
    assert [each["equity"] for each in accounts if "last" in each["account"]] == ["0.00"] * 2
    assert {each["account"] for each in positions if each["net"]} == {"demo1", "demo2"}
