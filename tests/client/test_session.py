import asyncio
import datetime as dt
from decimal import Decimal

import pytest

from bursa_client import (
    BacklogError,
    BookmarkError,
    DisconnectedError,
    LoginError,
    RejectedError,
    connect,
)
from bursa_client.arguments import parse_addresses
from bursa_client.trading import request_sender
from bursa_protocol import CancelAll, NewOrder, Reason, Side
from tests.support.constants import PASSWORD, SEP, TEL
from tests.support.venue import HASH, names


async def test_awaiting_gives_the_answer_and_iterating_gives_every_report(venue):
    async with venue.connect() as alice, venue.connect("bob") as bob:
        order = await alice.sell(TEL, 5, Decimal("39.8"))
        assert (order.side, order.qty, order.price) == (Side.SELL, 5, Decimal("39.8"))
        await bob.order(TEL, "buy", 2, 40)
        with pytest.raises(RejectedError, match=r"tick: price 39\.85 is not a multiple") as caught:
            await alice.amend(TEL, order.id, price="39.85")
        assert caught.value.report.reason is Reason.TICK
        assert (await alice.cancel(TEL, order.id)).qty == 3
        assert [(each.symbol, each.net) for each in await alice.positions()] == [(TEL, -2)]
        assert [each.account for each in await alice.balances()] == ["alices"]
        assert (await alice.last_ids())[TEL] == order.id + 2
    assert names([report async for report in alice]) == [
        "Accepted", "Filled", "Rejected", "Cancelled",
    ]  # fmt: skip


async def test_thousands_are_pipelined_and_each_gets_its_own_answer(venue):
    async with venue.connect() as alice:
        sent = [alice.buy((TEL, SEP)[n % 2], n % 200 + 1, "39") for n in range(10_000)]
        assert alice.unanswered == 10_000
        await alice.drain()
        assert alice.unanswered == 0
        assert [(await each).qty for each in sent] == [n % 200 + 1 for n in range(10_000)]
        orders, others = await asyncio.gather(alice.open_orders(SEP), alice.open_orders())
        assert (len(orders), len(others)) == (5000, 10_000)
        assert (await alice.cancel_all(TEL), await alice.cancel_all()) == (5000, 5000)


async def test_closing_waits_for_the_answers_and_then_nothing_can_be_sent(venue):
    async with venue.connect() as alice:
        pending = alice.buy(TEL, 1, "40")
    assert (await pending).id == pending.id
    with pytest.raises(DisconnectedError):
        alice.buy(TEL, 1, "40")
    await alice.close()


async def test_giving_up_on_an_answer_harms_no_one_else_who_waits_for_it(venue):
    async with venue.connect() as alice:
        pending = alice.buy(TEL, 1, "40")
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0):
                await pending
        assert (await pending).id == pending.id


async def test_a_new_program_carries_on_with_the_ids_and_from_a_bookmark(venue):
    async with venue.connect() as first:
        await first.buy(TEL, 1, "40")
        bookmark = first.bookmark
        last = await first.buy(SEP, 2, "40")
    async with venue.connect(bookmark=bookmark) as second:
        assert (await second.buy(SEP, 3, "40")).id > last.id
    assert [report.qty async for report in second] == [2, 3]
    with pytest.raises(BookmarkError, match="ends before report 998"):
        await venue.connect(sequence=999)
    with pytest.raises(ValueError, match="not a bookmark of 1 partition"):
        venue.connect(bookmark=f"{bookmark};{bookmark}")


