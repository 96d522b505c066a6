"""The client library through funding, liquidation and deleveraging."""

import asyncio
from decimal import Decimal

from bursa_client import blocking
from bursa_protocol import Filled, Statement
from tests.support.constants import PASSWORD
from tests.support.perpetuals import PERP, PERPETUAL, crash, open_position, pay_funding
from tests.support.venue import names


async def test_portfolios_agree_with_the_statements(open_venue):
    venue = await open_venue(PERPETUAL)
    await open_position(venue)
    async with venue.connect() as alice, venue.connect("bob") as bob, venue.subscribe() as feed:
        book = feed.books[PERP]
        assert (book.index, book.mark, book.funding_rate) == (1000, 1000, Decimal("0.0001"))
        assert book.next_funding.isoformat() == "2008-04-14T09:00:00+00:00"
        await pay_funding(venue)
        [held] = await alice.positions()
        assert (held.funding, held.liquidation_price) == (-1, Decimal("947.4737"))
        assert alice.portfolio.profit() == -1
        await feed.sync()
        assert (book.funding_rate, book.next_funding.hour) == (None, 21)

        await crash(venue)
        await venue.go_to("17:00")
        await asyncio.gather(alice.sync(), bob.sync())
        reports, bobs = alice.reports().take(), bob.reports().take()
        assert names(reports)[:5] == [
            *("FundingPayment", "Liquidation", "Filled", "Filled", "InsurancePayment")
        ]
        fills = [each for each in reports + bobs if isinstance(each, Filled)]
        assert [f"{each.liquidity} {each.qty}" for each in fills] == [
            *("liquidation 4", "bankruptcy 6", "maker 4", "deleveraging 6")
        ]
        mine, his = (each for each in reports + bobs if isinstance(each, Statement))
        assert (mine.funding, mine.liquidation_fees, mine.insurance) == (-1, 34, 535)
        assert alice.portfolio.profit(feed) == mine.balance - mine.collateral == -1000
        assert bob.portfolio.profit(feed) == his.balance == 1501
        assert alice.portfolio.holdings() == bob.portfolio.holdings() == []


async def test_the_blocking_client(open_venue):
    venue = await open_venue(PERPETUAL)
    await open_position(venue)

    def read():
        with (
            blocking.connect(venue.gateway, "alice", PASSWORD) as alice,
            blocking.subscribe(venue.feed) as feed,
        ):
            return alice.positions(PERP)[0].liquidation_price, feed.books[PERP].funding_rate

    assert await asyncio.to_thread(read) == (Decimal("947.3685"), Decimal("0.0001"))
