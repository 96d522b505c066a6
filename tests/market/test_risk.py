"""Unrealized losses, position limits, reduce-only orders and amended triggers."""

import pytest

from bursa_protocol import Query, Topic, reports
from tests.market.harness import JUN, SEP, Exchange


@pytest.fixture
def ex():
    exchange = Exchange(products="TEL EBS")
    exchange.do("reference", symbol=SEP, price="40")
    return exchange


def unrealized_pnl(ex, user):
    """Returns the unrealized P&L of the user's positions by symbol, and that of its account."""
    ex.send(user, Query(ex.new_id(), "", Topic.PORTFOLIO))
    held = {r.symbol: str(r.open_profit) for r in ex.reports if isinstance(r, reports.Position)}
    return held, str(ex.reports[-2].open_profit)


@pytest.mark.parametrize(("revision", "answer"), [(1, "accepted"), (2, "rejected")])
def test_todays_loss_counts_though_the_position_is_closed(ex, revision, answer):
    ex.revise(revision)
    ex.account("a", collateral="2000")
    ex.trade(3, "43", buyer="a")
    ex.trade(3, "38", seller="a")
    assert ex.buy("more", 1, "38", "a")[0].startswith(answer)


def test_others_trades_move_the_loss_and_the_loser_may_still_close(ex):
    ex.account("a", collateral="1500")
    ex.trade(1, "40", buyer="a")
    ex.trade(1, "37")
    assert ex.buy("fits", 1, "35", "a") == ["accepted fits"]
    ex.cancel("fits")
    ex.trade(1, "36.9")
    ex.restart()
    assert ex.buy("more", 1, "35", "a") == ["rejected more margin"]
    assert ex.reports[0].text.endswith("its balance is 1500.00 less an unrealized loss of 310.00")
    assert ex.sell("close", 2, "41", "a") == ["accepted close"]


def test_a_gain_offsets_a_loss_and_adds_nothing(ex):
    ex.account("a", collateral="1800")
    ex.trade(1, "40", buyer="a")
    ex.trade(1, "40", seller="a", symbol=SEP)
    ex.trade(1, "39")
    ex.trade(1, "34", symbol=SEP)
    assert unrealized_pnl(ex, "a") == ({JUN: "-100.00", SEP: "600.00"}, "500.00")
    assert ex.buy("third", 1, "35", "a") == ["accepted third"]
    ex.do("deposit", account="a", amount="599.99")
    assert ex.buy("fourth", 1, "35", "a") == ["rejected fourth margin"]


def test_the_close_turns_unrealized_pnl_into_balance(ex):
    ex.trade(1, "40", buyer="a")
    ex.trade(1, "42")
    assert unrealized_pnl(ex, "a")[1] == "200.00"
    assert "variation a TEL08JUN 100.00" in ex.at("17:00")
    assert unrealized_pnl(ex, "a")[1] == "0.00"


def test_a_close_that_a_holiday_made_the_last_leaves_no_unrealized_pnl():
    ex = Exchange("2008-06-19T11:00")
    ex.trade(1, "40", buyer="a")
    ex.trade(1, "42")
    ex.at("17:00")
    ex.do("holiday", date="2008-06-20")
    ex.restart()
    assert (ex.phase(), unrealized_pnl(ex, "a")[1]) == ("awaiting_final", "0.00")


def test_an_unrealized_loss_cannot_be_withdrawn(ex):
    ex.account("a", collateral="6000")
    ex.trade(5, "44", buyer="a")
    ex.trade(5, "36", seller="a")
    why = ex.refused("withdraw", account="a", amount="2000.01")
    assert why.endswith("has only 2000.00 lei beyond its margin and its unrealized loss of 4000.00")
    ex.do("withdraw", account="a", amount="2000")


def test_a_position_limit_counts_live_orders_across_one_product(ex):
    ex.account("a", max_position=10)
    ex.do("reference", symbol="EBS08JUN", price="155")
    ex.trade(6, "40", buyer="a")
    assert ex.buy("sep", 4, "39", "a", symbol=SEP) == ["accepted sep"]
    ex.restart()
    assert ex.buy("over", 1, "39", "a") == ["rejected over position_limit"]
    assert ex.amend("sep", 5) == ["rejected sep position_limit"]
    assert ex.sell("turns", 12, "41", "a") == ["accepted turns"]
    assert ex.sell("over", 1, "41", "a") == ["rejected over position_limit"]
    assert ex.buy("other", 10, "150", "a", symbol="EBS08JUN") == ["accepted other"]


