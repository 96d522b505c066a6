"""Each kind of order and operator action, as a trader and a subscriber see it."""

import datetime as dt
from decimal import Decimal

import pytest

from bursa_client import RejectedError
from bursa_protocol import OrderState, Phase
from tests.support.constants import SEP, TEL
from tests.support.traffic import queue_in, queue_of
from tests.support.venue import HASH

_SHOWN = ("qty", "price", "cause", "reason", "phase", "method", "amount", "contracts")


def describe(message):
    values = (getattr(message, name, None) for name in _SHOWN)
    return " ".join([type(message).__name__, *(str(v) for v in values if v is not None)])


class Recorder:
    """Records Alice's reports and the feed's updates. Bob is her counterparty."""

    def __init__(self, venue):
        self.venue = venue
        self.reports, self.updates = [], []

    async def seen(self, symbol=TEL):
        """Returns Alice's reports and the series' updates since the last call."""
        await self.alice.balances()
        await self.feed.sync()
        if symbol in self.feed.books:
            assert queue_of(self.feed.books[symbol]) == queue_in(
                await self.venue.view(f"book/{symbol}")
            )
        reports = ", ".join(map(describe, self.reports))
        updates = ", ".join(describe(u) for u in self.updates if getattr(u, "symbol", "") == symbol)
        self.reports.clear()
        self.updates.clear()
        return reports, updates

    async def operate(self, do, **fields):
        await self.venue.send({"do": do, **fields})


@pytest.fixture
async def recorder(venue):
    """Bob offers 2 at 40 and 2 at 40.1."""
    recorder = Recorder(venue)
    async with (
        venue.connect(on_report=recorder.reports.append) as recorder.alice,
        venue.connect("bob") as recorder.bob,
        venue.subscribe(on_update=recorder.updates.append) as recorder.feed,
    ):
        await recorder.bob.sell(TEL, 2, "40")
        await recorder.bob.sell(TEL, 2, "40.1")
        await recorder.seen()
        yield recorder


async def test_orders_that_trade_on_arrival(recorder):
    alice = recorder.alice
    await alice.buy(TEL, 5, "40.1", tif="fok")
    assert await recorder.seen() == ("Accepted 5 40.1, Cancelled 5 unfilled", "")
    await alice.buy(TEL, 1, type="unpriced")
    assert await recorder.seen() == (
        "Accepted 1 40, Filled 1 40",
        "Trade 1 40, OrderResized 1, OpenInterest 1",
    )
    await alice.buy(TEL, 2, "40", tif="ioc")
    assert await recorder.seen() == (
        "Accepted 2 40, Filled 1 40, Cancelled 1 unfilled",
        "Trade 1 40, OrderRemoved, OpenInterest 2",
    )
    await alice.buy(TEL, 3, type="market")
    assert await recorder.seen() == (
        "Accepted 3, Filled 2 40.1, Converted 40.1",
        "Trade 2 40.1, OrderRemoved, OrderAdded 1 40.1, OpenInterest 4",
    )
    with pytest.raises(RejectedError, match="no_liquidity"):
        await alice.buy(TEL, 1, type="market")


async def test_iceberg_and_post_only(recorder):
    with pytest.raises(RejectedError, match="would_trade"):
        await recorder.alice.buy(TEL, 1, "40", post_only=True)
    await recorder.alice.buy(TEL, 9, "39", display=2, post_only=True)
    await recorder.bob.sell(TEL, 2, "39")
    assert await recorder.seen() == (
        "Rejected would_trade, Accepted 9 39, Filled 2 39",
        "OrderAdded 2 39, Trade 2 39, OrderRemoved, OrderAdded 2 39, OpenInterest 2",
    )


