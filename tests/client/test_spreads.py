"""Spreads through a real server: books, fills, positions, and the order of requests."""

import asyncio
from decimal import Decimal

import pytest

from bursa_client import Level, blocking, connect
from bursa_protocol import Accepted, Filled, NewOrder, Phase, Side, SpreadFilled, decode_report
from bursa_sim import Sandbox
from tests.support.constants import PASSWORD, SEP, TEL
from tests.support.venue import HASH

SPREAD = f"{TEL}-{SEP}"
SPREADS = '[products.TEL]\nticks = [{ tick = "0.1" }]\nspreads = true\n'


@pytest.fixture
async def venue(open_venue):
    return await open_venue(SPREADS)


def figures(feed):
    return [
        (book.bids(), book.asks(), book.implied_bid, book.implied_ask, book.last, book.volume)
        for book in (feed.books[TEL], feed.books[SEP], feed.spreads[SPREAD])
    ]


async def test_books_hold_implied_prices_apart_and_a_late_subscriber_gets_the_same(venue):
    async with venue.connect() as alice, venue.subscribe() as feed:
        spread = feed.spreads[SPREAD]
        assert (list(feed.books), spread.near, spread.far) == ([TEL, SEP], *feed.books.values())
        assert (spread.limits.low, spread.limits.reference, spread.limits.high) == (-12, 0, 12)
        await alice.buy(TEL, 3, "39.9")
        await alice.sell(SPREAD, 5, "-0.2")
        await alice.buy(SPREAD, 1, "0")
        await feed.sync()
        assert figures(feed) == [
            ([Level(Decimal("39.9"), 3, 1)], [], None, None, None, 1),
            ([], [], Level(Decimal("40.1"), 3, 0), None, None, 1),
            ([], [Level(Decimal("-0.2"), 4, 1)], None, None, Decimal("-0.2"), 1),
        ]
        assert str(spread.far).endswith("implied bid 3 at 40.100")
        assert spread.round(-0.25, "buy") == Decimal("-0.3")
        async with venue.subscribe() as late:
            assert figures(late) == figures(feed)
        await venue.send({"do": "bust", "trade": 1}, {"do": "halt", "symbol": SEP})
        await feed.sync()
        assert (spread.phase, spread.asks(), spread.far.implied_bid) == (Phase.HALTED, [], None)
        assert [each.volume for each in (spread, spread.near, spread.far)] == [0, 0, 0]
        await venue.send({"do": "last_trading_day", "symbol": TEL, "date": "2008-04-14"})
        await venue.go_to("2008-04-14T12:00")
        await venue.send({"do": "final_price", "symbol": TEL, "price": "40"})
        await feed.sync()
        assert (dict(feed.spreads), spread.stale) == ({}, True)


async def test_a_fill_reaches_its_owner_and_a_drop_copy_and_outlives_a_crash(venue):
    copy = {"accounts": ["alices"], "password_hash": HASH, "drop_copy": True}
    await venue.send({"do": "user", "name": "copy", **copy})
    async with venue.connect() as alice, venue.connect("bob") as bob, venue.connect("copy") as copy:
        order = await alice.buy(SPREAD, 5, "-0.5", label="roll")
        await venue.crash()
        await venue.start()
        await bob.sell(TEL, 2, "40")
        await bob.buy(SEP, 2, "40.6")
        for session in (alice, copy):
            await session.sync()
            _, near, far, fill = session.reports().take()
            assert [(type(each), each.symbol, each.side) for each in (near, far, fill)] == [
                (Filled, TEL, Side.BUY),
                (Filled, SEP, Side.SELL),
                (SpreadFilled, SPREAD, Side.BUY),
            ]
            prices = (fill.price, fill.near_price, fill.far_price)
            assert prices == (Decimal("-0.5"), 40, Decimal("40.5"))
            assert [(each.symbol, each.left) for each in session.portfolio.orders()] == [
                (SPREAD, 3)
            ]
            assert [session.portfolio.position(each) for each in (TEL, SEP, SPREAD)] == [2, -2, 0]
        async with venue.connect(observe=True) as observer:
            [live] = await observer.open_orders(SPREAD)
            assert (live.order, live.average, live.label) == (order.id, Decimal("-0.5"), "roll")


async def test_a_legs_fill_leaves_an_order_of_that_leg_with_the_same_id_alone(venue):
    raw = await venue.log_in()
    raw.send(NewOrder(1, TEL, Side.BUY, 9, 350_000), NewOrder(1, SPREAD, Side.BUY, 1, 0))
    await raw.payloads(2)
    async with venue.connect(observe=True) as alice, venue.connect("bob") as bob:
        await bob.sell(SPREAD, 1, "0")
        await alice.sync()
        assert [(each.symbol, each.left) for each in alice.portfolio.orders()] == [(TEL, 9)]


async def test_requests_in_a_spread_and_its_legs_keep_their_order(venue):
    assert SPREAD in venue.server.gateway.engine.symbol_queues
    terms = [(SPREAD, Side.BUY, 0), (TEL, Side.SELL, 400_000), (SEP, Side.BUY, 400_000)] * 50
    raw = await venue.log_in()
    raw.send(*(NewOrder(id, s, side, 1, price) for id, (s, side, price) in enumerate(terms, 1)))
    reports = list(map(decode_report, await raw.payloads(50 * 8)))
    assert [each.id for each in reports if isinstance(each, Accepted)] == list(range(1, 151))
    assert [each.order for each in reports if isinstance(each, SpreadFilled)] == [*range(1, 151, 3)]


async def test_whoever_sweeps_implied_orders_pays_for_the_work(open_venue):
    venue = await open_venue(f"users.alice.max_requests_per_second = 1000\n{SPREADS}max_qty = 999")
    async with venue.connect("bob") as bob:
        await bob.sell(TEL, 999, "40", display=1)
        await bob.buy(SEP, 999, "40")
    raw = await venue.log_in()
    raw.send(NewOrder(1, SPREAD, Side.BUY, 999, 0), NewOrder(2, SPREAD, Side.BUY, 1, 0))
    await raw.payloads(1 + 3 * 999)
    engine = venue.server.gateway.engine
    assert engine.free_capacity("alice") == 0 < engine.free_capacity("bob")


async def test_a_spread_goes_to_the_partition_of_its_legs(venue):
    with Sandbox(market="crypto", users=1) as first:
        user = {"accounts": ["demo1"], "password_hash": HASH}
        first.send({"do": "user", "name": "alice", **user})
        async with connect(f"{first.gateway};{venue.gateway}", "alice", PASSWORD) as alice:
            assert (await alice.buy(SPREAD, 1, "0")).account == "alices"


async def test_the_blocking_interface_has_spreads_too(venue):
    def look():
        with blocking.subscribe(venue.feed) as feed:
            return feed.spreads[SPREAD].far.symbol

    assert await asyncio.to_thread(look) == SEP
