"""The library works with ordinary Python: threads, tasks, callbacks, numpy and print."""

import asyncio
import select
from decimal import Decimal

import numpy
import pytest
import uvloop

from bursa_client import BacklogError, DisconnectedError, RejectedError
from bursa_client.delivery import dispatcher
from bursa_protocol import Accepted, Filled, OrderAdded, Side, price_to_units
from bursa_sim import Sandbox
from tests.support.constants import TEL
from tests.support.venue import names


async def test_a_call_from_another_thread_raises_and_sends_nothing(venue):
    async with venue.connect() as alice:
        order = await alice.buy(TEL, 1, "39")
        for call in (
            lambda: alice.buy(TEL, 100, "40"),
            lambda: alice.cancel(TEL, order.id),
            lambda: asyncio.run(alice.cancel_all()),
            alice.flush,
        ):
            with pytest.raises(RuntimeError, match="nothing was sent"):
                await asyncio.to_thread(call)
        assert (await alice.sell(TEL, 2, "41")).qty == 2
        assert [each.qty for each in await alice.open_orders()] == [1, 2]


def test_a_session_whose_loop_has_ended_takes_no_request(sandbox):
    trader = asyncio.run(sandbox.connect())
    with pytest.raises(DisconnectedError):
        trader.buy(TEL, 1, "40")


async def test_requests_and_connections_can_be_made_tasks(venue):
    alice = await asyncio.create_task(venue.connect())
    pending = alice.buy(TEL, 7, "40")
    async with asyncio.TaskGroup() as tasks:
        given_up, *both = (tasks.create_task(pending) for _ in range(3))
        given_up.cancel()
    assert [each.result().qty for each in both] == [7, 7]
    with pytest.raises(RejectedError, match="tick"):
        await asyncio.create_task(alice.buy(TEL, 1, "40.01"))
    assert len(await alice.open_orders()) == 1
    await alice.close()


@pytest.mark.parametrize("loop", [asyncio, uvloop])
def test_requests_go_out_although_the_program_never_awaits(sandbox, loop):
    def wait_for_orders(count):
        for _ in range(5000):
            if sandbox.view("status")["open_orders"] == count:
                return
            select.select([], [], [], 0.002)
        pytest.fail(f"{count} orders never reached the exchange")

    async def program():
        async with sandbox.connect() as trader:
            for count in range(1, 5):
                trader.buy(TEL, 1, "39")
                wait_for_orders(count)
            for _ in range(96):
                trader.buy(TEL, 1, "39")
            trader.flush()
            wait_for_orders(100)
            await trader.drain()
            trader.buy(TEL, 1, "39")
            wait_for_orders(101)

    loop.run(program())


@pytest.mark.parametrize("through", [lambda it: it, lambda it: asyncio.wait_for(it, 30)])
async def test_a_callback_may_use_what_connect_and_subscribe_return(venue, through):
    async with venue.connect() as first:
        start, bookmarks = first.bookmark, []
        for qty in (1, 2, 3):
            await first.buy(TEL, qty, "40")
            bookmarks.append(first.bookmark)
    saved, sizes = [], []
    alice = await through(
        venue.connect(bookmark=start, on_report=lambda _: saved.append(alice.bookmark))
    )
    assert alice.bookmark == start
    feed = await through(venue.subscribe(on_update=lambda _: sizes.append(len(feed.books))))
    await asyncio.gather(alice.close(), feed.close())
    # Each bookmark is just after its own report, although the session had received all three.
    assert saved[:2] == bookmarks[:2]
    assert (len(saved), set(sizes)) == (3, {2})


async def test_a_replay_longer_than_the_backlog_is_delivered_early_and_in_full(venue):
    async with venue.connect() as first:
        start = first.bookmark
        sent = [first.buy(TEL, 1, "40").id for _ in range(10)]
    seen = []
    async with venue.connect(bookmark=start, on_report=seen.append, max_backlog=3):
        assert [each.id for each in seen] == sent


async def test_an_async_callback_runs_for_one_report_at_a_time_and_may_trade(venue):
    log = []

    async def hedge(report):
        log.append(type(report).__name__)
        if isinstance(report, Filled):
            await alice.sell(TEL, report.qty, "41")
            await asyncio.wait_for(alice.sync(), 30)
        log.append("done")

    async with venue.connect(on_report=hedge) as alice, venue.connect("bob") as bob:
        await bob.sell(TEL, 2, "40")
        await alice.buy(TEL, 2, "40")
        await alice.sync()
        assert log[:4] == ["Accepted", "done", "Filled", "done"]
        alice.buy(TEL, 1, "39")
    assert log[4:] == ["Accepted", "done"] * 2


