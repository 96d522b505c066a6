"""Trades and bars as the fair value, and one strategy on every kind of data. See recorded.md."""

import asyncio
import gzip
import runpy
import zipfile

import pandas as pd
import pytest
import zstandard

from bursa_sim import Traders, backtest
from tests.support import dbn
from tests.support.processes import run_bursa
from tests.support.recordings import START_US, run_orders, tardis
from tests.support.repository import ROOT

STRATEGY = ROOT / "examples/strategy.py"


def bars(*closes, freq="min"):
    opens = [4800, *closes[:-1]]
    index = pd.date_range("2023-12-25 17:00", periods=len(closes), freq=freq, tz="America/Chicago")
    columns = {"Open": opens, "High": [*map(max, opens, closes)], "Low": [*map(min, opens, closes)]}
    return pd.DataFrame({**columns, "Close": closes}, index)


def mids(recorded, *seconds, **options):
    seen = []

    async def strategy(trader, feed):
        [book] = feed.books.values()
        for second in seconds:
            await asyncio.sleep(second - asyncio.get_running_loop().time())
            seen.append(float(book.mid))

    return seen, backtest({"me": strategy}, recorded=recorded, **options)


def test_the_market_follows_the_bars():
    seen, _ = mids(bars(4850.25, 4900, 4900), 55, 115, 175)
    assert seen == pytest.approx([4800, 4850.25, 4900], abs=15)


def test_nothing_depends_on_a_bars_close_before_the_bar_ends():
    def digest(close, end):
        frame = bars(4800.25, close, 4900.5)
        return backtest({}, recorded=frame, end=f"2023-12-25T23:{end}").digest

    assert digest(4700, "01:59.999") == digest(4900, "01:59.999")
    assert digest(4700, "02:30") != digest(4900, "02:30")


def test_a_close_is_known_at_the_end_of_its_bar_even_before_a_gap():
    frame = bars(4800, 4800.25, 4900, 4900, 4900, 5000).iloc[[0, 1, 2, 5]]
    assert mids(frame, 175, 240)[0] == pytest.approx([4800, 4900], abs=15)


@pytest.mark.parametrize("freq", ["min", "D"])
def test_a_position_is_valued_at_the_last_close(freq):
    result = run_orders(bars(4800.25, 5300, freq=freq), "1 buy 1 market").result
    assert float(result.pnl["me"]) == pytest.approx(500, abs=25)


def test_closes_alone_start_when_the_first_one_is_known():
    seen, result = mids(bars(4850.25, 4900)[["Close"]], 55)
    assert (f"{result.start:%H:%M}", seen) == ("23:01", pytest.approx([4850.25], abs=15))


def test_the_market_follows_trades_and_its_traders_can_be_set():
    times = pd.to_datetime(["2024-01-02 10:00:00", "2024-01-02 10:00:30", "2024-01-02 10:02:00"])
    frame = pd.DataFrame({"time": times, "price": [0.1 + 0.2, 0.33001, 0.33]})
    assert mids(frame, 25, 100)[0] == pytest.approx([0.3, 0.33], rel=0.01)
    nobody = Traders(makers=0, informed=0, momentum=0, noise=0)
    assert backtest({}, recorded=frame, traders=nobody).requests == 0


def test_years_of_bars_have_one_series():
    frame = bars(4800.25, 4900, 5000, freq="400D")
    seen, result = mids(frame, 1, end="2023-12-26T01:00")
    assert seen == pytest.approx([4800], rel=0.02)
    assert set(result.trades().symbol) == {"REPLAY28JUN"}


@pytest.fixture(scope="module")
def kinds(tmp_path_factory):
    """Returns each kind of data. In each book, a trade takes the whole best bid and more."""
    folder = tmp_path_factory.mktemp("kinds")
    orders = ["A B 1 4800 2", "A B 2 4799.75 2", "A A 3 4800.25 2", "T A 9 4800 2 at=5"]
    orders += ["F B 1 4800 2", "T A 9 4799.75 1", "F B 2 4799.75 1", "A A 4 4801 1 at=9"]
    levels = ["0 bid 4800 2", "0 bid 4799.75 2", "0 ask 4800.25 2", "5 sell 4800 3", "9 ask 4801 1"]
    book, trades = tardis(folder, levels)
    book.write_bytes(gzip.compress(book.read_bytes()))
    trades.write_bytes(zstandard.compress(trades.read_bytes()))
    messages = folder / "AAPL_2012-06-21_message.csv"
    messages.write_text(
        "1,1,1,2,10000,1\n1,1,2,2,10100,-1\n5,4,1,2,10000,1\n5,5,0,1,9900,1\n9,3,2,2,10100,-1"
    )
    depth = ["A B 0 4800 2 book=4800:2/4800.25:2", "T A 0 4800 3 at=5 book=4800:2/4800.25:2"]
    frame = bars(*[4800 + 8.25 * (n % 2) for n in range(1, 11)])
    prices = "".join(f"{START_US + n * 30_000_000},{4800 + 8.25 * (n % 2)}\n" for n in range(20))
    (folder / "prices.csv").write_text("timestamp,price\n" + prices)
    with zipfile.ZipFile(folder / "klines.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        rows = [
            f"{(ms := time.value // 10**6)},{','.join(map(str, bar))},1.5,{ms + 59_999},1,1,1,1,0\n"
            for time, *bar in frame.itertuples()
        ]
        archive.writestr("BTCUSDT-1m-2023-12-25.csv", "".join(rows))
    return {
        "lobster": messages,
        "mbo": dbn.write(folder / "mbo.dbn.zst", orders),
        "mbo csv": dbn.write(folder / "mbo.csv", orders),
        "mbp-10": dbn.write(folder / "mbp.dbn", depth, schema="mbp-10"),
        "mbp-10 csv": dbn.write(folder / "mbp.csv", depth, schema="mbp-10"),
        "tardis": [book, trades],
        "trades": folder / "prices.csv",
        "klines": folder / "klines.zip",
        "frame": frame,
    }


@pytest.mark.parametrize(
    "kind",
    ["lobster", "mbo", "mbo csv", "mbp-10", "mbp-10 csv", "tardis", "trades", "klines", "frame"],
)
def test_one_strategy_file_trades_on_each_kind_of_data(kinds, kind):
    strategy = runpy.run_path(str(STRATEGY))["strategy"]
    assert backtest({"me": strategy}, recorded=kinds[kind]).fill_count["me"] > 0


def test_the_command_takes_several_files_and_a_queue_model(kinds, tmp_path):
    book, trades = kinds["tardis"]
    options = ("--recorded", book, "--recorded", trades, "--queue-model", "proportional")
    done = run_bursa("backtest", STRATEGY, *options, cwd=tmp_path)
    assert ["Fills", "1"] in [line.split() for line in done.stdout.splitlines()]
