import asyncio
import datetime as dt
import os
import pickle
import random
import subprocess
import sys
import traceback
from decimal import Decimal
from xml.etree import ElementTree

import pytest

from bursa_client import Session, Subscriber
from bursa_protocol import Filled, OrderAdded, Phase, Statement
from bursa_sim import Traders, backtest

TEL = '[market]\nstandard_products = ["TEL"]\n'
JUNE = "TEL08JUN"
NO_TRADERS = Traders(makers=0, informed=0, momentum=0, noise=0, prices={"TEL": "40"}, volatility=0)


def run(strategy, end="2008-04-14T10:10", config=TEL, **options):
    return backtest({"me": strategy}, end=end, config=config, **options)


async def idle(trader, feed):
    await asyncio.Event().wait()


async def trade_at_random(trader, feed, every_s=20):
    while True:
        await asyncio.sleep(random.expovariate(1 / every_s))
        for book in feed.books.values():
            if book.phase is Phase.CONTINUOUS and book.spread:
                side = random.choice(["buy", "sell"])
                trader.order(book.symbol, side, random.randint(1, 3), type="market", tif="ioc")


def test_by_default_all_twelve_series_are_open_and_the_clients_are_the_real_ones():
    seen = {}

    async def inspect_market(trader, feed):
        seen["kinds"] = (type(trader), isinstance(feed, Subscriber), trader.user)
        seen["phases"] = [book.phase for book in feed.books.values() if book.limits.reference]
        seen["spread"] = feed.books[JUNE].spread

    result = backtest({"me": inspect_market}, end="2008-04-14T10:01")

    assert seen["kinds"] == (Session, True, "me")
    assert seen["phases"] == [Phase.CONTINUOUS] * 12
    assert 0 < seen["spread"] <= Decimal("0.2")
    assert (result.pnl, result.requests > 300) == ({"me": 0}, True)


def test_time_is_virtual_and_latency_applies_in_each_direction():
    seen = []

    async def measure(trader, feed):
        loop = asyncio.get_running_loop()
        await asyncio.sleep(90)
        seen.append((loop.time(), feed.now))
        updates = feed.updates(backlog=False)
        order = await trader.buy(JUNE, 1, "39")
        seen.append((loop.time(), order.when))
        assert isinstance(await anext(updates), OrderAdded)
        seen.append(loop.time())

    run(measure, latency_ms=250, traders=NO_TRADERS)

    sent = dt.datetime(2008, 4, 14, 7, 1, 30, tzinfo=dt.UTC)
    assert seen == [(90, sent), (90.5, sent + dt.timedelta(milliseconds=250)), 90.5]


def test_drawn_latency_stays_in_its_range_and_keeps_the_order():
    round_trips, ids = [], []

    async def measure(trader, feed):
        loop = asyncio.get_running_loop()
        for _ in range(50):
            sent = loop.time()
            await trader.buy(JUNE, 1, "39")
            round_trips.append(loop.time() - sent)
        reports = trader.reports(backlog=False)
        for _ in range(50):
            trader.buy(JUNE, 1, "39")
            await asyncio.sleep(0.001)
        await trader.drain()
        ids.extend(report.id for report in reports.take())

    run(measure, latency_ms=(2, 10), traders=NO_TRADERS)

    assert 0.004 <= min(round_trips) < 0.009 < 0.015 < max(round_trips) <= 0.020
    assert (len(ids), ids) == (50, sorted(ids))


def test_a_seed_gives_the_same_bytes_in_any_process_and_another_seed_does_not():
    program = (
        "from tests.backtests.test_backtest import *\n"
        "print(run(trade_at_random, seed=7, latency_ms=(1, 9)).digest)"
    )
    elsewhere = {
        subprocess.check_output(
            [sys.executable, "-c", program],
            env=os.environ | {"PYTHONHASHSEED": hash_seed},
            text=True,
        ).strip()
        for hash_seed in "12"
    }
    state = random.getstate()
    here = run(trade_at_random, seed=7, latency_ms=(1, 9))

    assert elsewhere == {here.digest} != {run(trade_at_random, seed=8, latency_ms=(1, 9)).digest}
    assert random.getstate() == state


