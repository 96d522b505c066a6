"""Liquidation, bankruptcy, and the checks that protect the fund. See rules.md#liquidation."""

from decimal import Decimal

import pytest

from bursa_protocol import Filled, Liquidity
from bursa_protocol.message import SECOND
from bursa_server.config.amounts import find_warnings
from bursa_server.errors import InputError
from bursa_server.market.inputs.commands import AdvanceTime
from bursa_server.market.inputs.values import OperatorError
from tests.market.harness import settings, to_snapshot
from tests.market.modern import JUN, MAR, PERP, balance, config, modern, perpetual, position
from tests.market.test_slices import finish, units

TERMS = {"margin": "10%", "maintenance_margin": "5%", "mark_band_percent": "20"}


def leveraged(market="", qty=10, **product):
    """Returns an exchange in which `a` has 1,000 and has bought from `s` at 1000."""
    ex = perpetual(market, **TERMS | product)
    ex.account("a", collateral="1000")
    if qty:
        ex.trade(qty, "1000", buyer="a")
    return ex


def dated(**product):
    ex = modern(**TERMS | product)
    ex.do("reference", symbol=JUN, price="1000")
    ex.do("index", root="X", price="1000")
    ex.account("a", collateral="1000")
    return ex


def check(ex, price=None, symbol=None):
    """Lets two other accounts trade at a price, and then a second pass."""
    if price is not None:
        ex.trade(1, price, "x", "y", symbol)
    return ex.apply(AdvanceTime(ex.market.now + SECOND))


def test_an_account_is_reduced_to_what_its_equity_carries():
    ex = leveraged(liquidation_fee="1%", fees={"default": {"maker": "1", "taker": "2"}}, qty=0)
    ex.do("deposit", account="a", amount="20")
    ex.trade(10, "1000", buyer="a")
    ex.sell("profit", 5, "1100", "a")
    ex.buy("bid", 20, "939", "m")
    assert (position(ex, "a").liquidation_price, balance(ex, "a").maintenance) == (
        Decimal("947.3685"),
        500,
    )
    assert check(ex, "947.4") == []
    assert check(ex, "940") == [
        "liquidation a equity 400.00 needs 470.00",
        "cancelled profit 5 liquidation",
        "trade bid liquidation 6@939",
    ]
    assert "cannot be busted" in ex.refused("bust", trade=ex.market.last_trade)
    ex.restart()
    assert check(ex) == []
    ex.at("2027-01-05T00:00")
    statement = next(r for user, r in ex.deliveries if user == "a" and hasattr(r, "insurance"))
    assert (statement.fees, statement.liquidation_fees) == (20, Decimal("56.34"))


def test_a_short_position_pays_the_taker_fee_and_is_bought_back_within_the_limit():
    fees = {"default": {"maker": "0", "taker": "2"}}
    ex = leveraged(qty=0, margin="100", maintenance_margin="50.05", fees=fees, max_qty=5)
    for _ in range(2):
        ex.trade(5, "1000", seller="a")
    ex.sell("near", 2, "1130", "m")
    ex.sell("far", 5, "1130.1", "m")
    assert position(ex, "a").liquidation_price == Decimal("1049.95")
    assert check(ex, "1080")[1:] == [
        *("trade liquidation near 2@1130", "deleveraged a b 8@1130", "insurance a 304.00"),
    ]
    assert (ex.market.fee_income, ex.market.insurance_fund()) == (2600, -30400)


def test_an_account_without_a_buyer_is_told_once_and_taken_again_when_the_book_changes():
    ex = leveraged(max_qty=10)
    assert check(ex, "940") == ["liquidation a equity 400.00 needs 470.00"]
    assert ex.market.next_step > ex.market.now + SECOND
    ex.restart()
    ex.buy("bid", 9, "940", "m")
    assert check(ex) == ["trade bid liquidation 6@940"]


