import asyncio
from decimal import Decimal

import pytest

from bursa_protocol import Filled
from bursa_sim import Sandbox, Traders, backtest
from tests.endurance import year
from tests.support.processes import run_bursa


@pytest.mark.parametrize(
    ("market", "start", "expired"),
    [
        # This run includes the change to daylight saving time.
        ("chicago", "2024-03-07T09:00", ["ES24MAR"]),
        ("crypto", "2025-01-24T09:00", ["BTC25JAN"]),
    ],
)
async def test_agents_run_a_market_through_a_roll(market, start, expired, tmp_path):
    assert (await year.run(market, 10, tmp_path, start))[0] == expired


@pytest.mark.parametrize(
    ("market", "symbol", "near", "heading"),
    [
        ("chicago", "ES24MAR", 4750, "2024-01-08 09:00 to 2024-01-08 16:00 (America/Chicago)"),
        ("crypto", "BTC25JAN", 100_000, "2025-01-06 12:00 to 2025-01-06 19:00 (UTC)"),
    ],
)
def test_a_backtest_takes_a_market(market, symbol, near, heading):
    async def buy(trader, feed):
        await trader.buy(symbol, 1, type="market")

    result = backtest({"me": buy}, market=market, traders=Traders(activity=0.01))

    assert str(result).startswith(heading)
    assert (result.currency, "after fees, USD" in str(result)) == ("USD", True)
    assert abs(result.fills().price.iloc[0] / near - 1) < Decimal("0.03")


def test_a_strategy_trades_across_the_day_change_of_a_market_that_never_closes():
    answers = []

    async def strategy(trader, feed):
        gtc_order = await trader.buy("BTC25JAN", 1, "90000", tif="open")
        # Some of these are in flight when the session ends.
        pending = []
        for _ in range(100):
            pending.append(trader.buy("BTC25JAN", 1, "90000", tif="ioc"))
            await asyncio.sleep(0.002)
        answers.extend([await order for order in pending])
        await trader.cancel("BTC25JAN", gtc_order.id)
        await trader.buy("BTC25JAN", 1, type="market")

    span = {"start": "2025-01-07T07:59:59.9", "end": "2025-01-07T08:00:05"}
    result = backtest({"me": strategy}, market="crypto", latency_ms=(1, 20), **span)
    assert (len({order.id for order in answers}), result.volume) == (100, {"me": 1})


@pytest.mark.bursa(market="chicago")
async def test_the_fixtures_take_a_market_and_go_to_its_close(bursa_exchange, bursa_traders):
    me, other = bursa_traders[:2]
    bursa_exchange.go_to("14:59:45")
    await me.buy("ES24MAR", 1, "4760")
    await other.sell("ES24MAR", 1, "4760")
    bursa_exchange.go_to("close")

    assert bursa_exchange.view("status")["time"] == "2024-01-08T16:00:00"
    settled = {row["symbol"]: row for row in bursa_exchange.view("settlements")}["ES24MAR"]
    assert (settled["price"], settled["method"]) == ("4760", "window")
    assert isinstance([await anext(me), await anext(me)][1], Filled)


def test_an_unknown_market_is_refused_everywhere():
    with pytest.raises(ValueError, match="chicago"):
        Sandbox(market="chicgo")
    with pytest.raises(ValueError, match="did you mean 'chicago'"):
        backtest({}, market="chicgo")
    assert "did you mean 'chicago'" in run_bursa("demo", "--market", "chicgo").stderr


def test_the_demo_shows_a_day_of_another_market_in_its_own_time():
    shown = run_bursa("demo", "--market", "chicago", "--seconds", 0).stdout
    assert "2024-01-08 16:45  pre-open" in shown
    assert "Settlement prices of 2024-01-09" in shown
    assert "ES24MAR" in shown


def test_candles_are_aligned_to_a_trading_day_that_starts_on_the_evening_before():
    async def idle(trader, feed):
        pass

    span = {"start": "2024-01-08T17:00", "end": "2024-01-09T02:00"}
    result = backtest({"me": idle}, market="chicago", traders=Traders(activity=0.02), **span)
    prices = result.trades("ES24MAR")["price"]
    [day] = result.candles("ES24MAR", 86_400).itertuples()
    assert f"{day.Index:%d %H:%M}" == "08 16:30"
    assert (day.open, day.close) == (prices.iloc[0], prices.iloc[-1])
    assert set(result.candles("ES24MAR", 3600).index.minute) == {30}