def test_two_strategies_trade_with_each_other_and_every_figure_is_right():
    async def maker(trader, feed):
        await trader.sell(JUNE, 3, "40.5")
        await asyncio.sleep(30)
        await trader.buy(JUNE, 1, "40.0")
        await trader.sell(JUNE, 1, "40.4")

    async def taker(trader, feed):
        await asyncio.sleep(5)
        await trader.buy(JUNE, 3, "40.5")
        await asyncio.sleep(100)
        await trader.sell(JUNE, 1, "40.0")

    fees = "fees = [2, 2, 2, 2]"
    strategies = {"a maker, by name": maker, "taker": taker}
    result = backtest(strategies, end="2008-04-14T10:03", config=TEL + fees, traders=NO_TRADERS)

    def figures(name):
        kinds = ("pnl", "fees", "drawdown", "fill_count", "volume", "maker_share")
        return [getattr(result, kind)[name] for kind in kinds]

    # Three contracts of 100 shares fell by 0.5, and four contracts paid a fee of 2 each.
    assert figures("a maker, by name") == [142, 8, 6, 2, 4, 1]
    assert figures("taker") == [-158, 8, 158, 2, 4, 0]
    # A minute after the first fill, the mid price was 40.2. After the second fill there is no bid,
    # so the last price of 40.0 is used.
    assert result.markouts["taker"] == {1: 0, 10: 0, 60: Decimal("-22.5"), 300: None}
    assert list(result.positions("taker").net) == [3, 2]
    assert list(result.profit("taker").profit) == [0, -6, -158, -158]
    assert list(result.fills("taker", floats=True).markout_60s) == [-30, 0]
    assert str(result.trades().index[0]) == "2008-04-14 10:00:05.001000+03:00"
    candle = result.candles(JUNE, 3600, floats=True).iloc[0]
    assert list(candle) == [JUNE, 40.5, 40.5, 40, 40, 4]


def test_profit_equals_the_statements_across_days_an_expiry_and_the_roll():
    received = []

    async def strategy(trader, feed):
        asyncio.create_task(trade_at_random(trader, feed, 1200))  # noqa: RUF006
        async for report in trader:
            received.append(report)
            if isinstance(report, Statement):
                await trader.sync()
                received.append(trader.portfolio.profit())

    result = run(
        strategy,
        start="2008-06-17T09:00",
        end="2008-06-24T20:00",
        config=TEL + 'fees = ["0.35", "0.35", "0.35", "0.35"]',
        traders=Traders(activity=0.02),
    )

    statements = result.statements()
    fills = [report for report in received if isinstance(report, Filled)]
    assert {fill.symbol for fill in fills} == {JUNE, "TEL08SEP", "TEL08DEC"}
    assert result.fill_count == {"me": len(fills)}
    assert result.exchange_pnl["me"] == (statements.variation - statements.fees).sum() != 0
    assert result.exchange_pnl["me"] == [it for it in received if isinstance(it, Decimal)][-1]
    assert result.fees["me"] == statements.fees.sum() > 0
    assert result.positions().groupby("symbol").net.last()[JUNE] == 0


def test_the_configuration_can_fund_a_strategy():
    reasons = []

    async def greedy(trader, feed):
        trader.buy(JUNE, 2, "39")
        reasons.append(str((await anext(trader)).reason))

    run(greedy, config=TEL + '[accounts.me]\ncollateral = "1000"', traders=NO_TRADERS)
    assert reasons == ["margin"]


def test_a_strategy_is_cancelled_at_the_end_and_its_cleanup_does_not_count():
    cleanup_orders = []

    async def strategy(trader, feed):
        try:
            await idle(trader, feed)
        finally:
            cleanup_orders.append(await trader.buy(JUNE, 5, type="market"))

    assert (run(strategy).volume, len(cleanup_orders)) == ({"me": 0}, 1)