def test_a_bankrupt_account_is_closed_against_the_most_profitable_positions():
    ex = leveraged("reduce_only_rests = true\ninsurance_fund = 100", qty=0)
    for seller, qty in (("e", 3), ("d", 3), ("f", 4)):
        ex.trade(qty, "1000", "a", seller)
    ex.buy("close", 4, "700", "f", reduce_only=True)
    ex.do("user", name="copy", accounts=["a"], drop_copy=True)
    ex.do("user", name="e", accounts=["d"])
    assert check(ex, "850")[1:] == [
        *("deleveraged f a 4@850", "cancelled close 4 no_position"),
        *("deleveraged d a 3@850", "deleveraged e a 3@850", "insurance a 500.00"),
    ]
    for user in ("a", "copy"):
        fills = [r for name, r in ex.deliveries if name == user and isinstance(r, Filled)]
        assert [(r.qty, r.liquidity) for r in fills] == [
            (n, Liquidity.BANKRUPTCY) for n in (4, 3, 3)
        ]
    assert (balance(ex, "a").equity, ex.market.insurance_fund()) == (0, -40000)
    assert ex.market.series[PERP].tape.volume == 11


def test_one_check_ranks_the_opposite_positions_once():
    ex = leveraged(qty=0)
    ex.account("c", collateral="2000")
    ex.trade(10, "1000", "a", "d")
    ex.trade(20, "905", "c", "e")
    ex.buy("high", 1, "820", "m")
    ex.buy("low", 1, "800", "m")
    ex.do("account", name="c", collateral="1500")
    # At 820 d has gained more than e, and at 800 less.
    assert [line for line in check(ex, "850") if line.startswith("deleveraged")] == [
        *("deleveraged d a 9@820", "deleveraged d c 1@800", "deleveraged e c 18@800"),
    ]


def test_positions_go_by_size_and_bankruptcy_waits_until_every_series_trades():
    ex = dated()
    ex.trade(3, "1000", "a", symbol=MAR)
    ex.trade(7, "1000", "a", symbol=JUN)
    ex.buy("mar", 9, "800", "m", symbol=MAR)
    ex.buy("jun", 2, "800", "m", symbol=JUN)
    ex.do("halt", symbol=MAR)
    assert check(ex, "820", JUN)[1:] == ["trade jun liquidation 2@800"]
    ex.do("reopen", symbol=MAR, seconds=5)
    assert ex.at("12:01") == [
        *("deleveraged s a 5@800", "deleveraged s a 3@1000", "insurance a 400.00"),
    ]


def test_nobody_is_liquidated_without_an_index_price_or_without_collateral():
    ex = modern(**TERMS)
    ex.account("a", collateral="1000")
    ex.trade(10, "1000", "a")
    ex.trade(10, "1000", "free")
    assert check(ex, "940") == []
    ex.do("index", root="X", price="940")
    assert check(ex) == ["liquidation a equity 400.00 needs 470.00"]


def test_funding_and_an_edit_of_the_margin_can_cause_a_liquidation():
    ex = leveraged(funding_interest_percent="0.05")
    assert check(ex, "947.4") == []
    ex.at("16:00")
    assert check(ex) == ["liquidation a equity 469.26 needs 473.70"]
    ex = leveraged()
    ex.sell("profit", 5, "1100", "a")
    ex.configure("", config(perpetual=True, margin="10%"))
    assert check(ex, "940") == []
    ex.configure("", config(perpetual=True, **TERMS))
    assert check(ex)[1:] == ["cancelled profit 5 liquidation"]


def cascade():
    ex = leveraged()
    for name, collateral in (("c", "1200"), ("d", "1500"), ("e", "1000")):
        ex.account(name, collateral=collateral)
        ex.trade(10, "1000", name, f"vs-{name}")
    for price in ("900", "870", "840"):
        ex.buy(price, 5, price, "m")
    ex.trade(1, "940", "x", "y")
    return ex


