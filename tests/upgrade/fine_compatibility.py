"""Checks that a product with fine prices does not confuse a client of an earlier release.

This module trades that product while `outright_client`, which may run on another release, trades a
standard one. That client must keep the standard books, and must see nothing of the fine product.
"""

import json

from tests.upgrade.outright_client import books, controlled

CONFIG = """
[market]
reduce_only_rests = true
[products.DOGE]
multiplier = 1
ticks = [{ tick = "0.00001" }]
decimals = 5
final = "operator"
spreads = true
mark_band_percent = 5
fees = { default = { maker = "-0.01%", taker = "0.05%" } }
"""
DOGE, TEL = "DOGE08JUN", "TEL08JUN"


async def sees_only_standard_products(python, sandbox):
    """Runs the client with the interpreter `python`. The sandbox must be new, and have `CONFIG`."""
    sandbox.set_references({"TEL": "40", "DOGE": "0.29501"})

    async def compare(positions):
        await feed.sync()
        followed, late, held, snapshots = json.loads(await request())
        standard = {symbol: book for symbol, book in books(feed).items() if "DOGE" not in symbol}
        assert followed == late == standard
        assert (held, snapshots) == (positions, 1)

    async with (
        controlled(python, sandbox) as request,
        sandbox.connect("demo2") as trader,
        sandbox.subscribe() as feed,
    ):
        # The old client can write this price, but it would not see the fills.
        assert b"release 0.3 or later" in await request([DOGE, "buy", 1, "0.295"])
        sandbox.send({"do": "index", "root": "DOGE", "price": "0.295012345678"})
        sandbox.send({"do": "index", "root": "TEL", "price": "40.01"})
        sandbox.send({"do": "news", "root": "TEL", "text": "An old subscriber skips this."})
        await trader.buy(DOGE, 1000, "0.29502")
        await trader.sell(DOGE, 600, "0.29502")
        await trader.buy(f"{DOGE}-DOGE08SEP", 5, "-0.00003")
        await trader.sell(TEL, 3, "40.1")
        assert await request([TEL, "buy", 2, "40.1"]) == b"\n"
        held = {f"demo1 {TEL}": 2, f"demo2 {TEL}": -2}
        await compare(held)
        assert str(feed.books[DOGE].last) == "0.29502"
        sandbox.go_to("2008-04-15T11:00")
        await compare(held)
