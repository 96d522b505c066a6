"""A backtest's figures stay right through funding, liquidation and bankruptcy."""

from decimal import Decimal

from bursa_sim import Traders, backtest
from tests.backtests.test_money import scripted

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
