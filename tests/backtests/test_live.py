import asyncio
import os
import select
import signal
import sys
from decimal import Decimal

import pytest

from bursa_client import BursaClientError
from bursa_protocol import Filled, Phase, Trade
from bursa_sim import Sandbox, Traders
from tests.support.fine_markets import PEPE
from tests.support.processes import run_bursa
from tests.support.repository import ROOT
from tests.support.waiting import until

TEL = '[market]\nstandard_products = ["TEL"]\n'


def traders_pid(sandbox):
    with open(f"/proc/{sandbox.pid}/task/{sandbox.pid}/children") as listed:
        [pid] = listed.read().split()
    return int(pid)


async def test_agents_trade_and_run_the_market_through_an_expiry():
    traders = Traders(activity=20, prices={"TEL": "25"})
    with Sandbox("2008-06-20T11:00", config=TEL, traders=traders) as sandbox:
        async with sandbox.subscribe() as feed, sandbox.connect() as me:
            await me.buy("TEL08JUN", 1, type="market")
            fill = await anext(item async for item in me if isinstance(item, Filled))
            assert abs(fill.price - 25) < 1
            await anext(
                item async for item in feed if isinstance(item, Trade) and item.trade > fill.trade
            )

            await asyncio.to_thread(sandbox.go_to, "12:01")
            await me.wait_for(lambda: not me.portfolio.position("TEL08JUN"))
            await asyncio.to_thread(sandbox.go_to, "2008-06-23T11:00")
            await feed.wait_for(lambda: "TEL08DEC" in feed.books and feed.books["TEL08DEC"].spread)
        assert sandbox.view("status")["attention"] == []


async def test_agents_follow_a_manual_reference_and_resume_from_market_prices_after_a_crash():
    with Sandbox(config=TEL, traders=Traders(activity=20)) as sandbox:
        sandbox.send({"do": "reference", "symbol": "TEL08JUN", "price": "44"})
        async with sandbox.subscribe() as feed:
            book = feed.books["TEL08JUN"]
            await feed.wait_for(lambda: book.last and book.mid and min(book.last, book.mid) > 43)
        ended = os.pidfd_open(traders_pid(sandbox))
        sandbox.kill()
        assert select.select([ended], [], [], 60)[0]
        os.close(ended)

        sandbox.start()
        assert Decimal(sandbox.view("series")[0]["bid"]) > 42


async def test_agents_trade_a_product_with_eight_decimals_beside_one_with_none():
    traders = Traders(activity=20, prices={"PEPE": Decimal("0.00000090")})
    with Sandbox(market="crypto", config=PEPE, traders=traders) as sandbox:
        async with sandbox.subscribe() as feed:
            pepe, bitcoin = feed.books["PEPE25MAR"], feed.books["BTC25JAN"]
            await feed.wait_for(lambda: pepe.last and bitcoin.last)
            assert Decimal("0.0000008") < pepe.last < Decimal("0.000001")
            assert 90_000 < bitcoin.last < 110_000


async def test_agents_quote_from_the_start_and_the_exchange_outlives_them():
    # A taker could empty one side of a far series for a moment.
    with Sandbox(config=TEL, traders=Traders(informed=0, momentum=0, noise=0)) as sandbox:
        assert all(item["bid"] and item["ask"] for item in sandbox.view("series"))
        async with sandbox.subscribe() as feed, sandbox.connect() as me:
            book = feed.books["TEL08JUN"]
            os.kill(traders_pid(sandbox), signal.SIGKILL)
            await feed.wait_for(lambda: not book.bids() and not book.asks())
            await me.buy("TEL08JUN", 1, "39")
            assert book.phase is Phase.CONTINUOUS


async def test_custom_traders_load_from_files_and_one_that_fails_stops_alone(tmp_path):
    with Sandbox(config=TEL, directory=tmp_path):
        pass
    (tmp_path / "traders.toml").write_text('makers = 0\nown = ["bad.py", "good.py"]')
    (tmp_path / "bad.py").write_text("async def strategy(trader, feed): 1 / 0")
    (tmp_path / "good.py").write_text(
        "import asyncio\n"
        "async def strategy(trader, feed, fair_value):\n"
        "    book = feed.books['TEL08JUN']\n"
        "    print('hello from', trader.user)\n"
        "    await trader.buy(book.symbol, 77, book.round(fair_value(book.symbol), ticks=-20))\n"
        "    await asyncio.Event().wait()\n"
    )
    with Sandbox(directory=tmp_path, traders=True) as sandbox:
        async with sandbox.subscribe() as feed:
            await feed.wait_for(lambda: 77 in [o.qty for o in feed.books["TEL08JUN"].orders("buy")])
        # The two traders log in independently, so the bad one may fail later than this.
        await until(lambda: "ZeroDivisionError" in sandbox.log)
        assert "sim2" in {order["user"] for order in sandbox.view("book/TEL08JUN")}


def test_a_directory_that_is_not_a_sandbox_is_refused_and_so_are_bad_settings(tmp_path):
    run_bursa("init", tmp_path / "venue", "--free-ports")
    for command in (("serve", "--traders"), ("demo", "--dir")):
        done = run_bursa(*command, tmp_path / "venue")
        assert (done.returncode, "is no sandbox" in done.stderr) == (1, True)

    (tmp_path / "box").mkdir()
    (tmp_path / "box/traders.toml").write_text("maker = 3")
    with pytest.raises(BursaClientError, match="unknown key 'maker'; did you mean 'makers'"):
        Sandbox(directory=tmp_path / "box", traders=True).start()


async def test_the_example_runs_over_tcp_and_ctrl_c_cancels_its_orders():
    with Sandbox(traders=Traders(activity=10)) as sandbox:
        async with sandbox.connect(observe=True) as observer:
            running = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", "bursa_cli", "run"),
                *(ROOT / "examples/strategy.py", sandbox.directory),
                stdout=asyncio.subprocess.PIPE,
            )
            try:
                await anext(item async for item in observer if isinstance(item, Filled))
            finally:
                running.send_signal(signal.SIGINT)
                shown, _ = await running.communicate()
            assert await observer.open_orders() == []
    assert shown.decode().splitlines()[-1].startswith("Profit after fees ")
