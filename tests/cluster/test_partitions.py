import pytest

from bursa_client import RejectedError, connect, subscribe
from bursa_loadtest.cluster import free_port
from bursa_protocol import Reason
from tests.cluster.venue import REFERENCE

SYMBOLS = {"TEL08JUN": "39", "SIF108JUN": "2.9"}


def partition(root):
    return (
        f'[market]\nstandard_products = ["{root}"]\n[products.{root}]\nmargin = "100"\n'
        f'[accounts.demo2]\ncollateral = "100"\n'
        f'[feed]\ndestination = "239.255.71.1:{free_port()}"'
    )


@pytest.fixture
async def halves(venue):
    """A replicated partition with its standby, and one with a local journal."""
    tel = partition("TEL")
    leader, other = await venue.member(tel).lead(), await venue.local(partition("SIF1")).lead()
    await leader.send(REFERENCE)
    await other.send({"do": "reference", "symbol": "SIF108JUN", "price": "3"})
    return leader, await venue.member(tel).follow(leader), other


async def test_a_trader_and_a_subscriber_see_one_exchange(venue, halves):
    leader, standby, other = halves
    gateways = f"{standby.gateway},{leader.gateway};{other.gateway}"
    async with (
        connect(gateways, "demo1", venue.passwords["demo1"]) as trader,
        subscribe(f"{standby.feed},{leader.feed};{other.feed}") as feed,
    ):
        for symbol, price in SYMBOLS.items():
            await trader.buy(symbol, 1, price)
        await leader.stop()
        for symbol, price in SYMBOLS.items():
            await trader.buy(symbol, 2, price)
        await feed.sync()
        assert [feed.books[symbol].best_bid.qty for symbol in SYMBOLS] == [3, 3]
        assert [n.replica.market.users["demo1"].open_orders for n in (standby, other)] == [2, 2]
        assert await trader.cancel_all() == 4


async def test_margin_is_per_partition(venue, halves):
    leader, _, other = halves
    gateways = f"{leader.gateway};{other.gateway}"
    async with connect(gateways, "demo2", venue.passwords["demo2"]) as trader:
        for symbol, price in SYMBOLS.items():
            await trader.buy(symbol, 1, price)
            with pytest.raises(RejectedError) as refusal:
                await trader.buy(symbol, 1, price)
            assert refusal.value.report.reason is Reason.MARGIN
