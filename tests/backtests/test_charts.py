"""What the plots of a backtest show."""

import asyncio
from xml.etree import ElementTree

from bursa_sim import Traders, backtest
from tests.backtests.test_backtest import JUNE, TEL, idle


def plot(result, tmp_path):
    """Returns the plot's texts, and the number of markers of each side and colour."""
    result.plot(tmp_path / "plot.svg")
    root = ElementTree.parse(tmp_path / "plot.svg").getroot()
    markers = [
        (e.get("class"), e.get("stroke"), e.get("d").count("M")) for e in root if e.get("class")
    ]
    return list(root.itertext()), markers


def alternating(symbol, count):
    async def strategy(trader, feed):
        for _ in range(count):
            for side in ("buy", "sell"):
                await asyncio.sleep(0.25)
                await trader.order(symbol, side, 1, type="market", tif="ioc")

    return strategy


def test_every_series_side_and_strategy_is_shown(tmp_path):
    strategies = {"busy": alternating(JUNE, 443), "calm": alternating("TEL08SEP", 1)}
    result = backtest(strategies, end="2008-04-14T10:04", config=TEL, traders=Traders(activity=5))
    texts, markers = plot(result, tmp_path)

    sides = result.fills("busy").side.astype(str).value_counts()
    assert f"{JUNE}: buys {sides['buy']}, sells {sides['sell']}" in texts
    assert "Position in TEL08SEP" in texts
    # The first two sets of markers are the legend's.
    (_, busy, buys), (_, also_busy, sells), (_, calm, _), _ = markers[2:]
    assert busy == also_busy != calm
    assert min(buys, sells) > 0.7 * max(buys, sells) > 20


def test_a_session_that_starts_in_the_evening_has_the_date_of_its_trading_day(tmp_path):
    span = {"start": "2024-01-07T17:00", "end": "2024-01-09T16:00"}
    result = backtest({"me": idle}, market="chicago", traders=Traders(activity=0.002), **span)

    assert [text for text in plot(result, tmp_path)[0] if "Jan" in text] == ["8 Jan", "9 Jan"] * 2
