"""Small contracts, fees, margin and a position's figures. See rules.md#clearing-and-risk."""

from decimal import Decimal

import pytest
from msgspec import structs

from bursa_protocol import Filled, Topic
from bursa_server.errors import InputError
from bursa_server.market.inputs.commands import Configure
from bursa_server.market.output.ledger import FundStated
from tests.market.harness import Exchange, settings
from tests.market.modern import JUN, MAR, NEXT_CLOSE, ask, balance, config, modern, position

TIERS = {
    "default": {"maker": "-0.01%", "taker": "0.05%"},
    "vip": {"maker": "0", "taker": "0.03%"},
}
PAIRS = {"margin": "500", "spreads": True, "spread_margin": "200"}
SPREAD = f"{MAR}-{JUN}"


def settle(ex, price):
    ex.do("settlement_price", symbol=MAR, price=price)
    ex.at(NEXT_CLOSE)
    return [line.split()[-1] for line in ex.only("variation")]


def fees(ex):
    return [str(report.fee) for report in ex.reports if isinstance(report, Filled)]


@pytest.mark.parametrize(
    ("bought", "sold", "profit"), [("99995", "100004.9", "99.00"), ("100004.9", "100005", "1.00")]
)
def test_a_small_contract_loses_nothing_to_rounding(bought, sold, profit):
    ex = modern(reference="100000", multiplier="0.001")
    ex.trade(10_000, bought, "a", "z")
    ex.trade(10_000, sold, "z", "a")
    assert str(balance(ex, "a").open_profit) == profit
    ex.restart()
    assert settle(ex, "100000") == [profit, f"-{profit}"]


def test_the_fund_takes_what_rounding_leaves_over():
    ex = modern("insurance_fund = 5", multiplier="0.001")
    ex.trade(1, "1000", "a", "z")
    ex.trade(1, "1000", "b", "z")
    # Each long gains half a cent, and the short loses a whole one.
    assert settle(ex, "1005") == ["0.01", "0.01", "-0.01"]
    stated = [p for out in ex.output for p in out.postings if isinstance(p, FundStated)]
    assert [each.balance for each in stated] == [499]


def test_an_upgrade_makes_open_positions_exact_and_tells_their_holders():
    ex = modern()
    small = settings("", config(multiplier="0.001").replace("products.X", "products.Y"))
    ex.apply(Configure(ex.market.now, structs.replace(small, revision=2)))
    ex.symbol = "Y27MAR"
    ex.do("reference", symbol=ex.symbol, price="1000")
    ex.trade(1000, "1004", "a", "z")
    ex.trade(1, "1001", "c", "d")
    assert balance(ex, "a").open_profit == 0

    ex.revise(3)
    assert "holds a Y27MAR 1000 cost 1000.00" in ex.effects
    assert ex.reports[0].exact_cost is not None
    ex.trade(1, "1003", "c", "d")
    assert balance(ex, "a").open_profit == 3


def test_an_adjusted_small_contract_keeps_its_book_value():
    ex = Exchange(toml='[products.TEL]\nmultiplier = "0.001"\nmax_qty = false')
    ex.trade(30_000, "40.1")
    ex.at("16:30")
    ex.do("adjust", root="TEL", ratio="0.3")
    ex.restart()
    held = position(ex, "b")
    assert (held.exact_cost, held.multiplier, held.average) == (
        1203,
        Decimal("0.0033"),
        Decimal("12.03"),
    )


def test_makers_and_takers_pay_their_own_tiers_and_a_bust_refunds_both():
    ex = modern(fees=TIERS)
    ex.account("v", fee_tier="vip")
    ex.account("u", fee_tier="unknown")
    ex.sell("s1", 20, "1000")
    ex.buy("v1", 3, "1010", "v")
    assert fees(ex) == ["0.90", "-0.30"]
    ex.buy("u1", 7, "1010", "u")
    assert fees(ex) == ["3.50", "-0.70"]

    ex.restart()
    assert ex.do("bust", trade=2)[:2] == ["busted u1 7@1000 fee 3.50", "busted s1 7@1000 fee -0.70"]
    assert ex.market.fee_income == 60