def test_a_cascade_advances_once_a_second_and_survives_a_snapshot_after_any_unit():
    whole, ex = cascade(), cascade()
    told = []
    for _ in range(4):
        told.append([line.split()[1] for line in check(whole) if line.startswith("liquidation")])
        if ex.market.next_step <= whole.market.now:
            units(ex)
            assert ex.reports + finish(ex) == whole.reports
        ex.apply(AdvanceTime(whole.market.now))
        assert to_snapshot(ex.market) == to_snapshot(whole.market)
    assert told == [["a", "e"], ["c", "d"], [], []]


def test_a_request_between_two_slices_can_save_an_account():
    ex = cascade()
    units(ex, 2)
    ex.trade(1, "1000", "x", "y")
    assert finish(ex) == []


def test_a_check_examines_no_healthy_account_that_has_not_changed():
    ex = cascade()
    check(ex, "1000")
    ex.trade(1, "960", "x", "y")
    assert ex.market.watchlist.candidates(ex.market.series) == []


def test_an_order_reserves_its_loss_as_it_stood_on_entry():
    ex = leveraged(qty=0)
    assert ex.buy("absurd", 2, "5000", "a") == ["rejected absurd margin"]
    ex.buy("high", 4, "1100", "a")
    ex.restart()
    assert balance(ex, "a").requirement == 800
    assert "only 200.00" in ex.refused("withdraw", account="a", amount="201")
    assert ex.amend("high", price="1150.1") == ["rejected high margin"]
    ex.sell("part", 1, "1100")
    assert balance(ex, "a").requirement == 440 + 300
    ex.amend("high", price="1100", qty=5)
    assert balance(ex, "a").requirement == 550


def test_an_amendment_can_reserve_the_margin_that_its_smaller_quantity_frees():
    ex = leveraged(qty=0)
    ex.buy("bid", 10, "1000", "a")
    assert ex.amend("bid", qty=5, price="1100.1") == ["rejected bid margin"]
    assert ex.amend("bid", qty=5, price="1100") == ["amended bid 5@1100 left 5"]
    ex.do("account", name="a", collateral="600")
    assert ex.amend("bid", qty=1, price="1600") == ["rejected bid margin"]


def test_a_market_order_counts_at_its_protection_price():
    ex = leveraged(qty=0)
    ex.sell("offer", 10, "1000")
    assert ex.buy("all", 10, None, "a", type="market") == ["rejected all margin"]
    assert ex.buy("most", 9, None, "a", type="market")[0] == "accepted most"


def test_an_order_is_measured_again_when_it_is_triggered_or_resumed():
    ex = leveraged(qty=0)
    ex.buy("stop", 2, "1500", "a", stop="1001")
    ex.buy("parked", 5, "1000", "a")
    ex.suspend("parked")
    ex.sell("offer", 1, "1001", "y")
    assert ex.buy("bid", 1, "1001", "x")[-1] == "cancelled stop 2 margin"
    ex.trade(1, "850", "x", "y")
    assert ex.resume("parked") == ["rejected parked margin"]


def test_an_order_that_grew_while_it_was_suspended_cannot_return_unchecked():
    ex = leveraged(qty=0)
    ex.buy("high", 1, "1500", "a")
    ex.suspend("high")
    assert ex.resume("high") == ["resumed high"]
    ex.suspend("high")
    ex.amend("high", qty=5)
    assert ex.resume("high") == ["rejected high margin"]
    assert balance(ex, "a").requirement == 500 + 2500


def test_a_liquidation_order_that_reaches_the_limit_on_trades_ends_without_a_report():
    ex = leveraged("max_trades_at_once = 2")
    ex.buy("bid", 9, "939", "m", display=1)
    assert check(ex, "940")[1:] == ["trade bid liquidation 1@939"] * 2


def test_a_resting_order_is_cancelled_before_its_fill_could_bankrupt_the_account():
    ex = leveraged(qty=0, mark_band_percent="1")
    ex.account("rich", collateral="100000")
    for name in ("a", "rich"):
        ex.buy(name, 10, "1000", name)
    ex.do("index", root="X", price="900")
    assert check(ex) == []
    ex.do("index", root="X", price="899")
    assert check(ex) == ["cancelled a 10 margin"]


