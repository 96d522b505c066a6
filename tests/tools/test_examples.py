import asyncio
import os
import runpy
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from decimal import Decimal

import pandas

from bursa_sim import Sandbox
from tests.support.fine_markets import PEPE
from tests.support.processes import run_bursa
from tests.support.repository import ROOT

EXAMPLES = ROOT / "examples"


def test_the_readme_trader_is_the_example_and_fits_in_15_lines(tmp_path):
    source = (EXAMPLES / "trader.py").read_text()
    assert len(source.splitlines()) <= 15
    assert source in (ROOT / "README.md").read_text()

    with Sandbox(directory=tmp_path / "sandbox", traders=True) as sandbox:
        program = source.replace("127.0.0.1:7100", sandbox.gateway)
        shown = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
        sold = run_bursa("trade", sandbox.directory, "sell", "TEL08JUN", 1, "market")
        holders = [position["account"] for position in sandbox.view("positions")]

    accepted, filled, portfolio = shown.splitlines()
    assert (accepted[:9], filled[:7]) == ("Accepted(", "Filled(")
    assert portfolio == "<Portfolio: 0 live order(s), TEL08JUN +1, profit 0.00>"
    assert (sold.returncode, "demo1" in holders) == (0, False)


async def test_the_market_maker_skews_against_its_position_and_leaves_no_quotes(sandbox):
    maker = await asyncio.create_subprocess_exec(
        *(sys.executable, EXAMPLES / "market_maker.py", "demo1", "TEL08JUN"),
        *("--gateway", sandbox.gateway, "--feed", sandbox.feed),
        env=os.environ | {"BURSA_PASSWORD": sandbox.passwords["demo1"]},
        stdout=subprocess.PIPE,
    )
    async with sandbox.connect("demo2") as taker, sandbox.subscribe() as feed:
        book = feed.books["TEL08JUN"]

        def quoted(*prices):
            return lambda: [str(level.price) for level in book.bids() + book.asks()] == list(prices)

        try:
            await feed.wait_for(quoted("39.8", "40.2"))
            await taker.buy("TEL08JUN", 5, "40.2")
            await feed.wait_for(quoted("40.1", "40.5"))
        finally:
            maker.send_signal(signal.SIGINT)
            shown, _ = await maker.communicate()

    assert (maker.returncode, shown) == (0, b"sell 5 at 40.2: -5\n")
    assert sandbox.view("book/TEL08JUN") == []


async def test_the_market_maker_counts_a_fill_between_its_login_and_its_start_once(sandbox):
    example = runpy.run_path(str(EXAMPLES / "market_maker.py"))
    async with (
        sandbox.connect() as session,
        sandbox.connect("demo2") as taker,
        sandbox.subscribe() as feed,
    ):
        await session.sell("TEL08JUN", 5, "40")
        await taker.buy("TEL08JUN", 5, "40")
        # After this sync, the fill is both in the portfolio and among the unread reports.
        await session.sync()
        running = asyncio.create_task(example["MarketMaker"](session, feed, "TEL08JUN").run())
        await session.wait_for(lambda: len(session.portfolio.orders()) == 2)
        await session.sync()
        # The maker is short 5, so it skews its quotes by one tick.
        assert sorted(str(order.price) for order in session.portfolio.orders()) == ["39.9", "40.3"]
        running.cancel()
        await asyncio.wait([running])


async def test_the_recorder_writes_prices_of_both_scales_to_one_file_in_full(tmp_path):
    recorder = runpy.run_path(str(EXAMPLES / "recorder.py"))["Recorder"]
    with Sandbox(market="crypto", config=PEPE) as sandbox, ExitStack() as files:
        sandbox.set_references({"BTC": "100000", "PEPE": "0.0000009"})
        async with (
            sandbox.subscribe(on_update=recorder(tmp_path, files).record) as feed,
            sandbox.connect() as trader,
        ):
            await trader.buy("BTC25JAN", 1, "99995")
            await trader.buy("PEPE25MAR", 1, "0.00000089")
            await feed.sync()

    added = pandas.read_csv(tmp_path / "OrderAdded.csv", dtype=str)
    assert added["price"].tolist() == ["99995", "0.00000089"]


async def test_pandas_reads_what_the_recorder_wrote(sandbox, tmp_path):
    recorder = await asyncio.create_subprocess_exec(
        *(sys.executable, EXAMPLES / "recorder.py", tmp_path, "--feed", sandbox.feed),
        stdout=subprocess.PIPE,
    )
    try:
        await recorder.stdout.readline()
        async with sandbox.connect() as trader:
            await trader.sell("TEL08JUN", 5, "39.9")
            await trader.buy("TEL08JUN", 2, "40")
        sandbox.go_to("close")
    finally:
        recorder.send_signal(signal.SIGINT)
    assert await recorder.wait() == 0

    trades = pandas.read_csv(tmp_path / "Trade.csv", converters={"price": Decimal})
    assert trades[["qty", "price", "aggressor"]].to_numpy().tolist() == [
        [2, Decimal("39.9"), "buy"]
    ]
    assert str(pandas.to_datetime(trades["time"], utc=True)[0]) == "2008-04-14 08:00:00+00:00"
    assert pandas.read_csv(tmp_path / "Settlement.csv")["method"].tolist() == ["trades"]
    assert len(pandas.read_csv(tmp_path / "Definition.csv")) == 12


def test_the_strategy_test_passes_in_a_project_of_its_own_twice_at_once(tmp_path):
    shutil.copy(EXAMPLES / "test_strategy.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    runs = [subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) for _ in range(2)]

    for run in runs:
        assert b"1 passed" in run.communicate()[0]
