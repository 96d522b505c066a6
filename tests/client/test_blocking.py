import asyncio
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

from bursa_client import DisconnectedError, LoginError, RejectedError, blocking
from tests.support.constants import PASSWORD, TEL
from tests.support.venue import names
from tests.support.waiting import until


def log_in(sandbox, user="demo1", **options):
    return blocking.connect(sandbox.gateway, user, sandbox.passwords[user], **options)


def test_a_plain_script(sandbox):
    with (
        log_in(sandbox) as trader,
        log_in(sandbox, "demo2") as other,
        blocking.subscribe(sandbox.feed) as feed,
    ):
        book, portfolio = feed.books[TEL], trader.portfolio
        order = trader.buy(TEL, 5, "39.8", label="first")
        trader.amend(TEL, order.id, price="39.9")
        trader.suspend(TEL, order.id)
        trader.resume(TEL, order.id)
        other.sell(TEL, 2, "39.9")
        trader.wait_for(lambda: portfolio.position(TEL) == 2, timeout_s=30)
        feed.sync()
        assert (book.best_bid.qty, book.round(39.87), book.last) == (3, *[Decimal("39.9")] * 2)
        assert (portfolio.profit(feed), portfolio.profit({TEL: 40})) == (0, 20)
        assert [each.left for each in trader.open_orders()] == [3]
        assert [each.net for each in trader.positions()] == [2]
        assert "TEL08JUN +2" in repr(trader)
        assert str(book).startswith("TEL08JUN continuous")
        assert names(trader.take()) == ["Accepted", "Amended", "Suspended", "Resumed", "Filled"]
        with pytest.raises(RejectedError, match="tick"):
            trader.buy(TEL, 1, "39.85")
        with pytest.raises(TimeoutError):
            feed.wait_for(lambda: False, timeout_s=0.01)
        with pytest.raises(RuntimeError, match="may not wait"):
            trader.wait_for(trader.balances)
        assert trader.cancel(TEL, order.id).qty == 3
    assert names(trader) == ["Rejected", "Cancelled"]
    with pytest.raises(DisconnectedError):
        trader.cancel_all()


def test_mistakes_raise_clear_errors(sandbox):
    with pytest.raises(LoginError):
        blocking.connect(sandbox.gateway, "demo1", "wrong")
    with pytest.raises(TypeError, match="on_report"):
        log_in(sandbox, on_report=print)


async def test_threads_and_a_notebooks_running_loop_may_all_call_it(sandbox):
    with log_in(sandbox) as trader, ThreadPoolExecutor(4) as pool:
        sizes = list(range(1, 101))
        assert list(pool.map(lambda qty: trader.buy(TEL, qty, "39").qty, sizes)) == sizes
        assert trader.cancel_all() == 100


async def test_it_keeps_the_connection_while_the_program_makes_no_call(venue):
    trader = await asyncio.to_thread(blocking.connect, venue.gateway, "alice", PASSWORD)
    connection = venue.server.gateway.live["alice"]
    venue.elapse(14)
    await until(lambda: connection._last_received_s == 14)
    connection.abort()
    await until(lambda: venue.server.gateway.live.get("alice") not in (None, connection))
    await asyncio.to_thread(trader.close)


def test_an_order_that_ctrl_c_interrupts_does_not_go_out_later(sandbox):
    with log_in(sandbox) as trader:
        sandbox.kill()
        trader.wait_for(lambda: not trader.connected)

        def interrupt():
            trader.wait_for(lambda: trader._inner.unanswered)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            trader.buy(TEL, 1, "40")
        sandbox.start()
        assert trader.open_orders() == []