async def test_mistakes_are_raised_at_the_call_and_send_nothing(venue):
    async with venue.connect() as alice:
        for error, cause, call in [
            (TypeError, "float", lambda: alice.buy(TEL, 1, 39.8)),
            (TypeError, "float", lambda: alice.buy(TEL, 1.0, "40")),
            (ValueError, "4 decimals", lambda: alice.buy(TEL, 1, "39.80001")),
            (TypeError, "no 'hidden'", lambda: alice.buy(TEL, 1, "40", hidden=1)),
            (ValueError, "none of day, open", lambda: alice.buy(TEL, 1, "40", tif="gtc")),
            (TypeError, "until", lambda: alice.buy(TEL, 1, "40", until=dt.datetime(2008, 5, 1))),
            (ValueError, "none of buy, sell", lambda: alice.order(TEL, "short", 1, "40")),
            (ValueError, "longer than 32", lambda: alice.buy("X" * 2000, 1, "40")),
            (TypeError, "str", lambda: alice.cancel(TEL, "1" * 2000)),
            (OverflowError, "", lambda: alice.buy(TEL, 2**64, "40")),
        ]:
            with pytest.raises(error, match=cause or None):
                call()
        await alice.buy(TEL, 1, "40")
    assert names([report async for report in alice]) == ["Accepted"]


async def test_failures_to_connect_name_their_cause(venue):
    with pytest.raises(LoginError, match="wrong user or password"):
        await connect(venue.gateway, "alice", "wrong")
    with pytest.raises(BookmarkError, match="does not have session 20080411"):
        await venue.connect(session="20080411")
    with pytest.raises(ValueError, match="password must be at most 128"):
        await connect(venue.gateway, "alice", "x" * 129)
    with pytest.raises(DisconnectedError, match=f"cannot connect to {venue.feed}"):
        await connect(venue.feed, "alice", PASSWORD)
    await venue.crash()
    with pytest.raises(DisconnectedError, match=f"{venue.gateway}: Connection refused"):
        await venue.connect()


async def test_a_program_that_falls_behind_gets_an_error_and_can_go_on(venue):
    async with venue.connect(max_backlog=2) as alice:
        for qty in range(1, 6):
            await alice.buy(TEL, qty, "40")
        with pytest.raises(BacklogError, match="3 messages"):
            await anext(alice)
        assert (await anext(alice)).qty == 4


async def test_unanswered_requests_are_bounded(venue, monkeypatch):
    monkeypatch.setattr(request_sender, "MAX_UNANSWERED", 2)
    async with venue.connect() as alice:
        alice.buy(TEL, 1, "40")
        alice.buy(TEL, 1, "40")
        with pytest.raises(BufferError, match="drain"):
            alice.buy(TEL, 1, "40")
        await alice.drain()
        await alice.buy(TEL, 1, "40")


async def test_a_callback_that_raises_ends_the_session_with_its_error(venue):
    async with venue.connect(on_report=lambda report: 1 / 0) as alice:
        alice.buy(TEL, 1, "40")
        with pytest.raises(ZeroDivisionError):
            await alice.buy(TEL, 1, "40")


async def test_a_drop_copy_does_not_take_the_answers_of_others_for_its_own(venue):
    user = {"name": "risk", "accounts": ["alices"], "password_hash": HASH, "drop_copy": True}
    await venue.send({"do": "user", **user})
    async with venue.connect("risk") as risk, venue.connect() as alice:
        order, attempt = alice.buy(TEL, 1, "40"), risk.sell(TEL, 1, "40")
        assert order.id == attempt.id
        accepted = await order
        with pytest.raises(RejectedError, match="read-only"):
            await attempt
        assert [each.user for each in await risk.open_orders()] == ["alice"]
    assert accepted in [report async for report in risk]


def test_address_lists():
    assert parse_addresses("a:1, b:2; c:3") == [[("a", 1), ("b", 2)], [("c", 3)]]
    assert parse_addresses(["a:1", "b:2"]) == [[("a", 1), ("b", 2)]]
    with pytest.raises(ValueError, match="not an address"):
        parse_addresses("a:1,")


async def test_a_request_can_be_made_before_it_is_sent(venue):
    async with venue.connect() as alice:
        order = NewOrder(alice.next_id, TEL, Side.BUY, 2, 398_000, label="noted")
        accepted = await alice.send(order)
        assert (accepted.id, accepted.price, accepted.label) == (order.id, Decimal("39.8"), "noted")
        with pytest.raises(ValueError, match=f"id is {order.id + 1}, not {order.id}"):
            alice.send(order)
        with pytest.raises(ValueError, match="needs a symbol"):
            alice.send(CancelAll(alice.next_id, ""))
        assert (await alice.send(CancelAll(alice.next_id, TEL))).count == 1
