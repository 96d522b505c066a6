"""What becomes of requests that are made while the connection is down."""

import asyncio

import pytest

from bursa_client import DisconnectedError, RejectedError, bridging, connect
from bursa_client.trading import session
from bursa_protocol import Cause, Reason
from bursa_server.runtime.clock import Clock
from tests.support.clocks import ManualClock
from tests.support.constants import PASSWORD, SEP, TEL
from tests.support.proxy import TcpProxy
from tests.support.venue import names
from tests.support.waiting import until


class GatewayProxy(TcpProxy):
    def connect(self, user="alice", password=PASSWORD, **options):
        return connect(self.address, user, password, **options)

    async def start_outage(self, session):
        """Disconnects a session, which cannot reconnect until the test sets `accepting` again."""
        self.accepting = False
        self.cut()
        await session.wait_for(lambda: not session.connected)


@pytest.fixture
async def proxy(venue):
    async with GatewayProxy(venue.gateway) as running:
        yield running


async def left_in(venue, symbol=TEL):
    return [row["left"] for row in await venue.view(f"book/{symbol}")]


@pytest.fixture
def short_close_timeout(monkeypatch):
    monkeypatch.setattr(session, "CLOSE_TIMEOUT_S", 0.05)


@pytest.mark.parametrize("how", ["cancel", "amend"])
async def test_an_order_that_has_not_left_is_withdrawn_without_a_connection(venue, proxy, how):
    seen = []
    async with proxy.connect(on_report=seen.append) as alice, venue.connect("bob") as bob:
        await bob.sell(TEL, 9, "40")
        await proxy.start_outage(alice)
        order, kept = alice.buy(TEL, 5, "40", label="dip"), alice.buy(TEL, 1, "40")
        undo = alice.cancel(TEL, order.id) if how == "cancel" else alice.amend(TEL, order.id, qty=0)
        assert seen == []
        cancelled = await undo
        assert (cancelled.time, cancelled.order, cancelled.id) == (0, order.id, undo.id)
        assert (cancelled.qty, cancelled.label, cancelled.account) == (5, "dip", "alices")
        assert seen == [await order, cancelled]
        proxy.accepting = True
        await kept
    assert await left_in(venue) == [8]


async def test_an_order_in_doubt_is_withdrawn_only_once_it_proves_lost(venue, proxy):
    async with proxy.connect() as alice, venue.connect("bob") as bob:
        await bob.sell(TEL, 9, "40")
        resting = await alice.buy(TEL, 1, "39")
        proxy.drops_requests = True
        order = alice.buy(TEL, 5, "40")
        await bob.sync()
        await proxy.start_outage(alice)
        cancels = [alice.cancel(TEL, each.id) for each in (order, resting)]
        await bob.sync()
        assert alice.unanswered == 3
        proxy.accepting = True
        assert [(await each).time > 0 for each in cancels] == [False, True]
    assert await left_in(venue) == [9]


async def test_a_cancel_for_another_series_withdraws_nothing(venue, proxy):
    async with proxy.connect() as alice:
        await proxy.start_outage(alice)
        wrong_symbol = alice.cancel(SEP, alice.buy(TEL, 5, "40").id)
        proxy.accepting = True
        with pytest.raises(RejectedError, match="unknown_order"):
            await wrong_symbol
    assert await left_in(venue) == [5]


async def test_cancel_all_withdraws_what_it_covers_and_counts_it(venue, proxy):
    async with proxy.connect() as alice, venue.connect("bob") as bob:
        await bob.sell(TEL, 9, "40")
        await alice.buy(TEL, 1, "39")
        await proxy.start_outage(alice)
        withdrawn = alice.buy(TEL, 2, "40")
        alice.buy(SEP, 3, "40")
        count = asyncio.create_task(alice.cancel_all(TEL, account="alices"))
        await withdrawn
        alice.buy(TEL, 4, "39")
        proxy.accepting = True
        assert await count == 2
    assert (await left_in(venue), await left_in(venue, SEP)) == ([4, 9], [3])
    causes = [each.cause for each in alice.reports().take() if hasattr(each, "cause")]
    assert causes == [Cause.CANCEL_ALL] * 2


async def test_an_order_is_rejected_when_it_becomes_late_and_a_cancel_never_is(venue, proxy):
    async with proxy.connect(max_delay_s=0.05) as alice:
        resting = await alice.buy(TEL, 1, "39")
        proxy.drops_requests = True
        in_doubt = alice.buy(TEL, 2, "39")
        await venue.view("status")
        await proxy.start_outage(alice)
        cancel = alice.cancel(TEL, resting.id)
        with pytest.raises(RejectedError, match=r"not sent: .* within 0\.05") as caught:
            await alice.buy(TEL, 3, "39", label="late")
        assert (caught.value.report.time, caught.value.report.label) == (0, "late")
        proxy.accepting = True
        await cancel
        with pytest.raises(RejectedError, match="not sent"):
            await in_doubt
    assert await left_in(venue) == []


