"""Backtests with fine prices, small contracts, fees and the mark price."""

import asyncio
import pickle
import re
import runpy
from decimal import Decimal

import pytest

from bursa_protocol import Filled
from bursa_sim import Sandbox, Traders, backtest
from tests.support.fine_markets import product
from tests.support.repository import ROOT, code_blocks

NOBODY = Traders(makers=0, informed=0, momentum=0, noise=0)
SERIES = {"chicago": ("ES24MAR", 4750), "crypto": ("BTC25JAN", 100_000)}
REBATE = 'fees.default = { maker = "-0.01%", taker = "0.05%" }'


def scripted(symbol, *orders):
    """Returns a strategy that sends orders such as "2 buy 5 100", whose first word is a delay."""

    async def strategy(trader, feed):
        for delay, side, qty, price in map(str.split, orders):
            await asyncio.sleep(int(delay))
            await trader.order(symbol, side, int(qty), price)

    return strategy


def round_trip(multiplier, tick, qty, buy, sell, extra=""):
    """Lets `me` buy and then sell as the maker, with `other` as the taker."""
    strategies = {
        "me": scripted("X25MAR", f"2 buy {qty} {buy}", f"2 sell {qty} {sell}"),
        "other": scripted("X25MAR", f"3 sell {qty} {buy}", f"2 buy {qty} {sell}"),
    }
    config = product("X", multiplier, tick, buy, extra)
    return backtest(strategies, market="crypto", config=config, traders=NOBODY)


@pytest.mark.parametrize(
    ("multiplier", "tick", "qty", "buy", "sell", "profit"),
    [
        ("0.001", "0.1", 10_000, "99995.0", "100004.9", "99.00"),
        ("0.001", "0.1", 10_000, "100004.9", "100005.0", "1.00"),
        ("1", "0.0001", 1_000_000, "0.2950", "0.3049", "9900.00"),
        ("1", "0.00001", 1_000_000, "0.31234", "0.31237", "30.00"),
        ("125000", "0.00005", 2, "1.04005", "1.04015", "25.00"),
        ("1000", "0.00000001", 500_000, "0.00000091", "0.00000092", "5.00"),
        ("0.00001", "0.1", 1_000_000, "99995.0", "99995.3", "3.00"),
    ],
)
def test_a_profit_is_exact(multiplier, tick, qty, buy, sell, profit):
    result = round_trip(multiplier, tick, qty, buy, sell)

    assert result.pnl == {"me": Decimal(profit), "other": -Decimal(profit)}
    assert result.fills("me").price.tolist() == [Decimal(buy), Decimal(sell)]
    # Ten seconds after each fill the book is empty, so the mid price is that of the sale.
    assert result.fills("me").markout_10s.tolist() == [Decimal(profit) / qty, 0]
    assert result.markouts["other"][10] == -Decimal(profit) / qty / 2


def test_tiny_prices_and_gains_are_shown_in_full(tmp_path):
    result = round_trip("1", "0.00000001", 1000, "0.00000091", "0.00000095")
    result.plot(tmp_path / "plot.svg")

    assert re.search(r"after 10 s +\+0.00000002 +-0.00000002\n", str(result))
    assert ">0.00000092<" in (tmp_path / "plot.svg").read_text()
    assert result.candles().high.tolist() == [Decimal("0.00000095")]
    assert pickle.loads(pickle.dumps(result)) == result


def test_a_maker_earns_a_rebate_and_a_taker_pays():
    result = round_trip("0.001", "0.1", 1000, "100000.0", "100010.0", REBATE)

    assert result.fees == {"me": Decimal("-20.00"), "other": Decimal("100.01")}
    assert result.pnl == {"me": Decimal("30.00"), "other": Decimal("-110.01")}


def run_examples(multiplier, tick, price):
    """Runs two example strategies among the simulated traders, up to the day's settlement."""
    strategies = {
        name: runpy.run_path(str(ROOT / f"examples/{name}.py"))["strategy"]
        for name in ("strategy", "market_maker")
    }
    terms = f'spreads = true\nmonths = "monthly"\nexpiry = "first_friday"\n{REBATE}'
    config = product("X", multiplier, tick, price, terms)
    span = {"start": "2025-02-06T07:56", "end": "2025-02-06T08:00"}
    return backtest(strategies, market="crypto", config=config, **span)