async def test_an_async_callback_gets_the_feed_too_and_its_error_ends_it(venue):
    async def fail(update):
        await asyncio.sleep(0)
        if isinstance(update, OrderAdded):
            raise KeyError("mine")

    async with venue.subscribe(on_update=fail) as feed, venue.connect() as alice:
        await alice.buy(TEL, 1, "40")
        with pytest.raises(KeyError, match="mine"):
            await feed.wait_for(lambda: False)


async def test_a_callback_that_returns_its_request_is_not_taken_for_async(venue):
    def send_bad_order(report):
        return isinstance(report, Accepted) and alice.buy(TEL, 1, "40.01")

    async with venue.connect(on_report=send_bad_order) as alice:
        await alice.buy(TEL, 1, "40")
        await alice.sync()
        await alice.sync()


async def test_a_callback_that_is_stuck_loses_nothing_silently(venue, monkeypatch):
    monkeypatch.setattr(dispatcher, "CLOSE_TIMEOUT_S", 0.01)
    monkeypatch.setattr("bursa_client.trading.session.CLOSE_TIMEOUT_S", 0.5)

    async def stuck(report):
        await asyncio.Event().wait()

    alice = await venue.connect(on_report=stuck)
    await asyncio.gather(alice.buy(TEL, 1, "40"), alice.buy(TEL, 1, "40"))
    with pytest.raises(BacklogError, match="2 message"):
        await alice.close()
    async with venue.connect(on_report=stuck, max_backlog=2) as alice:
        for _ in range(3):
            await alice.buy(TEL, 1, "40")
        alice.buy(TEL, 1, "40")
        with pytest.raises(BacklogError, match="fell over 2"):
            await alice.sync()


async def test_a_callbacks_error_that_was_never_raised_is_logged(venue, caplog):
    async with venue.connect(on_report=lambda report: 1 / 0) as alice:
        await alice.buy(TEL, 1, "40")
    assert "ZeroDivisionError" in caplog.text


async def test_a_callback_that_trades_during_the_logout_does_not_cut_it_short(venue, caplog):
    seen = []

    def requote(report):
        seen.append(report)
        alice.buy(TEL, 1, "39")

    async with venue.connect(on_report=requote) as alice:
        alice.buy(TEL, 1, "40")
        alice.buy(TEL, 1, "40")
    assert len(seen) == len(await venue.view(f"book/{TEL}")) >= 2
    assert "request was not made" in caplog.text


async def collect(messages):
    return [each async for each in messages]


async def test_each_reader_gets_every_report(venue):
    async with venue.connect() as alice:
        await alice.buy(TEL, 1, "40")
        readers = (alice, alice.reports(), alice.reports(backlog=False))
        tasks = [asyncio.create_task(collect(each)) for each in readers]
        for qty in (2, 3):
            await alice.buy(TEL, qty, "40")
    assert [[each.qty for each in await task] for task in tasks] == [[1, 2, 3], [1, 2, 3], [2, 3]]


async def test_a_reader_works_beside_a_callback_and_on_the_feed(venue):
    seen = []
    async with venue.subscribe(on_update=seen.append) as feed, venue.connect() as alice:
        updates = feed.updates()
        await alice.buy(TEL, 1, "40")
        await feed.sync()
        assert updates.take() == seen[-1:]
        with pytest.raises(TypeError, match="callback"):
            await anext(feed)


async def loop_slowly(session):
    async for _ in session:
        await asyncio.sleep(0)


async def call_anext_slowly(session):
    while await anext(session, None):
        await asyncio.sleep(0)


@pytest.mark.parametrize("read", [collect, loop_slowly, call_anext_slowly])
async def test_two_tasks_that_share_the_reports_get_a_warning(venue, read, recwarn):
    async with venue.connect() as alice:
        for _ in range(0 if read is collect else 6):
            await alice.buy(TEL, 1, "40")
        tasks = [asyncio.create_task(read(alice)) for _ in range(2)]
    await asyncio.gather(*tasks)
    assert "reports()" in str(recwarn.pop(RuntimeWarning).message)


@pytest.mark.filterwarnings("error::RuntimeWarning")
async def test_tasks_that_read_one_after_another_miss_nothing_and_get_no_warning(venue):
    async with venue.connect() as alice:
        for qty in range(1, 7):
            await alice.buy(TEL, qty, "40")
        seen = [await anext(alice), await asyncio.create_task(anext(alice)), await anext(alice)]
        async for report in alice:
            seen += [report, await anext(alice)]
            break
        rest = asyncio.create_task(collect(alice))
    assert [each.qty for each in seen + await rest] == [1, 2, 3, 4, 5, 6]