async def divide(trader, feed):
    await asyncio.sleep(61.5)
    return 1 / 0


async def divide_in_a_task(trader, feed):
    asyncio.create_task(divide(trader, feed))  # noqa: RUF006
    await idle(trader, feed)


async def divide_in_a_task_that_is_kept(trader, feed):
    task = asyncio.create_task(divide(trader, feed))
    await idle(trader, feed)
    return task


@pytest.mark.parametrize("strategy", [divide, divide_in_a_task, divide_in_a_task_that_is_kept])
def test_an_exception_ends_the_run_with_its_traceback_and_the_time(strategy):
    with pytest.raises(ZeroDivisionError) as caught:
        run(strategy)
    assert traceback.extract_tb(caught.tb)[-1].name == "divide"
    assert "2008-04-14 10:01:01.5" in caught.value.__notes__[0]


def test_a_tasks_exception_may_be_retrieved_later():
    async def patient(trader, feed):
        task = asyncio.create_task(divide(trader, feed))
        await asyncio.sleep(300)
        with pytest.raises(ZeroDivisionError):
            await task
        await trader.buy(JUNE, 1, type="market")

    assert run(patient).volume == {"me": 1}


def test_a_strategy_that_lets_no_time_pass_is_stopped():
    async def spin(trader, feed):
        while True:
            await asyncio.sleep(0)

    with pytest.raises(RuntimeError, match="without letting any time pass"):
        run(spin)


async def test_it_runs_inside_a_notebooks_loop():
    assert run(trade_at_random).fill_count["me"] > 0


def test_a_result_is_pickled_whole_and_its_report_keeps_names_as_text(tmp_path):
    name = "<b>&\N{LATIN SMALL LETTER S WITH COMMA BELOW}"
    done = []
    result = backtest(
        {name: trade_at_random}, end="2008-04-14T10:10", config=TEL, progress=done.append
    )
    copy = pickle.loads(pickle.dumps(result))
    copy.report(tmp_path / "report.html")
    copy.plot(tmp_path / "plot.svg")

    assert (copy, str(copy)) == (result, str(result))
    assert copy.fills().equals(result.fills())
    assert (done[-1], done) == (1, sorted(done))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("<b>" in page, "&lt;b&gt;&amp;" in page, "src=" in page) == (False, True, False)
    assert name in "".join(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())


def test_a_run_in_which_nothing_happens_has_empty_frames_and_a_plot(tmp_path):
    result = run(idle, start="2008-04-13T10:00", end="2008-04-13T11:00")
    result.report(tmp_path / "report.html")
    frames = [result.fills(), result.positions(), result.trades(), result.candles()]
    assert [len(frame) for frame in frames] == [0] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": "2008-04-14T09:00"}, "is not after 2008-04-14 10:00"),
        ({"start": "soon"}, "soon"),
        ({"latency_ms": (5, 2)}, "latency_ms must be a number from 0"),
        ({"config": "[markt]"}, "config: unknown key 'markt'"),
        ({"traders": Traders(prices={"OIL": 5})}, "'OIL' is not one of the products: TEL"),
        ({"instrument": "ESH4"}, "no recorded file is given"),
        ({"recorded": "file", "market": "chicago"}, "replaces the market"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        run(idle, **options)


def test_an_invalid_strategy_is_refused():
    with pytest.raises(TypeError, match="under a name"):
        backtest(idle)
    with pytest.raises(TypeError, match="async def"):
        run(lambda trader, feed: None)
    with pytest.raises(ValueError, match="belongs to the simulated traders"):
        backtest({"SIM": idle})


def test_names_that_differ_only_in_case_are_two_strategies():
    result = backtest({"me": trade_at_random, "ME": idle}, end="2008-04-14T10:05", config=TEL)
    assert (result.volume["me"] > 0, result.volume["ME"]) == (True, 0)