async def test_stop_and_if_touched_orders_wait_unseen(recorder):
    alice = recorder.alice
    await alice.buy(TEL, 1, type="market", stop="40")
    await alice.sell(TEL, 1, "41", touch="40")
    assert await recorder.seen() == ("Accepted 1, Accepted 1 41", "")
    waiting = [(each.state, each.stop, each.touch) for each in await alice.open_orders()]
    assert waiting == [(OrderState.WAITING, 40, None), (OrderState.WAITING, None, 40)]
    await recorder.bob.buy(TEL, 1, "40")
    assert await recorder.seen() == (
        "Triggered, Filled 1 40, Triggered",
        "Trade 1 40, OrderResized 1, Trade 1 40, OrderRemoved, OrderAdded 1 41, OpenInterest 1",
    )


async def test_amend_suspend_resume_and_self_trade_prevention(recorder):
    alice = recorder.alice
    order = await alice.buy(TEL, 5, "39")
    assert (await alice.amend(TEL, order.id, qty=4)).ref == order.ref
    await alice.amend(TEL, order.id, price="39.5")
    await alice.suspend(TEL, order.id)
    resumed = await alice.resume(TEL, order.id)
    assert await recorder.seen() == (
        "Accepted 5 39, Amended 4 39, Amended 4 39.5, Suspended request, Resumed",
        "OrderAdded 5 39, OrderResized 4, OrderRemoved, OrderAdded 4 39.5, OrderRemoved, "
        "OrderAdded 4 39.5",
    )
    assert queue_of(recorder.feed.books[TEL])[0][3] == resumed.ref
    await alice.sell(TEL, 1, "39.5", stp="cancel_incoming")
    assert await recorder.seen() == ("Accepted 1 39.5, Cancelled 1 self_trade", "")
    again = await alice.sell(TEL, 1, "39.5", stp="cancel_resting")
    await alice.amend(TEL, again.id, qty=0)
    assert await recorder.seen() == (
        "Accepted 1 39.5, Cancelled 4 self_trade, Cancelled 1 request",
        "OrderRemoved, OrderAdded 1 39.5, OrderRemoved",
    )


async def test_times_in_force_and_the_statement(recorder):
    alice = recorder.alice
    await alice.buy(TEL, 1, "39")
    await alice.buy(TEL, 2, "39", tif="gtd", until=dt.date(2008, 4, 15))
    await alice.buy(TEL, 3, "39", tif="open")
    await recorder.venue.go_to("2008-04-15T11:00")
    assert [each.qty for each in await alice.open_orders()] == [2, 3]
    await recorder.seen()
    await recorder.venue.go_to("2008-04-15T17:00")
    assert (await recorder.seen())[0] == "Cancelled 2 expired, Statement"
    assert recorder.feed.books[TEL].best_bid == (39, 3, 1)


async def test_halt_reopening_call_and_auction(recorder):
    await recorder.operate("halt", symbol=TEL)
    with pytest.raises(RejectedError, match="halted"):
        await recorder.alice.buy(TEL, 1, "40")
    await recorder.operate("reopen", symbol=TEL, seconds=60)
    await recorder.alice.buy(TEL, 3, "40.1")
    assert await recorder.seen() == (
        "Rejected phase, Accepted 3 40.1",
        "PhaseChanged halted, PhaseChanged reopening, OrderAdded 3 40.1, Indicative 40.1",
    )
    book = recorder.feed.books[TEL]
    assert (book.indicative.volume, book.indicative.surplus) == (3, -1)
    await recorder.venue.go_to("2008-04-14T11:01")
    assert (await recorder.seen())[0] == "Filled 2 40.1, Filled 1 40.1"
    assert (book.phase, book.indicative, book.volume) == (Phase.CONTINUOUS, None, 3)


async def test_limits_reference_and_cancelling_by_the_operator(recorder):
    limits = lambda: recorder.feed.books[TEL].limits  # noqa: E731
    await recorder.alice.buy(TEL, 1, "36")
    await recorder.operate("limits", symbol=TEL, points="1")
    assert (await recorder.seen())[0] == "Accepted 1 36, Suspended price_limit"
    assert (limits().low, limits().high) == (39, 41)
    await recorder.operate("reference", symbol=TEL, price="40.5")
    await recorder.operate("limits", symbol=TEL, lift=True)
    await recorder.operate("cancel_all", account="alices")
    assert await recorder.seen() == ("Cancelled 1 operator", "Limits, Limits")
    assert (limits().reference, limits().low, limits().high) == (Decimal("40.5"), None, None)