def test_a_limit_of_zero_lets_an_account_close_and_false_lifts_it(ex):
    ex.trade(3, "40", buyer="a")
    ex.account("a", max_position=0)
    ex.account("a", type="house")
    assert ex.buy("more", 1, "39", "a") == ["rejected more position_limit"]
    assert ex.sell("close", 3, "41", "a") == ["accepted close"]
    ex.account("a", max_position=False)
    assert ex.buy("more", 1, "39", "a") == ["accepted more"]


def test_a_configured_limit_applies_when_it_is_edited(ex):
    limits = []
    for key in ("max_position = 5", "max_position = 5\ntype = 'house'", "max_position = 6", ""):
        ex.configure("TEL EBS", f"[accounts.a]\n{key}")
        limits.append(ex.market.accounts["a"].max_position)
        ex.account("a", max_position=9)
    assert limits == [5, 9, 6, None]


def test_a_take_profit_and_a_stop_loss_guard_one_position(ex):
    ex.account("a", collateral="3000", max_position=5)
    assert ex.sell("none", 1, "40", "a", reduce_only=True) == ["rejected none no_position"]
    ex.trade(5, "40", buyer="a")
    assert ex.buy("adds", 1, "40", "a", reduce_only=True) == ["rejected adds no_position"]
    ex.sell("profit", 50, None, "a", type="market", touch="42", reduce_only=True)
    ex.sell("loss", 40, None, "a", type="market", stop="38", reduce_only=True)
    assert ex.amend("loss", 50) == ["amended loss 50@None left 50"]
    ex.restart()
    ex.buy("bid", 20, "42")
    assert ex.sell("s", 1, "42")[2:] == [
        *("triggered profit", "trade bid profit 5@42"),
        "cancelled profit 45 no_position",
    ]
    ex.cancel("bid")
    ex.buy("bid", 20, "38")
    assert ex.sell("s", 1, "38")[2:] == ["triggered loss", "cancelled loss 50 no_position"]


def test_a_reduce_only_order_never_rests(ex):
    ex.trade(5, "40", seller="a")
    ex.sell("s", 2, "40")
    effects = ex.buy("r", 4, "40", "a", reduce_only=True, tif="open")
    assert effects[1:] == ["trade r s 2@40", "cancelled r 2 unfilled"]
    ex.sell("s", 9, "40")
    assert ex.buy("r", 4, "40", "a", reduce_only=True, tif="fok")[1:] == [
        "cancelled r 4 no_position"
    ]
    assert ex.buy("r", 1, "39", "a", reduce_only=True, post_only=True) == ["rejected r order_terms"]
    ex.at("16:20")
    assert ex.buy("r", 1, "39", "a", reduce_only=True) == ["rejected r phase"]


def test_a_new_trigger_loses_time_priority(ex):
    for label in ("moved", "same", "last"):
        ex.sell(label, 1, "39", "a", stop="38" if label == "moved" else "39.5")
    ex.amend("moved", stop="39.5")
    assert (str(ex.reports[0].stop), ex.reports[0].touch) == ("39.5", None)
    ex.amend("same", stop="39.5")
    ex.buy("b", 9, "39.5")
    ex.sell("s", 1, "39.5")
    assert ex.only("triggered") == ["triggered same", "triggered last", "triggered moved"]


def test_invalid_triggers_are_rejected(ex):
    ex.buy("rests", 1, "39")
    ex.buy("waits", 1, "39", touch="38")
    assert ex.amend("rests", stop="41") == ["rejected rests order_state"]
    assert ex.amend("waits", stop="41") == ["rejected waits order_terms"]
    assert ex.amend("waits", touch="38.05") == ["rejected waits tick"]
    assert ex.amend("waits", 201, touch="37") == ["rejected waits quantity"]
    ex.cancel("rests")
    ex.trade(1, "38")
    assert ex.only("triggered") == ["triggered waits"]
