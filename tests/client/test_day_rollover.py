"""Clients need to do nothing when the trading day changes in a market that never closes."""

import asyncio

from bursa_protocol import Accepted, Filled, Phase
from bursa_server.config import markets
from bursa_sim import Sandbox

BTC = "BTC25JAN"
CONFIG = markets.text("crypto") + "[users.demo1]\ncancel_on_disconnect = true"


async def test_no_request_is_lost_or_repeated_and_no_order_that_should_live_is_cancelled():
    with Sandbox("2025-01-04T07:00", users=2, config=CONFIG) as sandbox:
        sandbox.set_references({"BTC": "100000"})
        async with (
            sandbox.connect("demo1", reconnect_s=0) as maker,
            sandbox.connect("demo2", reconnect_s=0) as taker,
            sandbox.subscribe() as feed,
        ):
            resting = await maker.sell(BTC, 1000, "100000", tif="open")
            await maker.buy(BTC, 1, "99000")
            reader, sent = taker.reports(), []
            for day in (4, 5, 6):
                rollover = asyncio.create_task(
                    asyncio.to_thread(sandbox.go_to, f"2025-01-0{day}T08:00")
                )
                while not rollover.done() or not sent:
                    sent += [taker.buy(BTC, 1, "99500", tif="open") for _ in range(5)]
                    await taker.drain(unanswered=5)
                await rollover
                sent.append(taker.buy(BTC, 1, "100000"))
            await asyncio.gather(*sent)
            await taker.sync()
            await maker.sync()
            reports = reader.take()
            assert [each.id for each in reports if type(each) is Accepted] == [p.id for p in sent]
            assert sum(type(each) is Filled for each in reports) == 3
            assert [(o.order, o.left) for o in maker.portfolio.orders()] == [(resting.id, 997)]
            assert len(await taker.open_orders()) == len(taker.portfolio.orders()) == len(sent) - 3
            book = feed.books[BTC]
            await feed.wait_for(lambda: book.best_ask and book.best_ask.qty == 997)
            assert (book.phase, book.best_bid.qty) == (Phase.CONTINUOUS, len(sent) - 3)
            [product] = await taker.products()
            assert (product.root, product.currency, product.timezone) == ("BTC", "USD", "UTC")
