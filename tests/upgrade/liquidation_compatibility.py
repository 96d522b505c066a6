"""Checks that a client of an earlier release keeps correct positions while it is liquidated.

`outright_client`, which may run on another release, trades a perpetual and a dated future for
demo1. That account pays funding, and is then liquidated, deleveraged and bankrupt in turn.
"""

import json

from tests.upgrade.outright_client import books, controlled

CONFIG = """
[products.SOL]
multiplier = 1
ticks = [{ tick = "0.01" }]
decimals = 2
final = "operator"
margin = "5%"
maintenance_margin = "2.5%"
mark_band_percent = "0.5"
"""
BTC, SOL = "BTCPERP", "SOL25MAR"


async def keeps_positions(python, sandbox):
    """Runs the client with the interpreter `python`.

    The sandbox must be a new market of perpetuals, with three users and `CONFIG`.
    """

    def set_collateral(**money):
        sandbox.send(*({"do": "account", "name": k, "collateral": v} for k, v in money.items()))

    def give_index(**prices):
        sandbox.send(*({"do": "index", "root": k, "price": v} for k, v in prices.items()))

    async def trade(symbol, side, qty, price):
        await other.order(symbol, "sell" if side == "buy" else "buy", qty, price)
        assert await request([symbol, side, qty, price]) == b"\n"

    async def compare(time, held_by_demo1):
        sandbox.go_to(time)
        await feed.sync()
        followed, late, held, snapshots = json.loads(await request())
        assert followed == late == {s: book for s, book in books(feed).items() if "DOGE" not in s}
        assert snapshots == 1
        actual = {f"{p['account']} {p['symbol']}": p["net"] for p in sandbox.view("positions")}
        assert held == {key: net for key, net in actual.items() if net and "demo3" not in key}
        assert {key[6:]: net for key, net in held.items() if "demo1" in key} == held_by_demo1

    sandbox.set_references({"SOL": "200"})
    give_index(BTC="100000", SOL="200")
    set_collateral(demo1="1000", demo2="1000000", demo3="1000000")
    async with (
        controlled(python, sandbox) as request,
        sandbox.connect("demo2") as other,
        sandbox.connect("demo3") as bidder,
        sandbox.subscribe() as feed,
    ):
        await trade(BTC, "buy", 100, "100000")
        await trade(SOL, "buy", 40, "200")
        assert await request([SOL, "sell", 5, "250"]) == b"\n"
        await compare("16:00", {BTC: 100, SOL: 40})
        assert [each.funding for each in await other.positions() if each.symbol == BTC] == [1]

        # The exchange cancels demo1's offer, and sells as much as the two bids take.
        await bidder.buy(SOL, 25, "195")
        await bidder.buy(BTC, 30, "95000")
        give_index(BTC="94000", SOL="193")
        await compare("16:01", {BTC: 70, SOL: 15})

        # Now demo2 is bankrupt, and its short positions are closed against the two long ones.
        set_collateral(demo1="1000000", demo2="100")
        give_index(BTC="110000", SOL="200")
        await compare("16:02", {})

        # Then demo1 is bankrupt itself.
        set_collateral(demo2="1000000")
        await trade(BTC, "sell", 50, "110000")
        set_collateral(demo1="0")
        give_index(BTC="150000")
        await compare("16:03", {})

        # The client trades on, and holds the perpetual through a settlement.
        set_collateral(demo1="1000000")
        await trade(BTC, "buy", 7, "150000")
        await compare("2025-01-07T12:00", {BTC: 7})
