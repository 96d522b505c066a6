"""client.md mentions every public name, and its examples work."""

import asyncio
import re
from decimal import Decimal
from inspect import signature

import pytest

import bursa_client
from bursa_client import (
    Book,
    Holding,
    Portfolio,
    Reader,
    Session,
    SpreadBook,
    Subscriber,
    Terms,
    blocking,
    connect,
    subscribe,
)
from tests.support.constants import PASSWORD, TEL
from tests.support.repository import code_blocks, manual_text
from tests.support.venue import HASH

PAGE = manual_text("client.md")
RECIPES = {
    re.search(r"^(?:async )?def (\w+)", source, re.MULTILINE)[1]: source
    for source in code_blocks("client.md", "python")
}


def recipe(name):
    names = {}
    exec(RECIPES[name], names)
    return names[name]


@pytest.fixture
async def bob(venue):
    """Adds the user demo1 that the examples log in as, and gives a session of its counterparty."""
    await venue.send({"do": "user", "name": "demo1", "accounts": ["alices"], "password_hash": HASH})
    async with venue.connect("bob") as session:
        yield session


def test_every_public_name_is_on_the_page():
    kinds = (Session, Subscriber, Book, Portfolio, Reader, blocking.Session, blocking.Subscriber)
    kinds += (SpreadBook,)
    members = [name for kind in kinds for name in dir(kind)]
    options = [name for each in (connect, subscribe) for name in signature(each).parameters]
    public = {*bursa_client.__all__, *Terms.__annotations__, *Holding._fields, *members, *options}
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGE))))
    assert {name for name in public if not name.startswith("_")} <= quoted


def test_every_recipe_has_its_test():
    assert [name for name in RECIPES if f"test_{name}" not in globals()] == []


async def test_lift_the_offer(venue, bob):
    await bob.sell(TEL, 1, "39.8")
    lifting = recipe("lift_the_offer")(venue.gateway, venue.feed, PASSWORD)
    # This example runs on the standard event loop, and not on uvloop.
    assert await asyncio.to_thread(asyncio.run, lifting) == Decimal("39.8")


async def test_count_volume(venue, bob):
    saved, volumes = {"bookmark": "", "volume": 0}, []
    for _ in range(3):
        await recipe("count_volume")(venue.gateway, PASSWORD, saved)
        volumes.append(saved["volume"])
        await bob.sell(TEL, 2, "39.8")
    assert volumes == [0, 2, 4]


async def test_flatten(venue, bob):
    async with venue.connect("demo1") as trader, venue.subscribe() as feed:
        await trader.buy(TEL, 5, "39.8")
        await bob.sell(TEL, 2, "39.8")
        await bob.buy(TEL, 9, "40")
        assert await recipe("flatten")(trader, feed, TEL) == 40
        assert (trader.portfolio.orders(), trader.portfolio.holdings()) == ([], [])


async def test_fills_of_today(venue, bob):
    async with venue.connect("demo1", reconnect_s=0) as trader:
        await trader.buy(TEL, 5, "39.8", label="dip")
        await bob.sell(TEL, 2, "39.8")
        fills = await recipe("fills_of_today")(venue.gateway, PASSWORD)
        assert await trader.cancel_all() == 1
    assert fills[["label", "qty", "liquidity"]].to_numpy().tolist() == [["dip", 2, "maker"]]


async def test_bid_under_the_mark(venue, bob):
    bid = recipe("bid_under_the_mark")
    order = await asyncio.to_thread(bid, venue.gateway, venue.feed, PASSWORD)
    assert (order.price, order.label) == (Decimal("39.7"), "dip")


async def test_roll(open_venue):
    venue = await open_venue('[products.TEL]\nticks = [{ tick = "0.1" }]\nspreads = true\n')
    near, far, spread = TEL, "TEL08SEP", f"{TEL}-TEL08SEP"
    await venue.send({"do": "reference", "symbol": far, "price": "40"})
    async with (
        venue.connect("alice") as alice,
        venue.connect("bob") as bob,
        subscribe(venue.feed) as feed,
    ):
        await bob.sell(near, 3, "40")
        await alice.buy(near, 3, "40")
        await bob.buy(near, 2, "39.9")
        await bob.sell(far, 5, "40.2")
        await feed.sync()
        await recipe("roll")(alice, feed, spread)
        await alice.sync()
        assert [alice.portfolio.position(each) for each in (near, far, spread)] == [1, 2, 0]
        assert alice.portfolio.orders() == []
