"""The index and mark prices, and the two bands. See rules.md#the-mark-price."""

from decimal import Decimal

import pytest

from bursa_protocol import Delisted, MarkPrice
from tests.market.harness import Exchange
from tests.market.modern import JUN, MAR, NEXT_CLOSE, balance, modern


def published(ex):
    return [(update.price, update.index) for update in ex.published(MarkPrice)]


def test_a_trade_with_oneself_moves_nobodys_profit():
    ex = modern()
    ex.trade(1, "1000", "a")
    ex.trade(1, "990")
    assert published(ex) == []
    ex.trade(1, "1500", "x", "x")
    assert published(ex) == [(990, None)]
    ex.restart()
    assert (ex.latest(MarkPrice).price, balance(ex, "a").open_profit) == (990, -10)

    ex.do("bust", trade=2)
    assert published(ex) == [(1000, None)]
    ex.trade(1, "1010")
    assert published(ex) == [(None, None)]
    assert (ex.latest(MarkPrice), balance(ex, "a").open_profit) == (None, 10)


def test_revision_2_marked_at_any_trade():
    ex = modern()
    ex.revise(2)
    ex.trade(1, "1000", "a")
    ex.trade(1, "1500", "x", "x")
    assert (published(ex), balance(ex, "a").open_profit) == ([], 500)
    ex.revise(3)
    assert (published(ex), balance(ex, "a").open_profit) == ([(1000, None)], 0)


def test_the_mark_is_the_index_until_the_first_trade_and_then_stays_near_it():
    ex = modern(mark_band_percent="1")
    index = Decimal("1005.55555555")
    ex.do("index", root="X", price=str(index))
    assert published(ex) == [(Decimal("1005.6"), index)] * 2
    ex.trade(1, "900")
    assert published(ex) == [(Decimal("995.5"), index)]
    ex.trade(1, "1100")
    assert published(ex) == [(Decimal("1015.6"), index)]

    ex.at(NEXT_CLOSE)
    ex.restart()
    ex.do("index", root="X", price="1001")
    assert published(ex) == [(1000, 1001), (1001, 1001)]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_close_does_not_publish_yesterdays_price_as_the_mark(restarts):
    ex = Exchange()
    ex.do("index", root="TEL", price="40")
    ex.trade(1, "41")
    ex.at("16:20")
    if restarts:
        ex.restart()
    else:
        ex.buy("b1", 1, "41")
        ex.sell("s1", 1, "41")
    ex.at("16:30")
    assert published(ex) == []


def test_an_expired_series_keeps_its_mark_in_the_next_session():
    ex = Exchange("2008-06-20T11:00")
    ex.trade(1, "41")
    ex.at("2008-06-22T11:00")
    ex.at("2008-06-23T11:00")
    assert (ex.phase(), published(ex)) == ("awaiting_final", [(41, None)])
    ex.restart()
    assert ex.latest(MarkPrice).price == 41


def test_no_mark_price_follows_a_delisting():
    ex = modern(mark_band_percent="5")
    ex.do("index", root="X", price="1001")
    ex.do("last_trading_day", symbol=MAR, date="2027-01-05")
    ex.at("2027-01-05T01:00")
    ex.trade(1, "1010")
    ex.do("final_price", symbol=MAR, price="1020")
    ex.at("2027-01-05T23:00")
    assert [type(each) for each in ex.updates if getattr(each, "symbol", "") == MAR][-1] is Delisted


def test_without_a_band_the_index_is_only_published():
    ex = modern()
    ex.do("index", root="X", price="1200")
    assert published(ex) == [(1000, 1200), (None, 1200)]


@pytest.mark.parametrize(("manual", "settled"), [(None, "990 trades"), ("950", "950 manual")])
def test_the_band_holds_a_settlement_price_unless_the_operator_sets_it(manual, settled):
    ex = modern(mark_band_percent="1")
    ex.do("index", root="X", price="1000")
    ex.trade(1, "900")
    if manual:
        ex.do("settlement_price", symbol=MAR, price=manual)
    assert f"settled {MAR} 2027-01-04 {settled}" in ex.at(NEXT_CLOSE)


@pytest.mark.parametrize(
    ("fields", "problem"),
    [({"root": "Y", "price": "1"}, "no product"), ({"root": "X", "price": "1e-9"}, "8 decimals")],
)
def test_a_bad_index_price_is_refused(fields, problem):
    assert problem in modern().refused("index", **fields)


@pytest.fixture
def banded():
    return modern(price_band_percent="2", protection_ticks=1000, spreads=True)


def test_the_price_band_rejects_only_prices_through_the_mark(banded):
    assert banded.buy("b1", 1, "1020.1") == ["rejected b1 price_limit"]
    assert "a buy may go as far as 1020" in banded.reports[0].text
    assert banded.sell("s1", 1, "979.9") == ["rejected s1 price_limit"]
    assert banded.sell("s2", 1, "1500") == ["accepted s2"]
    assert banded.buy("b2", 1, type="unpriced") == ["rejected b2 price_limit"]
    assert banded.amend("s2", price="979.9") == ["rejected s2 price_limit"]
    assert banded.buy("b3", 1, "1020") == ["accepted b3"]

    banded.suspend("b3")
    banded.trade(1, "990", "c", "d")
    assert banded.resume("b3") == ["rejected b3 price_limit"]


def test_a_market_order_stops_at_the_band_as_it_stood_on_arrival(banded):
    banded.sell("s1", 1, "1020")
    banded.sell("s2", 1, "1020.1")
    assert banded.buy("b1", 2, type="market", tif="ioc")[1:] == [
        "trade b1 s1 1@1020",
        "cancelled b1 1 unfilled",
    ]


def test_a_stop_order_meets_the_band_when_it_is_triggered(banded):
    assert banded.buy("far", 1, "1031", "c", stop="1010") == ["accepted far"]
    assert banded.buy("near", 1, "1030", "c", stop="1010") == ["accepted near"]
    banded.trade(1, "1010")
    assert banded.only("cancelled") == ["cancelled far 1 price_limit"]
    assert banded.book() == [("near", 1)]


def test_a_spreads_band_is_the_widest_that_its_legs_allow(banded):
    banded.do("reference", symbol=JUN, price="1100")
    spread = f"{MAR}-{JUN}"
    assert banded.buy("b1", 1, "-57.9", symbol=spread) == ["rejected b1 price_limit"]
    assert banded.buy("b2", 1, "-58", symbol=spread) == ["accepted b2"]


def test_a_spreads_band_comes_from_prices_that_are_on_the_tick():
    ex = modern(spreads=True, price_band_percent="0.019")
    ex.do("reference", symbol=JUN, price="1000")
    # Each leg may be 0.19 from its mark price, which is only one tick.
    assert ex.buy("b1", 1, "0.3", symbol=f"{MAR}-{JUN}") == ["rejected b1 price_limit"]
    assert ex.buy("b2", 1, "0.2", symbol=f"{MAR}-{JUN}") == ["accepted b2"]


@pytest.mark.parametrize(("own", "cancelled"), [(None, "b1"), ("cancel_resting", "s1")])
def test_the_markets_self_trade_prevention_applies_to_an_order_without_its_own(own, cancelled):
    ex = modern('self_trade_prevention = "cancel_incoming"')
    ex.sell("s1", 1, "1000", "a")
    assert ex.buy("b1", 1, "1000", "a", stp=own)[1:] == [f"cancelled {cancelled} 1 self_trade"]
