"""See rules.md#resting-reduce-only-orders."""

import pytest

from tests.market.harness import Exchange
from tests.market.modern import JUN, MAR, NEXT_CLOSE, config, modern

RESTS = "reduce_only_rests = true"


def exit_order(ex, label, qty, price, **terms):
    return ex.sell(label, qty, price, "a", reduce_only=True, **terms)


@pytest.fixture
def ex():
    """Returns an exchange in which the account a is long 10, and offers 6 and 4 to close that."""
    ex = modern(RESTS, spreads=True)
    ex.trade(10, "1000", "a")
    assert exit_order(ex, "old", 6, "1020", tif="open", post_only=True) == ["accepted old"]
    assert exit_order(ex, "new", 6, "1010") == ["accepted new", "amended new 4@1010 left 4"]
    ex.restart()
    return ex


def test_an_order_with_no_room_is_cancelled(ex):
    assert exit_order(ex, "third", 1, "1005") == ["accepted third", "cancelled third 1 no_position"]


def test_the_newest_is_cut_first_and_keeps_its_priority(ex):
    ex.sell("behind", 1, "1010")
    ex.trade(3, "990", "b", "a")
    assert ex.only("amended") == ["amended new 1@1010 left 1"]
    assert ex.book() == [("new", 1), ("behind", 1), ("old", 6)]
    ex.trade(9, "990", "b", "a")
    assert ex.only("cancelled") == ["cancelled new 1 no_position", "cancelled old 6 no_position"]


def test_a_sweep_never_takes_more_than_the_position(ex):
    ex.sell("plain", 7, "1005", "a")
    assert [line for line in ex.buy("b1", 20, "1020", tif="ioc") if "trade" in line] == [
        "trade b1 plain 7@1005",
        "trade b1 old 3@1020",
    ]


def test_a_spread_trade_and_a_bust_cut_them_too(ex):
    ex.do("reference", symbol=JUN, price="1000")
    ex.buy("b1", 1, "0", symbol=f"{MAR}-{JUN}")
    assert "amended new 3@1010 left 3" in ex.sell("a1", 1, "0", "a", symbol=f"{MAR}-{JUN}")
    ex.do("bust", trade=1)
    assert ex.book() == []


def test_a_fill_or_kill_order_does_not_count_them(ex):
    ex.sell("s1", 2, "1020")
    assert ex.buy("b1", 3, "1020", tif="fok")[1:] == ["cancelled b1 3 unfilled"]
    assert ex.buy("b2", 2, "1020", tif="fok")[1:] == ["trade b2 new 2@1010"]


def test_a_market_order_still_never_rests(ex):
    ex.cancel("old")
    ex.buy("b1", 1, "1000")
    assert exit_order(ex, "a1", 3, None, type="market")[-1] == "cancelled a1 2 unfilled"


def test_a_halt_cancels_them_and_a_call_takes_none(ex):
    ex.suspend("new")
    assert ex.do("halt", symbol=MAR) == ["cancelled old 6 trading_stopped"]
    ex.do("reopen", symbol=MAR)
    assert ex.resume("new") == ["rejected new phase"]
    assert exit_order(ex, "a1", 1, "1010") == ["rejected a1 phase"]


def test_a_suspended_order_cannot_be_resumed_once_the_position_is_gone(ex):
    ex.suspend("new")
    ex.trade(10, "990", "b", "a")
    assert ex.resume("new") == ["rejected new no_position"]


def test_a_market_that_never_closes_keeps_them_overnight(ex):
    ex.at(NEXT_CLOSE)
    assert ex.book() == [("old", 6)]


def test_the_closing_call_cancels_them():
    ex = Exchange(toml=RESTS)
    ex.trade(1, "40", "a")
    exit_order(ex, "a1", 1, "41", tif="open")
    assert ex.at("16:15") == ["cancelled a1 1 trading_stopped"]


def test_turning_the_setting_off_cancels_them(ex):
    assert ex.configure("", config(spreads=True)) == [
        "cancelled old 6 operator",
        "cancelled new 4 operator",
    ]
