"""A strategy cannot set its own score, and the figures that explain the score are right."""

import asyncio
from datetime import timedelta
from decimal import Decimal
from statistics import mean, pstdev

import pytest

from bursa_sim import Traders, backtest
from tests.backtests.test_backtest import JUNE, NO_TRADERS, TEL, run, trade_at_random
from tests.backtests.test_money import scripted
from tests.backtests.test_recorded import SYMBOL, lobster

CALM = Traders(informed=0, momentum=0, noise=0, volatility=0, prices={"TEL": "40"})


def test_sweeping_the_book_and_painting_the_last_price_loses_money():
    async def painter(trader, feed):
        book = feed.books[JUNE]
        await asyncio.sleep(59.9)
        trader.buy(JUNE, 200, book.limits.high, tif="ioc")
        trader.sell(JUNE, 1, book.limits.high)

    async def accomplice(trader, feed):
        await asyncio.sleep(59.95)
        trader.buy(JUNE, 200, feed.books[JUNE].limits.high, tif="ioc")

    result = backtest({"me": painter, "you": accomplice}, end="2008-04-14T10:01", config=TEL)

    assert result.pnl["me"] + result.pnl["you"] < 0 < result.exchange_pnl["me"]
    assert "Warning: 'me' traded" in str(result)


def test_moving_the_settlement_price_does_not_move_the_score():
    def settle_at(price):
        # The two strategies' orders outweigh all others in the closing auction.
        async def holder(trader, feed):
            await trader.buy(JUNE, 10, type="market")
            await asyncio.sleep(1200)
            for _ in range(10):
                await trader.sell(JUNE, 200, price)

        other = scripted(JUNE, f"1200 buy 200 {price}", *[f"0 buy 200 {price}"] * 9)
        span = {"start": "2008-04-14T16:00", "end": "2008-04-14T17:00"}
        result = backtest({"me": holder, "you": other}, config=TEL, traders=CALM, **span)
        return sum(result.pnl.values()), sum(result.exchange_pnl.values())

    (honest, settled_low), (moved, settled_high) = settle_at("40.4"), settle_at("43")
    assert (moved <= honest, settled_high > settled_low + 1000) == (True, True)


def test_a_recorded_position_is_valued_at_the_recorded_mid_whatever_the_strategy_did(tmp_path):
    rows = ["0 new 1 2 99", "0 new 2 1 97", "0 new 3 -2 101", "0 new 4 -2 105", "9 new 5 1 90"]
    strategy = scripted(SYMBOL, "1 buy 4 105", "1 buy 50 104")
    result = backtest({"me": strategy}, recorded=lobster(tmp_path, rows))

    assert (result.pnl, result.exchange_pnl) == ({"me": -2 * 1 - 2 * 5}, {"me": 2 * 4})
    # The strategy's own bid at 104 does not help it to close.
    assert result.closing_cost == {"me": 2 * 1 + 3 + 10}
    assert result.warnings == [
        f"'me' traded 100% of the volume in {SYMBOL}. A real market might react to it differently."
    ]


def test_a_position_that_the_book_cannot_take_gets_a_warning(tmp_path):
    rows = ["0 new 1 2 99", "0 new 2 -5 101", "9 new 3 -1 110"]
    result = backtest({"me": scripted(SYMBOL, "1 buy 5 101")}, recorded=lobster(tmp_path, rows))

    assert result.closing_cost == {"me": 5}
    assert "cannot take 3 of the contracts that 'me' ends with" in result.warnings[1]


def test_after_the_close_the_cost_of_closing_comes_from_the_last_open_book():
    strategy = scripted(JUNE, "1 buy 1 42")
    result = run(strategy, start="2008-04-14T16:10", end="2008-04-14T17:00")

    assert 0 < result.closing_cost["me"] < 50
    assert not [warning for warning in result.warnings if "cannot take" in warning]


def test_a_markout_after_the_close_is_left_out():
    span = {"start": "2024-01-08T15:59:50", "end": "2024-01-08T16:30"}
    result = backtest({"me": scripted("ES24MAR", "5 buy 1 4900")}, market="chicago", **span)

    measured = {seconds for seconds, gain in result.markouts["me"].items() if gain is not None}
    assert measured == {1}


def test_a_fill_in_an_auction_earns_no_spread():
    strategies = {"me": scripted(JUNE, "1 buy 1 42"), "you": scripted(JUNE, "1 sell 1 42")}
    span = {"start": "2008-04-14T09:55", "end": "2008-04-14T10:01"}
    result = backtest(strategies, config=TEL, traders=NO_TRADERS, **span)

    assert (result.fill_count["me"], result.pnl_split["me"]["spread"]) == (1, 0)


def test_rejections_get_a_warning_unless_the_request_only_came_too_late():
    async def strategy(trader, feed):
        trader.cancel(JUNE, 999)
        trader.buy("NOSUCH", 1, "40")
        trader.buy(JUNE, 1, "1")

    [warning] = run(strategy).warnings
    assert warning.startswith("'me' had 2 of its requests rejected. The first reason was: ")
    assert "NOSUCH" in warning


def test_a_run_in_a_closed_market_gets_a_warning():
    [warning] = run(scripted(JUNE), start="2008-04-19T10:00", end="2008-04-19T11:00").warnings
    assert warning.startswith("Nothing traded in the whole market.")


def test_a_run_outside_its_recording_gets_a_warning(tmp_path):
    path = lobster(tmp_path, ["0 new 1 2 99", "9 new 2 -5 101"])
    end = backtest({}, recorded=path).end
    result = backtest({}, recorded=path, start=end, end=end + timedelta(minutes=1))

    [warning] = result.warnings
    assert warning.startswith("The run is outside the recording, which lasts from ")


def test_an_account_that_nobody_has_gets_a_warning():
    config = TEL + '[accounts.me]\ncollateral = "9000"\n[accounts.em]\ncollateral = "9000"\n'
    assert run(scripted(JUNE), config=config).warnings == [
        "The configuration has an account 'em', which no strategy or user has."
    ]


def test_the_profit_is_split_into_spread_price_moves_and_fees():
    strategies = {
        "maker": scripted(JUNE, "0 buy 5 39.8", "0 sell 2 40.2", "20 sell 1 41"),
        "taker": scripted(JUNE, "10 buy 2 40.2", "20 buy 1 41"),
    }
    config = TEL + "fees = [2, 2, 2, 2]"
    result = backtest(strategies, end="2008-04-14T10:01", config=config, traders=NO_TRADERS)

    # The fills were 0.2 and 0.6 from the mid price, and the three contracts end at 41.
    others = {"fees": -6, "funding": 0, "liquidation_fees": 0, "insurance": 0}
    assert result.pnl_split["taker"] == {"spread": -100, "price_moves": 260, **others}
    assert result.pnl_split["maker"] == {"spread": 100, "price_moves": -260, **others}
    assert result.turnover["taker"] == Decimal(2 * 4020 + 4100)
    assert result.sharpe == {"maker": None, "taker": None}


def test_the_sharpe_ratio_is_that_of_a_year_of_such_days():
    result = run(trade_at_random, end="2008-04-14T10:09:59")
    by_minute = result.profit(floats=True).profit.resample("1min").last().ffill().tolist()
    gains = [after - before for before, after in zip([0, *by_minute], by_minute, strict=False)]

    assert result.sharpe["me"] == pytest.approx(mean(gains) / pstdev(gains) * (10 * 252) ** 0.5)
