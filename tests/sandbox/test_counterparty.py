"""One HTTP call places another user's order."""

import asyncio

import pytest

from bursa_client.admin import AdminError
from tests.support.constants import SEP, TEL


def place(venue, side, qty, price, symbol=TEL, **terms):
    order = {"symbol": symbol, "side": side, "qty": qty, "price": price}
    return venue.call("POST", "sandbox/orders", **order | terms)


async def test_an_order_fills_a_part_rests_or_is_cancelled(venue):
    async with venue.connect() as alice:
        await alice.buy(TEL, 10, "39.5")
        answer = await place(venue, "sell", 4, "39")
        assert answer == {"order": 1, "filled": 4, "average": "39.5", "left": 0}
        assert [order.left for order in await alice.open_orders()] == [6]
        assert (await place(venue, "sell", 8, "39.5"))["left"] == 2
    answer = await place(venue, "sell", 1, "41", tif="ioc")
    assert answer == {"order": 3, "filled": 0, "average": None, "left": 0}
    assert await venue.call("DELETE", "sandbox/orders") == {"cancelled": 1}
    assert await venue.view(f"book/{TEL}") == []


async def test_orders_may_overlap_and_continue_after_a_restart(venue):
    answers = await asyncio.gather(*(place(venue, "buy", 1, "39") for _ in range(4)))
    await venue.crash()
    await venue.start()
    answers.append(await place(venue, "buy", 1, "39"))
    assert sorted(answer["order"] for answer in answers) == [1, 2, 3, 4, 5]


async def test_a_spread_order_reports_the_spreads_price(venue):
    await venue.stop()
    venue.settings += "\n[products.TEL]\nspreads = true\nticks = [{tick = '0.1'}]\n"
    await venue.start()
    async with venue.connect() as alice:
        await alice.buy(f"{TEL}-{SEP}", 2, "-0.1")
        answer = await place(venue, "sell", 3, "-0.2", f"{TEL}-{SEP}")
    assert answer == {"order": 1, "filled": 2, "average": "-0.1", "left": 1}


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"symbol": "NONE"}, "NONE"),
        ({"price": "400"}, r"rejected it \(price_limit\)"),
        ({"price": "39.000001"}, r"rejected it \(tick\)"),
        ({"side": "long"}, "the choices are buy, sell"),
        ({"account": "alices"}, "account: leave it out"),
    ],
)
async def test_a_bad_order_is_refused_with_its_cause(venue, changes, error):
    with pytest.raises(AdminError, match=error):
        await place(venue, **{"side": "buy", "qty": 1, "price": "39"} | changes)
