"""Simulated perpetual futures: their index, and results through funding and liquidation."""

import asyncio
from decimal import Decimal

import pandas as pd
import pytest

from bursa_protocol import Liquidation, MarkPrice, OrderAdded, OrderRemoved, Side
from bursa_sim import Sandbox, Traders, backtest
from tests.backtests.test_money import scripted
from tests.naive import suite
from tests.naive.strategies import FOR_PERPETUALS
from tests.support.pages import run_page

BTC = "BTCPERP"
STILL = Traders(makers=0, informed=0, momentum=0, noise=0, volatility=0, activity=0.001)


def run(price, *others, config=""):
    """Lets `long` buy a bitcoin from `short` at 100,000, and then moves the index to `price`."""
    strategies = {
        "long": scripted(BTC, "2 buy 1000 100000"),
        "short": scripted(BTC, "1 sell 1000 100000", *others),
    }
    scenario = [
        {"at": "2025-01-06T15:59:00", "do": "index", "root": "BTC", "price": "100000"},
        {"at": "2025-01-06T15:59:30", "do": "index", "root": "BTC", "price": price},
    ]
    span = {"start": "2025-01-06T15:59", "end": "2025-01-06T16:01"}
    result = backtest(
        strategies, market="perpetuals", traders=STILL, scenario=scenario, config=config, **span
    )
    for name, parts in result.pnl_split.items():
        assert sum(parts.values()) == result.pnl[name] == result.profit(name).profit.iloc[-1]
    return result


def nonzero_parts(result, name):
    return {key: amount for key, amount in result.pnl_split[name].items() if amount}


def test_funding_is_a_part_of_its_own():
    result = run("100000")

    assert nonzero_parts(result, "long") == {"fees": -50, "funding": -10}
    assert result.funding == {"long": -10, "short": 10}
    last_change = result.profit("long").iloc[-2]
    assert (f"{last_change.name:%H:%M:%S}", last_change.profit) == ("16:00:00", -60)
    assert ("Funding" in str(result), "Liquidation" in str(result)) == (True, False)
    assert "Default collateral applies to 'long', 'short': 10,000 USDT." in str(result)


def test_a_liquidation_has_its_own_fee():
    # The mark price falls to 90,450, which leaves an equity of 400 and a margin for 88 contracts.
    result = run("90000", "1 buy 1000 90400")

    assert result.liquidations == {"long": 1, "short": 0}
    assert list(result.positions("long").net) == [1000, 88]
    assert nonzero_parts(result, "long")["liquidation_fees"] == Decimal("-206.11")
    assert result.fees["long"] == 50
    assert "Warning: 'long' was liquidated" in str(result)


def test_a_bankrupt_strategy_loses_its_collateral_and_no_more():
    result = run("80000")

    assert nonzero_parts(result, "long") == {"price_moves": -19_600, "fees": -50, "insurance": 9650}
    assert result.pnl == result.exchange_pnl == {"long": -10_000, "short": 19_580}
    assert [list(result.positions(name).net) for name in result.pnl] == [[1000, 0], [-1000, 0]]
    assert "'long' went bankrupt. It lost 9,650.00 more than its collateral" in str(result)
    assert "'short' had 1,000 contracts closed by auto-deleveraging" in str(result)


def test_the_configuration_sets_the_collateral():
    result = run("80000", config='accounts.long.collateral = 50000\naccounts.short.type = "house"')

    assert result.liquidations == {"long": 0, "short": 0}
    assert "Default collateral applies to 'short': 10,000 USDT." in str(result)


@pytest.mark.parametrize("percent", ["-30", "0.4", "30"])
def test_the_quotes_have_moved_before_the_index_is_public(percent):
    indexes, books = [Decimal("0.38")], []

    async def watch(trader, feed):
        # The library's book runs ahead of the update that is being read, so this keeps its own.
        books.append(book := feed.books["DOGEPERP"])
        orders = {order.ref: (side, order.price) for side in Side for order in book.orders(side)}
        async for update in feed:
            if getattr(update, "symbol", "") != book.symbol:
                continue
            if isinstance(update, OrderAdded):
                orders[update.ref] = update.side, update.price
            elif isinstance(update, OrderRemoved):
                del orders[update.ref]
            elif isinstance(update, MarkPrice) and update.index != indexes[-1]:
                indexes.append(update.index)
                assert all(
                    (side is Side.BUY) == (at < update.index) for side, at in orders.values()
                )

    news = {"at": "2025-01-06T12:01:59.999", "do": "news", "root": "DOGE", "move_percent": percent}
    backtest(
        {"me": watch}, market="perpetuals", end="2025-01-06T12:02", scenario=[news], latency_ms=0
    )

    assert len(indexes) > 3
    assert float(indexes[-1] / indexes[-2]) == pytest.approx(1 + float(percent) / 100)
    assert books[0].spread < indexes[-1] / 1000


@pytest.mark.parametrize(("name", "minutes"), [("Collect funding", 3), ("Follow the index", 1)])
def test_funding_and_the_index_are_no_free_money(name, minutes):
    result = suite.run("perpetuals", FOR_PERPETUALS[name], 1, minutes, 0)

    assert all(result.volume.values())
    assert sum(result.pnl.values()) < 0
    assert all(amount > 0 for amount in result.funding.values()) == (name == "Collect funding")


def bars(*closes):
    index = pd.date_range("2022-01-01 07:58", periods=len(closes), freq="min", tz="UTC")
    return pd.DataFrame({"open": [closes[0], *closes[:-1]], "close": closes}, index)


def test_recorded_bars_pay_funding_and_liquidate():
    async def buy(trader, feed):
        assert list(feed.books) == ["ETHPERP"]
        await trader.buy("ETHPERP", 40_000, type="market")

    frame = bars(3700, 3700, 3000, 3000)
    result = backtest({"me": buy}, market="perpetuals", recorded=frame, instrument="ETH")

    assert float(result.funding["me"]) == pytest.approx(-14.8, abs=0.05)
    assert (result.liquidations, result.pnl) == ({"me": 1}, {"me": -10_000})
    with pytest.raises(ValueError, match="which product it is for: BTC, ETH, DOGE"):
        backtest({}, market="perpetuals", recorded=frame)


async def test_news_liquidates_a_sandboxs_user():
    with Sandbox(market="perpetuals", users=1, traders=True, speed=20) as sandbox:
        reports = asyncio.Queue()
        async with sandbox.connect(on_report=reports.put_nowait) as trader:
            await trader.buy(BTC, 1500, type="market")
            news = {"do": "news", "root": "BTC", "move_percent": "-10"}
            await asyncio.to_thread(sandbox.send, news)
            async with asyncio.timeout(30):
                while not isinstance(await reports.get(), Liquidation):
                    pass


def test_the_manuals_example(tmp_path):
    run_page("leverage.md", tmp_path)
