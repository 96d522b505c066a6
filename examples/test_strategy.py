"""A strategy tested across a settlement. Run it with `pytest test_strategy.py`."""

from decimal import Decimal

import pytest

from bursa_protocol import Method, Statement

SYMBOL = "TEL08JUN"


async def buy_the_dip(trader, book, qty):
    """Buys at the best offer if that is at least 1% below the reference price."""
    offer = book.best_ask
    if offer and offer.price <= book.limits.reference * Decimal("0.99"):
        await trader.buy(book.symbol, qty, offer.price, tif="ioc")


@pytest.mark.asyncio
@pytest.mark.bursa(references={"TEL": "40"})
async def test_a_dip_bought_is_marked_at_the_close(bursa_exchange, bursa_traders, bursa_feed):
    me, seller, buyer = bursa_traders[:3]
    book = bursa_feed.books[SYMBOL]

    await seller.sell(SYMBOL, 3, "39.5")
    await bursa_feed.sync()
    await buy_the_dip(me, book, 3)

    bursa_exchange.go_to("pre-close")
    await seller.sell(SYMBOL, 1, "40.2")
    await buyer.buy(SYMBOL, 1, "40.2")
    bursa_exchange.go_to("end of day")

    await bursa_feed.wait_for(lambda: book.settlements)
    assert book.settlements[-1].price == Decimal("40.2")
    assert book.settlements[-1].method is Method.AUCTION
    statement = await anext(report async for report in me if isinstance(report, Statement))
    # Three contracts of 100 shares each gained 0.70 lei per share.
    assert statement.variation == Decimal("210.00")

    bursa_exchange.go_to("next day")
    assert [position.net for position in await me.positions()] == [3]
