"""Checks that spread trading does not confuse a client that knows nothing of spreads.

This module trades spreads while `outright_client`, which may run on another release, trades their
legs. It then compares that client's books and positions with its own.
"""

import json
from random import Random

from bursa_client import subscribe
from bursa_protocol import SpreadTrade
from tests.upgrade.outright_client import books, controlled

LEGS = ["ES24MAR", "ES24JUN", "ES24SEP"]
SPREADS = ["ES24MAR-ES24JUN", "ES24JUN-ES24SEP"]


async def keeps_books_and_positions(python, sandbox):
    """Runs the client with the interpreter `python`. The sandbox must be a new Chicago market."""
    sandbox.set_references({"ES": "4700"})
    async with controlled(python, sandbox) as request:
        await _trade_and_compare(request, sandbox)


async def _trade_and_compare(request, sandbox):
    random, matches = Random(1), []

    def note(update):
        if isinstance(update, SpreadTrade):
            matches.append(update)

    async def compare(with_positions=True):
        await feed.sync()
        followed, late, held, snapshots = json.loads(await request())
        assert followed == late == books(feed)
        # The client takes a new snapshot whenever a message does not fit its books.
        assert snapshots == 1
        nets = {f"demo2 {each.symbol}": each.net for each in await trader.positions() if each.net}
        nets |= {key.replace("demo2", "demo1"): -net for key, net in nets.items()}
        assert held == nets or not with_positions

    async with sandbox.connect("demo2") as trader, subscribe(sandbox.feed, on_update=note) as feed:
        # Two spread orders match before either leg has traded.
        await trader.buy(SPREADS[0], 2, "-1")
        await trader.sell(SPREADS[0], 2, "-1")
        await compare()
        for step in range(1, 201):
            side, qty, ticks = (
                random.choice(["buy", "sell"]),
                random.randint(1, 5),
                random.randint(-4, 4),
            )
            if step % 2:
                await trader.order(random.choice(SPREADS), side, qty, str(ticks))
            else:
                order = [random.choice(LEGS), side, qty, str(4700 + ticks)]
                assert await request(order) == b"\n"
            if step % 50 == 0:
                await compare()
        assert len({(each.implied, each.aggressor is None) for each in matches}) == 3
        # The first release ignores busts too, so its positions are not compared after this point.
        for implied in (True, False):
            sandbox.send(
                {"do": "bust", "trade": next(m.trade for m in matches if m.implied is implied)}
            )
        await compare(with_positions=False)
        sandbox.send({"do": "last_trading_day", "symbol": LEGS[0], "date": "2024-01-09"})
        sandbox.go_to("2024-01-09T09:00")
        sandbox.send({"do": "final_price", "symbol": LEGS[0], "price": "4700"})
        await feed.sync()
        assert SPREADS[0] not in feed.spreads
        followed, late, *_ = json.loads(await request())
        assert followed == late == books(feed)