@pytest.mark.parametrize(("qty", "charged"), [(1, ["0.01", "-0.01"]), (3, ["0.02", "-0.02"])])
def test_a_fee_is_rounded_once_and_away_from_zero(qty, charged):
    ex = modern(fees={"default": {"maker": "-0.005", "taker": "0.005"}})
    ex.trade(qty, "1000")
    assert fees(ex) == charged


def test_both_sides_of_an_auction_pay_the_taker_fee():
    ex = modern(fees=TIERS)
    ex.do("halt", symbol=MAR)
    ex.do("reopen", symbol=MAR)
    ex.buy("b1", 2, "1000")
    ex.sell("s1", 2, "1000")
    ex.step()
    assert fees(ex) == ["1.00", "1.00"]


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"fees": {"vip": TIERS["vip"]}}, "fees needs a tier that is named default"),
        ({"fees": TIERS | {"x": {"maker": "-0.04%", "taker": "1%"}}}, "fees.x: a rebate cannot"),
        ({"fees": TIERS | {"x": {"maker": "0", "taker": "9"}}}, "fees.default: a rebate cannot"),
        ({"fees": {"default": {"maker": "0", "taker": "-1"}}}, "taker must not be negative"),
        ({"margin": "five"}, "margin: 'five' is not an amount"),
        ({"margin": "NaN%"}, "is not an amount"),
        ({"margin": "101%"}, "margin: 101% is too large"),
        ({"margin": "1e-999999999"}, "more than 12 decimals"),
        ({"margin": -1}, "margin must not be negative"),
        (PAIRS | {"margin": "5%"}, "spread_margin needs a margin that is a whole number of cents"),
    ],
)
def test_bad_amounts_are_refused(keys, problem):
    with pytest.raises(InputError, match=problem):
        settings("", config(**keys))


def test_a_percentage_margin_follows_the_mark_price_and_is_rounded_up():
    ex = modern(margin="10%", multiplier="0.001")
    ex.account("a", collateral="1")
    assert ex.buy("a1", 9, "900", "a") == ["accepted a1"]
    assert ex.buy("a2", 2, "900", "a") == ["rejected a2 margin"]
    ex.trade(1, "1111.2")
    ex.restart()
    held = balance(ex, "a")
    assert (held.requirement, held.available) == (Decimal("1.01"), Decimal("-0.01"))
    assert ex.amend("a1", 8)[0] == "amended a1 8@900 left 8"


def test_a_margin_can_change_between_money_and_a_percentage():
    ex = modern(margin="10")
    ex.trade(3, "1000")
    for margin, needed in [("5%", "150.00"), ("0.004", "0.02"), ("7", "21.00")]:
        ex.configure("", config(margin=margin))
        assert str(balance(ex, "b").requirement) == needed


@pytest.mark.parametrize(("counts", "available"), [("true", 900), ("false", -100)])
def test_a_gain_counts_for_orders_only_if_asked_and_never_for_withdrawals(counts, available):
    ex = modern(f"gains_count = {counts}", margin="10%")
    ex.account("a", collateral="1000")
    ex.trade(10, "1000", "a")
    ex.trade(1, "1100", "c", "d")
    held = balance(ex, "a")
    assert (held.equity, held.requirement, held.available) == (2000, 1100, available)
    assert ex.buy("a1", 8, "1000", "a") == [
        "accepted a1" if available > 0 else "rejected a1 margin"
    ]
    assert "has only 0.00" in ex.refused("withdraw", account="a", amount="0.01")