def test_a_spread_order_reserves_its_loss_too():
    ex = dated(spreads=True)
    spread = f"{MAR}-{JUN}"
    assert ex.buy("absurd", 1, "800.1", "a", symbol=spread) == ["rejected absurd margin"]
    assert ex.buy("high", 1, "800", "a", symbol=spread) == ["accepted high"]
    assert ex.amend("high", price="801") == ["rejected high margin"]


@pytest.mark.parametrize(
    ("qty", "price", "is_accepted"),
    [
        (10, "900", True),
        (10, "899.9", False),
        (1, "900", True),
        # This would hand the accomplice the margin of the other nine contracts.
        (1, "100", False),
        (20, "999", False),
        (20, "1000", True),
    ],
)
def test_a_closing_order_cannot_give_away_the_margin_of_what_is_left(qty, price, is_accepted):
    ex = leveraged()
    answer = "accepted close" if is_accepted else "rejected close margin"
    assert ex.sell("close", qty, price, "a") == [answer]


def test_an_account_that_lacks_margin_can_still_reduce_its_position():
    ex = leveraged()
    ex.trade(1, "950", "x", "y")
    assert ex.sell("far", 2, "899", "a") == ["rejected far margin"]
    assert ex.sell("near", 2, "900", "a") == ["accepted near"]


@pytest.mark.parametrize("reduce_only", [False, True])
@pytest.mark.parametrize("prices", [("900", "1000"), ("900", "900")])
def test_two_closing_orders_cannot_reverse_a_position_without_equity(prices, reduce_only):
    ex = leveraged("reduce_only_rests = true")
    assert ex.sell("first", 10, prices[0], "a", reduce_only=reduce_only) == ["accepted first"]
    assert ex.sell("second", 10, prices[1], "a") == ["rejected second margin"]


def test_a_closing_order_must_cover_its_fee_so_that_the_fund_pays_no_rebate():
    ex = leveraged(qty=0, fees={"default": {"maker": "-1", "taker": "1"}})
    ex.trade(5, "1000", "a")
    assert ex.sell("all", 5, "801", "a") == ["rejected all margin"]
    assert ex.sell("less", 5, "802", "a") == ["accepted less"]


def test_a_narrow_band_keeps_a_few_lots_from_liquidating_anybody():
    narrow = TERMS | {"mark_band_percent": "2"}
    ex = perpetual(**narrow)
    ex.account("a", collateral="1020")
    ex.trade(1, "2000", "x", "y")
    ex.trade(10, "1020", "a")
    assert check(ex, "1") == []
    assert not list(find_warnings(settings("", config(**narrow))))
    assert "two accounts" in dict(find_warnings(settings("", config(**TERMS))))["products.X"]


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"maintenance_margin": "11%"}, "must be from 0 to margin"),
        ({"maintenance_margin": 5}, "both be money or both percentages"),
        ({"mark_band_percent": False}, "needs mark_band_percent"),
        ({"liquidation_fee": "-1"}, "must not be negative"),
        ({"maintenance_margin": False, "liquidation_fee": 1}, "needs maintenance_margin"),
        ({"margin": 9, "maintenance_margin": 5, "spread_margin": 1}, "cannot be combined"),
    ],
)
def test_settings_that_cannot_liquidate_are_refused(keys, error):
    with pytest.raises(InputError, match=error):
        settings("", config(**TERMS | keys))


def test_every_product_has_a_maintenance_margin_or_none_does():
    with pytest.raises(InputError, match="TEL: it needs maintenance_margin"):
        settings("TEL", config(**TERMS))
    with pytest.raises(OperatorError, match="X: it still has series"):
        modern().configure("", config(**TERMS).replace("products.X", "products.Y"))