async def test_the_end_of_a_burst_does_not_go_out_late_either(venue):
    async with venue.connect(max_delay_s=0.01) as alice:
        sent = [alice.buy(TEL, 1, "39") for _ in range(20)]
        loop = asyncio.get_running_loop()
        computes_until = loop.time() + 0.02
        while loop.time() < computes_until:
            pass
        answers = await asyncio.gather(*sent, return_exceptions=True)
    assert names(answers) == ["Accepted"] * 16 + ["RejectedError"] * 4


async def test_logging_in_and_sending_again_keep_within_the_rate(open_venue, monkeypatch):
    # The server shares this process, so it cannot pause alone and then find the requests bunched.
    monkeypatch.setattr(ManualClock, "steady_s", Clock.steady_s)
    venue = await open_venue(
        "users.alice.max_requests_per_second = 40\nusers.bob.max_requests_per_second = 40"
    )
    async with GatewayProxy(venue.gateway) as proxy, proxy.connect() as trader:
        await proxy.start_outage(trader)
        sent = [trader.buy(TEL, 1, "39") for _ in range(60)]
        proxy.accepting = True
        await asyncio.gather(*sent)
        # Even if the network bunched the backlog, half of the burst is still available.
        orders = trader.portfolio.orders()
        await asyncio.gather(*(trader.cancel(TEL, each.order) for each in orders[:15]))
    async with venue.connect("bob") as trader:
        # After a login, the whole burst is available except for one request.
        await asyncio.gather(*(trader.buy(TEL, 1, "39") for _ in range(39)))
        # The library does not pace new requests, so the server rejects those that come too
        # fast.
        flood = [trader.buy(TEL, 1, "39") for _ in range(400)]
        answers = await asyncio.gather(*flood, return_exceptions=True)
    assert Reason.RATE in {each.report.reason for each in answers if isinstance(each, Exception)}


async def test_every_waiting_call_raises_when_the_session_gives_up(proxy):
    async with proxy.connect(reconnect_s=0.05) as alice:
        proxy.accepting = False
        proxy.cut()
        for waiting in (alice.buy(TEL, 1, "40"), alice.drain(), anext(alice)):
            with pytest.raises(DisconnectedError, match="lost the connection"):
                await waiting


async def test_closing_waits_for_the_connection_to_come_back(venue, proxy):
    async with proxy.connect() as alice:
        order = await alice.buy(TEL, 5, "39")
        await proxy.start_outage(alice)
        alice.cancel(TEL, order.id)
        proxy.accepting = True
    assert await left_in(venue) == []


async def test_closing_reconnects_if_the_logout_is_lost(venue, proxy):
    alice = await proxy.connect()
    order = await alice.buy(TEL, 5, "39")
    proxy.drops_requests = True
    alice.cancel(TEL, order.id)
    closing = asyncio.create_task(alice.close())
    assert await left_in(venue) == [5]
    proxy.cut()
    await closing
    assert await left_in(venue) == []


async def test_closing_reports_lost_requests_once(venue, proxy, short_close_timeout):
    alice = await proxy.connect()
    proxy.drops_requests = True
    alice.buy(TEL, 1, "39")
    await proxy.start_outage(alice)
    alice.buy(TEL, 1, "39")
    alice.cancel(TEL, 1)
    with pytest.raises(DisconnectedError, match=r"2 request\(s\) were never sent and 1 .* may or"):
        await alice.close()
    await alice.close()


async def test_closing_raises_if_the_program_never_saw_the_disconnection(venue, proxy):
    alice = await proxy.connect(reconnect_s=0.3)
    await proxy.start_outage(alice)
    alice.cancel(TEL, 1)
    await asyncio.wait(alice._tasks)
    with pytest.raises(DisconnectedError, match="never sent: lost the connection"):
        await alice.close()


async def test_a_loss_at_closing_does_not_hide_the_programs_own_error(
    proxy, short_close_timeout, caplog
):
    async def program():
        async with proxy.connect() as alice:
            await proxy.start_outage(alice)
            alice.buy(TEL, 1, "39")
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        await program()
    assert "1 request(s) were never sent" in caplog.text


async def test_a_bridge_disconnects_without_its_queries_but_not_without_its_orders(venue, proxy):
    alice = await proxy.connect()
    await proxy.start_outage(alice)
    order = alice.buy(TEL, 5, "40")
    proxy.accepting = True
    await bridging.close_session(alice)
    assert (await order).qty == 5

    alice = await proxy.connect()
    proxy.drops_requests = True
    query = asyncio.create_task(alice.open_orders())
    await until(lambda: alice.unanswered)
    closing = asyncio.create_task(bridging.close_session(alice))
    # One iteration of the loop is too short for a logout.
    await asyncio.sleep(0)
    assert "closed" in repr(alice)
    await closing
    with pytest.raises(DisconnectedError):
        await query
    assert await left_in(venue) == [5]