async def test_after_sync_a_waiting_task_has_had_every_report(venue):
    seen = []

    async def follow():
        async for report in alice:
            seen.append(report)

    async with venue.connect() as alice, venue.connect("bob") as bob:
        following = asyncio.create_task(follow())
        await alice.sell(TEL, 1, "40")
        await bob.buy(TEL, 1, "40")
        await alice.sync()
        assert names(seen) == ["Accepted", "Filled"]
    await following


async def test_numpy_works_wherever_python_does_and_a_bool_does_not(venue):
    symbol, number, text = numpy.str_(TEL), numpy.int64, numpy.str_
    async with venue.connect(text("alice"), max_backlog=number(9)) as alice:
        terms = {"account": text("alices"), "label": text("x"), "tif": text("open")}
        order = await alice.order(symbol, text("buy"), numpy.uint8(5), number(39), **terms)
        assert (order.symbol, order.qty, order.price, order.label) == (TEL, 5, 39, "x")
        await alice.amend(symbol, number(order.id), qty=number(4), price=text("39.5"))
        assert alice.portfolio.order(symbol, number(order.id)).price == Decimal("39.5")
        assert len(await alice.open_orders(symbol)) == 1
        for wrong in (
            lambda: alice.buy(TEL, True, "40"),
            lambda: alice.buy(TEL, numpy.True_, "40"),
            lambda: alice.buy(TEL, 1, True),
            lambda: alice.buy(TEL, 1, numpy.float64(40)),
            lambda: alice.buy(TEL, 2, "40", display=True),
            lambda: alice.buy(TEL.encode(), 1, "40"),
            lambda: alice.buy(TEL, 1, "40", label=b"x"),
            lambda: alice.amend(TEL, order.id, qty=False),
            lambda: alice.cancel(TEL, True),
        ):
            with pytest.raises(TypeError):
                wrong()
        with pytest.raises(TypeError, match=r"0\.25 is a float, not a whole number"):
            alice.buy(TEL, 0.25, "40")
        assert await alice.cancel_all(symbol, account=text("alices")) == 1
    await venue.send({"do": "user", "name": text("bob"), "max_open_orders": number(3)})
    async with venue.subscribe() as feed:
        grid = feed.books[symbol].definition.grid
    units = price_to_units(number(40))
    found = [grid.above(number(units), number(2)), grid.nearest(number(units + 1))]
    assert [(each, type(each)) for each in found] == [(402_000, int), (400_000, int)]


def test_a_sandbox_takes_its_directory_as_a_string(tmp_path):
    with Sandbox(directory=str(tmp_path / "box"), users=numpy.int64(1)) as sandbox:
        assert (sandbox.directory / "exchange.toml").exists()


async def test_a_user_name_may_be_in_any_case(venue):
    async with venue.connect("ALICE") as alice:
        order = await alice.buy(TEL, 1, "40")
        assert alice.user == order.user == "alice"
        assert alice.portfolio.order(TEL, order.id).side is Side.BUY


async def test_things_print_readably(venue):
    async with venue.connect() as alice, venue.connect("bob") as bob, venue.subscribe() as feed:
        for qty, price in ((12, "40"), (3, "40.1")):
            await bob.sell(TEL, qty, price)
        await alice.buy(TEL, 2, "40")
        pending = alice.buy(TEL, 5, "39.8")
        assert repr(pending) == f"<Pending {pending.id} TEL08JUN: unanswered>"
        order = await pending
        await feed.sync()
        assert repr(order).startswith("Accepted(time=2008-04-14T08:00:00Z, id=")
        assert order.when.isoformat() == "2008-04-14T08:00:00+00:00"
        assert (
            repr(alice) == "<Session alice, connected: 1 live order(s), TEL08JUN +2, profit 0.00>"
        )
        assert repr(feed) == "<Subscriber, live: 2 series at 2008-04-14 08:00:00 UTC>"
        assert repr(await anext(feed)).startswith("Snapshot(time=2008-04-14T08:00:00Z")
        book = feed.books[TEL]
        assert repr(book) == "<Book TEL08JUN continuous, last 40, bid 5 at 39.8, ask 10 at 40>"
        assert str(book).splitlines() == [
            "TEL08JUN continuous, last 40",
            "   bid   price     ask",
            "        40.100       3",
            "        40.000      10",
            "     5  39.800",
        ]
    assert repr(alice).startswith("<Session alice, closed")
