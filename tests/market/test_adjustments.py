"""What a corporate action scales and what it leaves, and a new series' late or early inputs."""

import pytest

from bursa_protocol import Definition
from tests.market.harness import JUN, SEP, Exchange

SPLIT = {"root": "TEL", "ratio": "0.5"}


@pytest.mark.parametrize(("revision", "gain"), [(1, "0.00"), (2, "1000.00")])
def test_rounding_moves_no_money(revision, gain):
    ex = Exchange()
    ex.revise(revision)
    ex.trade(100, "40.1")
    ex.at("18:00")
    ex.do("adjust", **SPLIT)
    ex.restart()
    ex.at("2008-04-15T11:00")
    ex.trade(100, "20.1", buyer="s", seller="b", symbol=f"{JUN}A")
    assert f"variation b TEL08JUNA {gain}" in ex.at("17:00")


@pytest.mark.parametrize(
    ("revision", "at", "price"),
    [(2, "2008-06-19T18:00", 20), (2, "2008-06-20T08:00", 20), (1, "2008-06-19T18:00", 40)],
)
def test_an_earlier_spot_price_is_multiplied_by_the_ratio(revision, at, price):
    ex = Exchange("2008-06-19T11:00")
    ex.revise(revision)
    ex.trade(10, "40")
    ex.at(at)
    ex.do("adjust", **SPLIT)
    ex.restart()
    ex.at("2008-06-20T13:00")
    ex.do("spot_trades", root="TEL", trades=[["40", 1000]], date="2008-06-19")
    effects = ex.do("spot_trades", root="TEL", trades=[])
    assert f"settled TEL08JUNA 2008-06-20 {price} final" in effects


@pytest.mark.parametrize("at", ["2008-06-19T18:00", "2008-06-20T08:00"])
def test_a_later_spot_price_is_not_scaled_and_the_fee_class_has_the_standard_size(at):
    ex = Exchange(at)
    ex.do("adjust", **SPLIT)
    ex.at("2008-06-20T13:00")
    assert ex.do("spot_trades", root="TEL", trades=[["21", 1]]) == [
        "settled TEL08JUNA 2008-06-20 21 final",
        "notional TEL 2100.00 4.1",
    ]


def test_an_adjusted_series_keeps_its_fee_class_when_the_fees_are_set_again():
    ex = Exchange("2008-04-14T18:00")
    ex.do("adjust", root="TEL", ratio="0.25")
    ex.configure(toml="fees = [1, 2, 3, 4]")
    assert {s.default_fees.taker.rounded(1, 0) for s in ex.market.series.values()} == {200}


def test_a_series_that_awaits_its_final_price_is_left_alone():
    ex = Exchange("2008-06-20T11:00")
    ex.trade(1, "40")
    ex.at("18:00")
    assert ex.do("adjust", **SPLIT) == ["listed TEL08SEPA 2008-06-20 expires 2008-09-19"]
    assert ex.latest(Definition).multiplier == 100
    for price in ("41", "42"):
        ex.restart()
        effects = ex.do("spot_trades", root="TEL", trades=[[price, 1]])
        assert "variation b TEL08JUN 100.00" in effects


def test_the_operators_prices_are_scaled():
    ex = Exchange("2008-06-19T08:00")
    ex.do("settlement_price", symbol=JUN, price="42")
    ex.do("final_price", symbol=JUN, price="44")
    ex.do("adjust", **SPLIT)
    assert ex.limits(f"{JUN}A") == "17 20 23"
    assert "settled TEL08JUNA 2008-06-19 21 manual" in ex.at("17:00")
    assert "settled TEL08JUNA 2008-06-20 22 final" in ex.at("2008-06-20T12:00")


def test_an_earlier_close_is_multiplied_by_each_ratio_in_a_later_series_too():
    ex = Exchange("2008-06-20T18:00", reference=None)
    ex.do("underlying", root="TEL", price="40")
    ex.do("adjust", **SPLIT)
    ex.do("adjust", **SPLIT)
    ex.at("2008-06-23T08:00")
    assert ex.limits(f"{SEP}B") == ex.limits("TEL08DEC") == "8.5 10 11.5"


def new_series(revision=2):
    ex = Exchange(reference=None)
    ex.revise(revision)
    ex.do("underlying", root="TEL", price="40", date="2008-04-11")
    return ex


def late_close(ex, price, date="2008-04-14"):
    ex.do("underlying", root="TEL", price=price, date=date)
    return [words.split(" ", 3)[3] for words in ex.only("settled TEL08JUN")]


def test_a_late_close_is_compared_with_the_closing_quotes():
    ex = new_series()
    ex.buy("stood", 1, "39")
    ex.at("16:12")
    ex.buy("late", 1, "39.5")
    assert "settled TEL08JUN 2008-04-14 40 theoretical" in ex.at("16:31")
    ex.restart()
    assert (late_close(ex, "40.01"), late_close(ex, "30", "2008-04-11")) == ([], [])
    assert (late_close(ex, "38"), ex.limits()) == (["39 quote"], "33.2 39 44.8")
    assert late_close(ex, "41") == ["41 theoretical"]
    ex.at("2008-04-15T00:00")
    assert (late_close(ex, "42"), late_close(ex, "43", "2008-04-15")) == ([], [])
    assert ex.limits() == "35.7 42 48.3"


def test_a_late_close_gives_no_daily_price_to_a_series_that_has_expired_since():
    ex = new_series()
    ex.do("last_trading_day", symbol=JUN, date="2008-04-15")
    ex.at("17:00")
    ex.do("holiday", date="2008-04-15")
    assert (ex.phase(), late_close(ex, "45")) == ("awaiting_final", [])


def test_a_late_close_after_an_adjustment_scales_the_orders_too():
    ex = new_series()
    ex.buy("stood", 1, "39")
    ex.at("17:00")
    ex.do("adjust", **SPLIT)
    assert (late_close(ex, "38"), late_close(ex, "42")) == (["19.5 quote"], ["21 theoretical"])


@pytest.mark.parametrize("cause", ["revision 1", "trade", "quote", "operator"])
def test_a_late_close_changes_no_other_price(cause):
    ex = new_series(1 if cause == "revision 1" else 2)
    if cause == "trade":
        ex.trade(1, "40")
    if cause == "quote":
        ex.buy("b", 1, "41")
    ex.at("17:00")
    if cause == "operator":
        ex.do("settlement_price", symbol=JUN, price="41")
    assert late_close(ex, "45") == []


@pytest.mark.parametrize(("revision", "limits"), [(1, "42.5 50 57.5"), (2, "34 40 46")])
def test_an_accepted_order_pins_the_reference_for_the_day(revision, limits):
    ex = new_series(revision)
    ex.buy("b", 1, "34")
    ex.buy("rejected", 0, "34", symbol=SEP)
    ex.restart()
    ex.do("underlying", root="TEL", price="50", date="2008-04-11")
    assert (ex.limits(), ex.limits(SEP)) == (limits, "42.5 50 57.5")
    ex.at("17:00")
    assert ex.limits() == "42.5 50 57.5"


def test_an_adjustment_between_two_series_reaches_the_next():
    toml = "[products]\nTEL.series = 1\nUSD.series = 1"
    ex = Exchange("2008-06-20T11:00", "TEL USD", toml)
    ex.at("18:00")
    ex.do("underlying", root="TEL", price="40")
    assert ex.do("adjust", **SPLIT) == []
    assert ex.refused("adjust", root="USD", ratio="2") == "USD has no share future to adjust"
    ex.at("2008-06-23T08:00")
    assert ex.limits(SEP) == "17 20 23"