@pytest.fixture
def paired():
    """Returns an exchange in which the account a holds six pairs, and has 2,100."""
    ex = modern(**PAIRS)
    ex.do("reference", symbol=JUN, price="1000")
    ex.account("a", collateral="6000")
    ex.sell("s1", 6, "0", symbol=SPREAD)
    ex.buy("a1", 6, "0", "a", symbol=SPREAD)
    ex.do("withdraw", account="a", amount="3900")
    return ex


@pytest.mark.parametrize("terms", [{}, {"reduce_only": True, "stop": "1100"}])
def test_an_order_that_would_break_up_pairs_needs_their_full_margin(paired, terms):
    assert paired.buy("a2", 4, "900", "a", symbol=JUN, **terms) == ["rejected a2 margin"]
    assert paired.buy("a3", 3, "900", "a", symbol=JUN, **terms) == ["accepted a3"]
    paired.restart()
    assert balance(paired, "a").requirement == 3 * 200 + 3 * 500
    assert paired.amend("a3", 4) == ["rejected a3 margin"]


def test_a_spread_order_that_closes_pairs_needs_no_margin(paired):
    assert paired.sell("a2", 6, "5", "a", symbol=SPREAD) == ["accepted a2"]
    assert balance(paired, "a").requirement == 1200


def test_revision_2_let_pairs_be_broken_up(paired):
    paired.revise(2)
    assert paired.buy("a2", 6, "900", "a", symbol=JUN) == ["accepted a2"]


def test_a_position_that_would_not_fit_in_a_message_is_refused():
    ex = modern(multiplier="1000000")
    assert ex.sell("s1", 10**6, "1000") == ["accepted s1"]
    assert ex.sell("s2", 1, "1000") == ["rejected s2 quantity"]
    assert ex.buy("b1", 10**6 + 1, "0.1") == ["rejected b1 quantity"]
    assert ex.sell("c1", 2, "1000000000", "c") == ["rejected c1 quantity"]


def figures(ex, user):
    held = position(ex, user)
    return [held.net, held.average, held.realized, held.unrealized, held.fees]


def test_a_positions_figures_last_across_settlements_and_agree_with_the_statements():
    ex = modern(fees={"default": {"maker": "1", "taker": "2"}})
    ex.trade(2, "100", "a")
    ex.trade(2, "110", "a")
    ex.trade(1, "120", "b", "a")
    assert figures(ex, "a") == [3, 105, 15, 45, 9]

    ex.do("settlement_price", symbol=MAR, price="118", force=True)
    ex.at(NEXT_CLOSE)
    assert "statement a 54.00 fees 9.00 balance 45.00" in ex.effects
    ex.restart()
    assert figures(ex, "a") == [3, 105, 15, 39, 9]

    ex.trade(5, "125", "b", "a")
    assert figures(ex, "a") == [-2, 125, 75, 0, 14]
    ex.trade(2, "120", "a")
    assert figures(ex, "a") == [0, None, 85, 0, 18]
    assert ask(ex, "a", Topic.POSITIONS) == []
    ex.at("2027-01-06T00:00")
    assert ask(ex, "a", Topic.ALL_POSITIONS) == []


@pytest.mark.parametrize(("user", "realized"), [("b", 10), ("s", -10)])
def test_a_position_that_is_closed_at_the_settlement_price_is_still_listed(user, realized):
    ex = modern()
    ex.trade(1, "1000")
    settle(ex, "1010")
    ex.trade(1, "1010", "s", "b")
    assert (position(ex, user).net, position(ex, user).realized) == (0, realized)


def test_a_bust_takes_its_trade_out_of_the_average():
    ex = modern()
    ex.trade(1, "100", "a")
    ex.trade(3, "120", "a")
    ex.trade(4, "130", "b", "a")
    ex.do("bust", trade=3)
    assert figures(ex, "a")[:3] == [4, 115, 0]
    ex.do("bust", trade=2)
    assert figures(ex, "a")[:3] == [1, 100, 0]