@pytest.mark.parametrize(
    ("standard", "fine"),
    [
        (("12.5", "0.5", "10400"), ("125000", "0.00005", "1.04")),
        (("30", "0.0001", "0.9"), ("300000", "0.00000001", "0.00009")),
    ],
)
def test_dividing_all_prices_by_10000_changes_no_fill_and_no_profit(standard, fine):
    first, second = run_examples(*standard), run_examples(*fine)

    for figure in ("pnl", "fees", "drawdown", "markouts", "requests"):
        assert getattr(first, figure) == getattr(second, figure)
    for name, profit in second.exchange_pnl.items():
        fills = second.fills(name)
        assert len(fills) > 3
        assert first.fills(name).qty.equals(fills.qty)
        assert first.fills(name).price.equals(fills.price * 10_000)
        statements = second.statements(name)
        assert sum(statements.variation)
        assert profit == sum(statements.variation) - sum(statements.fees)


def test_a_trade_with_oneself_does_not_move_the_price_at_which_a_position_is_valued():
    strategies = {
        "me": scripted("BTC25JAN", "1 buy 10 100000", "2 sell 1 110000", "1 buy 1 110000"),
        "other": scripted("BTC25JAN", "2 sell 10 100000"),
    }
    config = 'market.self_trade_prevention = "allow"\nproducts.BTC.fees = false'
    result = backtest(strategies, market="crypto", config=config, traders=NOBODY)

    assert result.volume == {"me": 12, "other": 10}
    assert result.pnl == result.drawdown == {"me": 0, "other": 0}
    assert "Default" not in str(result)


@pytest.mark.parametrize(
    ("market", "config", "fees", "note"),
    [
        ("chicago", "", ("2.25", "2.25"), "ES: a maker pays 2.25 per contract, and a taker 2.25"),
        ("crypto", "", ("2.00", "5.00"), "BTC: a maker pays 0.02%, and a taker 0.05%."),
        ("crypto", "products.BTC.max_qty = 5", ("2.00", "5.00"), "BTC"),
        ("crypto", 'market.fees = ["1", "1", "1", "1"]', ("1", "1"), None),
        ("chicago", 'market.fees = ["0", "0", "0", "0"]', ("0", "0"), None),
        ("crypto", 'products.BTC.fees.default = { maker = "0", taker = "3" }', ("0", "3"), None),
    ],
)
def test_a_sample_has_default_fees_unless_the_config_has_fees(market, config, fees, note, tmp_path):
    symbol, price = SERIES[market]
    strategies = {
        "maker": scripted(symbol, f"1 buy 1 {price}"),
        "taker": scripted(symbol, f"2 sell 1 {price}"),
    }
    result = backtest(strategies, market=market, config=config, traders=NOBODY)
    result.report(tmp_path / "report.html")

    assert tuple(result.fees.values()) == tuple(map(Decimal, fees))
    for text in (str(result), result._repr_html_(), (tmp_path / "report.html").read_text()):
        assert f"Default fees apply to {note}" in text if note else "Default fees" not in text
        assert "Default self-trade prevention applies: cancel_resting." in text


def test_a_product_of_ones_own_and_bucharest_get_no_default_fees():
    assert round_trip("1", "1", 1, "100000", "100000").fees == {"me": 0, "other": 0}
    assert "Default fees" not in str(backtest({}, traders=NOBODY))


@pytest.mark.parametrize("market", SERIES)
def test_the_manual_gives_the_defaults_and_they_stop_a_trade_with_oneself(market):
    symbol, price = SERIES[market]
    strategies = {
        "me": scripted(symbol, f"1 buy 1 {price}", f"1 sell 1 {price}"),
        "other": scripted(symbol, f"3 buy 1 {price}"),
    }
    config = code_blocks("backtests.md", "toml", f"On `{market}`,")[0]
    default = backtest(strategies, market=market, traders=NOBODY)
    explicit = backtest(strategies, market=market, traders=NOBODY, config=config)

    assert (default.volume, default.digest) == ({"me": 1, "other": 1}, explicit.digest)


@pytest.mark.parametrize(("is_asked", "fee", "volume"), [(False, 0, 2), (True, 5, 1)])
async def test_a_sandbox_has_the_defaults_only_if_it_is_asked(is_asked, fee, volume):
    config = code_blocks("backtests.md", "toml", "On `crypto`,")[0] if is_asked else ""
    with Sandbox(market="crypto", users=2, config=config) as sandbox:
        sandbox.set_references({"BTC": "100000"})
        async with sandbox.connect() as me, sandbox.connect("demo2") as other:
            await me.buy("BTC25JAN", 1, "100000")
            await me.sell("BTC25JAN", 2, "100000")
            await other.buy("BTC25JAN", 1, "100000")
            fill = await anext(report async for report in other if isinstance(report, Filled))

        assert (fill.fee, sandbox.view("series")[0]["volume"]) == (fee, volume)
