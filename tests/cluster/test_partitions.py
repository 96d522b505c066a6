import asyncio
from contextlib import suppress

import pytest

from bursa_client import RejectedError, connect, subscribe
from bursa_loadtest.replicated.nats import free_port
from bursa_protocol import Reason
from tests.support.constants import REFERENCE
from tests.support.waiting import TIMEOUT_S

SYMBOLS = {"TEL08JUN": "39", "SIF108JUN": "2.9"}


def partition(root):
    return (
        f'[market]\nstandard_products = ["{root}"]\n[products.{root}]\nmargin = "100"\n'
        f'[accounts.demo2]\ncollateral = "100"\n'
        f'[feed]\ndestination = "239.255.71.1:{free_port()}"'
    )


@pytest.fixture
async def partitions(venue):
    """Returns the leader and standby of one partition, and a second with a local journal."""
    tel = partition("TEL")
    leader, other = await venue.member(tel).lead(), await venue.local(partition("SIF1")).lead()
    await leader.send(REFERENCE)
    await other.send({"do": "reference", "symbol": "SIF108JUN", "price": "3"})
    return leader, await venue.member(tel).follow(leader), other


async def test_a_trader_and_a_subscriber_see_one_exchange(venue, partitions):
    leader, standby, other = partitions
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


async def test_margin_is_per_partition(venue, partitions):
    leader, _, other = partitions
    gateways = f"{leader.gateway};{other.gateway}"
    async with connect(gateways, "demo2", venue.passwords["demo2"]) as trader:
        for symbol, price in SYMBOLS.items():
            await trader.buy(symbol, 1, price)
            with pytest.raises(RejectedError) as refusal:
                await trader.buy(symbol, 1, price)
            assert refusal.value.report.reason is Reason.MARGIN


async def test_a_bookmark_covers_every_partition(venue, partitions):
    leader, _, other = partitions
    login = (f"{leader.gateway};{other.gateway}", "demo1", venue.passwords["demo1"])
    async with connect(*login) as first:
        for qty in (1, 2):
            bookmark = first.bookmark
            orders = [await first.buy(symbol, qty, price) for symbol, price in SYMBOLS.items()]
    async with connect(*login, bookmark=bookmark) as second:
        pass
    assert {report async for report in second} == set(orders)


async def test_a_product_added_to_a_partition_is_found_by_a_running_trader(venue, partitions):
    leader, _, other = partitions
    async with connect(
        f"{leader.gateway};{other.gateway}", "demo1", venue.passwords["demo1"]
    ) as trader:
        with pytest.raises(RejectedError, match="not listed"):
            await trader.buy("EBS08JUN", 1, "150")
        await other.stop()
        other.configure('[market]\nstandard_products = ["SIF1", "EBS"]')
        await other.lead()
        await other.send({"do": "reference", "symbol": "EBS08JUN", "price": "150"})
        # The client asks for the routes when it reconnects, which it does in its own time.
        order = None
        async with asyncio.timeout(TIMEOUT_S):
            while order is None:
                await trader.balances()
                with suppress(RejectedError):
                    order = await trader.buy("EBS08JUN", 1, "150")
        assert order.symbol == "EBS08JUN"