async def test_collateral_a_manual_price_and_a_margin_call(recorder):
    await recorder.operate("account", name="fund", collateral="500")
    await recorder.operate("user", name="alice", accounts=["alices", "fund"])
    with pytest.raises(RejectedError, match=r"would need 600\.00"):
        await recorder.alice.buy(TEL, 1, "40", account="fund")
    await recorder.operate("deposit", account="fund", amount="250")
    await recorder.operate("withdraw", account="fund", amount="100")
    await recorder.alice.buy(TEL, 1, "40", account="fund")
    await recorder.operate("settlement_price", symbol=TEL, price="39")
    await recorder.seen()
    await recorder.venue.go_to("2008-04-14T17:00")
    reports, updates = await recorder.seen()
    assert reports == "Variation 39 -100.00, Statement, Statement, MarginCall 50.00"
    assert "Settlement 39 manual" in updates
    fund = (await recorder.alice.balances())[1]
    assert (fund.collateral, fund.balance, fund.requirement) == (650, 550, 600)


async def test_a_series_is_moved_expires_and_settles(recorder):
    await recorder.alice.buy(TEL, 3, "40", tif="open")
    await recorder.operate("last_trading_day", symbol=TEL, date="2008-04-16")
    await recorder.operate("holiday", date="2008-04-15")
    await recorder.seen()
    book = recorder.feed.books[TEL]
    assert book.definition.last_trading_day == dt.date(2008, 4, 16)
    await recorder.venue.go_to("2008-04-16T12:00")
    reports, _ = await recorder.seen()
    assert reports.endswith("Statement, SessionEnded, Cancelled 1 last_trading_day")
    assert (recorder.alice.bookmark[:8], book.phase) == ("20080416", Phase.AWAITING_FINAL)
    await recorder.operate("spot_trades", root="TEL", trades=[["41", 1], ["43", 1]])
    reports, updates = await recorder.seen()
    assert reports.startswith("Variation 42 400.00")
    assert "Settlement 42 final" in updates
    assert book.stale
    assert TEL not in recorder.feed.books


async def test_series_are_listed_by_the_calendar_and_by_the_operator(venue):
    await venue.go_to("2008-06-20T11:00")
    async with venue.subscribe() as feed:
        await venue.send({"do": "final_price", "symbol": TEL, "price": "40"})
        await venue.go_to("2008-06-23T11:00")
        await venue.send({"do": "list", "symbol": "TEL09MAR"})
        await feed.sync()
        assert list(feed.books) == [SEP, "TEL08DEC", "TEL09MAR"]
        assert feed.books["TEL08DEC"].definition.expiry == dt.date(2008, 12, 19)


async def test_an_adjustment_renames_the_series_and_keeps_the_position(recorder):
    await recorder.alice.buy(TEL, 3, "40", tif="open")
    await recorder.venue.go_to("2008-04-14T17:00")
    await recorder.seen()
    await recorder.operate("adjust", root="TEL", ratio="0.5")
    assert await recorder.seen() == (
        "Cancelled 1 adjustment, PositionChanged",
        "OrderRemoved, Delisted",
    )
    book = recorder.feed.books[f"{TEL}A"]
    assert (book.definition.multiplier, book.open_interest) == (200, 2)
    await recorder.venue.go_to("2008-04-15T11:00")
    await recorder.alice.sell(book.symbol, 1, "20")
    assert [(p.symbol, p.net, p.sells) for p in await recorder.alice.positions()] == [
        (book.symbol, 2, 1)
    ]


async def test_a_user_added_while_the_server_runs_can_trade(recorder):
    await recorder.operate("account", name="new")
    await recorder.operate("user", name="erin", accounts=["new"], password_hash=HASH)
    async with recorder.venue.connect("erin") as erin:
        assert (await erin.buy(TEL, 1, "40")).account == "new"
