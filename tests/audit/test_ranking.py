"""Tests the result of a contest. See exports.md#the-ranking.

One contract of TEL gains 100 lei when its price rises by 1.
"""

from contextlib import AsyncExitStack

import pytest

from tests.audit.tables import parse, pick
from tests.support.constants import TEL

ROUND = {"do": "round", "accounts": ["alices", "bobs", "carols"], "collateral": "1000000"}


class Contest:
    def __init__(self, venue, sessions):
        self.venue, self._sessions = venue, sessions

    async def trade(self, time, buyer, seller, qty, price):
        await self.venue.go_to(time)
        await self._sessions[seller].sell(TEL, qty, price)
        await self._sessions[buyer].buy(TEL, qty, price)

    async def ranking(self, *options, columns="place account profit"):
        done = await self.venue.command("export", "ranking", *options)
        assert done.code == 0, done.err
        return pick(parse(done.out), columns)


@pytest.fixture
async def contest(venue):
    """Alice has made 100 lei. Bob is long 50 at the market's price, which is 41."""
    await venue.send(ROUND)
    async with AsyncExitStack() as stack:
        names = ("alice", "bob", "carol", "dave")
        contest = Contest(
            venue, {n: await stack.enter_async_context(venue.connect(n)) for n in names}
        )
        await contest.trade("11:00", "alice", "dave", 1, "40")
        await contest.trade("12:00", "bob", "dave", 50, "41")
        await contest.trade("13:00", "dave", "alice", 1, "41")
        yield contest


FAIR = ["1 alices 100.00", "2 bobs 0.00", "2 carols 0.00"]


async def test_a_last_second_price_does_not_value_the_positions(contest):
    for buyer, seller in (("bob", "dave"), ("bob", "carol"), ("carol", "dave"), ("bob", "dave")):
        await contest.trade("16:14:59", buyer, seller, 1, "42.5")
    await contest.venue.go_to("close")
    assert await contest.ranking(columns="account profit profit_at_mark") == [
        "alices 100.00 100.00", "carols 0.00 0.00", "bobs -450.00 5910.00",
    ]  # fmt: skip


@pytest.mark.parametrize("time", ["13:00", "16:14:59", "16:29:59"])
@pytest.mark.parametrize("price", ["35", "40"])
async def test_two_accounts_cannot_pass_money_at_the_end(contest, time, price):
    await contest.trade(time, "bob", "carol", 100, price)
    await contest.venue.go_to("close")
    assert (await contest.ranking())[:2] == FAIR[:2]


async def test_a_gain_from_a_far_trade_never_counts_and_a_bust_undoes_the_loss(contest):
    await contest.trade("13:10", "bob", "carol", 10, "35")
    await contest.trade("13:20", "carol", "bob", 10, "45")
    await contest.trade("14:00", "alice", "dave", 1, "41")
    assert await contest.ranking(columns="account profit uncounted") == [
        "alices 100.00 0.00", "bobs 0.00 10000.00", "carols -10000.00 0.00",
    ]  # fmt: skip
    await contest.venue.send({"do": "bust", "trade": 4}, {"do": "bust", "trade": 5})
    assert await contest.ranking() == FAIR


async def test_a_price_that_lasts_counts_and_an_index_price_overrules_it(contest):
    await contest.trade("14:00", "carol", "dave", 1, "44")
    await contest.trade("15:00", "alice", "dave", 1, "44")
    assert await contest.ranking() == ["1 bobs 15000.00", "2 alices 100.00", "3 carols 0.00"]
    await contest.venue.send({"do": "index", "root": "TEL", "price": "43"})
    assert await contest.ranking() == ["1 bobs 10000.00", "2 alices 0.00", "3 carols -100.00"]


async def test_a_round_that_has_ended_keeps_its_result(contest):
    await contest.venue.command("admin", "end-round")
    await contest.trade("14:00", "carol", "dave", 1, "42")
    await contest.trade("15:00", "alice", "dave", 1, "42")
    assert await contest.ranking() == FAIR
    await contest.venue.go_to("2008-04-15T11:00")
    await contest.venue.command("admin", "round", "bobs", "daves", "--collateral", "500")
    assert await contest.ranking(columns="round place account profit fills") == [
        "2 1 bobs 0.00 0",
        "2 1 daves 0.00 0",
    ]
    assert await contest.ranking("--round", "1") == FAIR
    assert await contest.ranking("--date", "2008-04-14") == FAIR
    refused = await contest.venue.command("export", "ranking", "--round", "3")
    assert "the latest is 2" in refused.failure
