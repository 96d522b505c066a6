"""Prices that are far off, pending or corrected, and inputs or holidays that are removed."""

import datetime as dt

import pytest

from bursa_protocol import Definition, Delisted, PhaseChanged, Settlement
from bursa_server.admin import views
from tests.market.harness import JUN, SEP, Exchange

DEC = "TEL08DEC"


def expired(revision=2):
    """Returns a market in which `b` bought 10 from `s` at 40 on the last trading day."""
    ex = Exchange("2008-06-20T11:00")
    ex.revise(revision)
    ex.trade(10, "40")
    ex.at("13:00")
    return ex


def spot(ex, price, date="2008-06-20"):
    ex.do("spot_trades", root="TEL", trades=[[price, 100]] if price else [], date=date)
    return ex.only("settled")


def final(price):
    return [f"settled TEL08JUN 2008-06-20 {price} final"]


def status(ex):
    found = views.status(ex.market, ex.market.now, [])
    needs = [each.text for each in found.attention if each.subject == JUN]
    return needs, [f"{each.kind} {each.price} {each.date}" for each in found.waiting]


@pytest.mark.parametrize(
    ("revision", "price", "settles"),
    [(2, "19.9", False), (2, "20", True), (2, "60", True), (2, "60.1", False), (1, "9", True)],
)
def test_an_input_more_than_half_away_is_held(revision, price, settles):
    assert spot(expired(revision), price) == (final(price) if settles else [])


def test_a_held_price_is_shown_until_it_is_cleared_replaced_or_forced():
    ex = expired()
    spot(ex, "155")
    [why], waits = status(ex)
    assert "155 differs by more than half from the reference price, 40" in why
    assert waits == ["final 155 2008-06-20"]
    ex.do("clear_price", symbol=JUN)
    assert status(ex) == (["has expired, and is waiting for the spot trades of 2008-06-20"], [])
    assert "give it with force" in ex.refused("final_price", symbol=JUN, price="155")
    assert ex.do("final_price", symbol=JUN, price="155", force=True)[-2:-1] == final(155)


def test_the_distance_is_from_the_settlement_price_and_needs_positions():
    ex = Exchange()
    ex.do("settlement_price", symbol=JUN, price="100")
    assert "settled TEL08JUN 2008-04-14 100 manual" in ex.at("2008-04-15T11:00")
    ex.do("reference", symbol=JUN, price="40")
    ex.trade(1, "40")
    why = ex.refused("settlement_price", symbol=JUN, price="40")
    assert "40 differs by more than half from the last settlement price, 100" in why
    ex.do("settlement_price", symbol=JUN, price="40", force=True)
    ex.restart()
    assert "settled TEL08JUN 2008-04-15 40 manual" in ex.at("17:00")


def test_a_price_that_became_far_off_while_it_waited_is_not_used():
    ex = Exchange("2008-06-19T11:00")
    ex.do("settlement_price", symbol=JUN, price="400")
    ex.do("final_price", symbol=JUN, price="4")
    ex.trade(1, "40")
    assert "will not use" in status(ex)[0][0]
    assert "settled TEL08JUN 2008-06-19 40 trades" in ex.at("17:00")
    ex.at("2008-06-20T13:00")
    assert (spot(ex, "41"), status(ex)[1]) == ([], ["final 4 2008-06-20"])
    assert final(41)[0] in ex.do("clear_price", symbol=JUN)


def test_a_forced_early_price_is_used():
    ex = Exchange("2008-06-20T11:00")
    ex.trade(1, "40")
    ex.do("final_price", symbol=JUN, price="4", force=True)
    ex.restart()
    assert final(4)[0] in ex.at("12:00")


def test_force_is_for_the_one_price_that_it_comes_with():
    ex = Exchange("2008-06-19T11:00")
    for do in ("settlement_price", "final_price"):
        ex.do(do, symbol=JUN, price="41", force=True)
        ex.do(do, symbol=JUN, price="400")
    ex.trade(1, "40")
    assert "settled TEL08JUN 2008-06-19 40 trades" in ex.at("17:00")
    ex.at("2008-06-20T13:00")
    assert ex.phase() == "awaiting_final"


def test_force_goes_with_a_price_that_is_cleared():
    ex = Exchange("2008-06-20T11:00")
    ex.trade(1, "40")
    ex.do("final_price", symbol=JUN, price="4", force=True)
    ex.do("clear_price", symbol=JUN)
    ex.at("13:00")
    assert spot(ex, "155") == []


def test_pending_prices_are_listed_and_cleared():
    ex = Exchange()
    ex.do("settlement_price", symbol=JUN, price="41")
    ex.do("final_price", symbol=JUN, price="42")
    assert status(ex) == ([], ["settlement 41 2008-04-14", "final 42 2008-06-20"])
    ex.do("clear_price", symbol=JUN, only="settlement")
    assert status(ex)[1] == ["final 42 2008-06-20"]
    assert "settled TEL08JUN 2008-04-14 40 previous" in ex.at("17:00")
    ex.do("settlement_price", symbol=JUN, price="43", date="2008-04-15")
    ex.do("clear_price", symbol=JUN, only="final")
    why = ex.refused("clear_price", symbol=JUN, only="final")
    assert why == "TEL08JUN has no pending final price to clear"
    assert "settled TEL08JUN 2008-04-15 43 manual" in ex.at("2008-04-15T17:00")


@pytest.mark.parametrize(("revision", "at_once"), [(1, final(30)), (2, [])])
def test_the_fall_back_waits_for_the_days_between(revision, at_once):
    ex = expired(revision)
    spot(ex, "30", "2008-06-13")
    assert spot(ex, None) == at_once


def test_the_days_between_are_trading_days():
    ex = expired()
    spot(ex, "41", "2008-06-13")
    for day in (20, 19, 17, 16):
        assert spot(ex, None, f"2008-06-{day}") == []
    assert status(ex)[0] == ["has expired, and is waiting for the spot trades of 2008-06-18"]
    assert final(41)[0] in ex.do("holiday", date="2008-06-18")


def test_an_input_entered_again_corrects_the_price_and_pays_the_difference():
    ex = expired()
    spot(ex, "41")
    ex.at("2008-06-24T17:00")
    ex.restart()
    assert ex.do("spot_trades", root="TEL", trades=[["41.8", 5]], date="2008-06-20") == [
        *("variation b TEL08JUN 800.00", "variation s TEL08JUN -800.00"),
        *(*final("41.8"), "notional TEL 4180.00 4.2"),
    ]
    assert ex.only("statement b") == ["statement b 800.00 fees 0.00 balance 1800.00"]
    assert [type(each) for each in ex.updates] == [Definition, PhaseChanged, Settlement, Delisted]
    assert ex.reports[0].date == ex.updates[2].date == dt.date(2008, 6, 20)
    result = ex.events[0].result
    assert (result.volume, result.marks[0].bought, result.marks[0].variation) == (10, 10, 1800)
    assert spot(ex, "41.8") == []
    spot(ex, "40")
    assert ex.market.accounts["b"].balance == 0


def test_a_correction_pays_what_the_right_price_would_have():
    ex = Exchange("2008-06-20T11:00", "BFX", reference="50000", symbol="BFX08JUN")
    ex.trade(100, "50000")
    ex.at("13:00")
    # A contract is worth 2,500.004 and then 2,500.008 lei: only the second rounds up.
    for price, balance in (("50000.08", 0), ("50000.16", 100)):
        ex.do("final_price", symbol="BFX08JUN", price=price)
        assert ex.market.accounts["b"].balance == balance


def test_a_correction_needs_no_force_if_nobody_held_the_series():
    ex = Exchange("2008-06-20T11:00")
    ex.trade(1, "40")
    ex.trade(1, "41", buyer="s", seller="b")
    ex.at("13:00")
    assert (spot(ex, "41"), spot(ex, "155")) == (final(41), final(155))


def test_an_input_does_not_overrule_the_operator():
    ex = expired()
    spot(ex, "41")
    assert final(42)[0] in ex.do("final_price", symbol=JUN, price="42.04")
    ex.restart()
    assert spot(ex, "43") == []
    assert final(44)[0] in ex.do("final_price", symbol=JUN, price="44")


def test_a_correction_that_is_far_off_is_held_too():
    ex = expired()
    spot(ex, "59")
    assert (spot(ex, "155"), status(ex)[1]) == ([], ["final 155 2008-06-20"])
    ex.do("clear_price", symbol=JUN)
    assert (ex.effects, status(ex)) == ([], ([], []))
    assert (spot(ex, "70"), spot(ex, "21")) == (final(70), final(21))


@pytest.mark.parametrize("late", ["2008-06-28T00:00", "2008-06-30T00:00"])
def test_the_fifth_trading_day_is_the_last_to_correct_it(late):
    ex = expired()
    spot(ex, "41")
    ex.at("2008-06-27T23:59")
    assert spot(ex, "42") == final(42)
    ex.at(late)
    assert spot(ex, "43") == []
    assert "only for 5 trading days" in ex.refused("final_price", symbol=JUN, price="43")


def test_the_five_days_count_from_when_it_was_set():
    ex = expired()
    ex.at("2008-06-25T11:00")
    spot(ex, "41")
    ex.at("2008-07-02T11:00")
    assert spot(ex, "42") == final(42)


def test_revision_1_corrected_no_final_price():
    ex = expired(1)
    assert (spot(ex, "41"), spot(ex, "42")) == (final(41), [])


def test_the_last_close_is_corrected_until_the_next_open():
    ex = Exchange("2008-04-18T11:00")
    ex.trade(2, "40")
    ex.buy("low", 1, "35", tif="open")
    ex.at("2008-04-21T09:59")
    fields = {"symbol": JUN, "price": "42", "date": "2008-04-18"}
    assert ex.do("settlement_price", **fields) == [
        *("variation b TEL08JUN 400.00", "variation s TEL08JUN -400.00"),
        *("suspended low price_limit", "settled TEL08JUN 2008-04-18 42 manual"),
    ]
    assert (ex.limits(), ex.events[0].result.volume) == ("35.7 42 48.3", 2)
    assert "neither the last close" in ex.refused(
        "settlement_price", **fields | {"date": "2008-04-17"}
    )
    ex.at("10:00")
    assert "has opened since" in ex.refused("settlement_price", **fields)
    assert "settled TEL08JUN 2008-04-21 42 previous" in ex.at("17:00")


def test_a_close_keeps_its_results_over_a_sudden_holiday():
    ex = Exchange()
    ex.do("reference", symbol=SEP, price="40")
    ex.at("2008-04-15T08:00")
    ex.do("holiday", date="2008-04-15")
    ex.do("settlement_price", symbol=JUN, price="42")
    assert status(ex)[1] == ["settlement 42 2008-04-16"]
    ex.at("2008-04-16T08:00")
    ex.do("settlement_price", symbol=JUN, price="41", date="2008-04-14")
    assert [
        str(result.price) for result in ex.market.results[ex.events[0].result.date].values()
    ] == ["41", "40"]


def test_removed_inputs_no_longer_count():
    ex = Exchange(reference=None)
    for day, price in ((10, "40"), (11, "155")):
        ex.do("underlying", root="TEL", price=price, date=f"2008-04-{day}")
    ex.do("spot_trades", root="TEL", trades=[], date="2008-04-11")
    ex.do("rate", percent="100", date="2008-04-01")
    ex.do("forget", root="TEL", date="2008-04-11", only="underlying")
    ex.do("forget", date="2008-04-01", only="rate")
    assert ex.limits() == "34 40 46"
    ex.do("forget", root="TEL", date="2008-04-11")
    assert ex.refused("forget", root="TEL", date="2008-04-11") == (
        "TEL has no input on record for 2008-04-11"
    )


def test_a_cancelled_holiday_restores_the_last_trading_day():
    ex = Exchange()
    ex.do("last_trading_day", symbol=SEP, date="2008-06-19")
    for day in (20, 19):
        ex.do("holiday", date=f"2008-06-{day}")
    ex.restart()
    days = []
    for day in (19, 20):
        ex.do("cancel_holiday", date=f"2008-06-{day}")
        days.append([ex.latest(Definition, each).last_trading_day.day for each in (JUN, SEP)])
    assert days == [[19, 19], [20, 19]]
    for date, why in (("04-14", "has begun"), ("04-19", "weekend"), ("06-20", "not a holiday")):
        assert why in ex.refused("cancel_holiday", date=f"2008-{date}")


def test_limits_take_a_whole_product():
    ex = Exchange(products="TEL EBS")
    for symbol in (SEP, "EBS08JUN"):
        ex.do("reference", symbol=symbol, price="100")
    ex.do("limits", symbol="TEL", percent="5")
    assert list(map(ex.limits, (JUN, SEP, "EBS08JUN"))) == ["38 40 42", "95 100 105", "85 100 115"]
    assert "is not listed" in ex.refused("halt", symbol="TEL")
    ex.revise(1)
    assert "is not listed" in ex.refused("limits", symbol="TEL", lift=True)


def test_a_product_with_no_regular_series_has_whichever_the_operator_lists():
    ex = Exchange(toml="[products.TEL]\nseries = 0", reference=None)
    for symbol in ("TEL12MAY", "EBS12JUN", "TEL99JUN", "TELPERP", "TEL"):
        assert "is not one of" in ex.refused("list", symbol=symbol)
    assert "before that first day" in ex.refused("list", symbol="TEL08MAR")
    ex.do("list", symbol="TEL12JUN")
    ex.restart()
    ex.at("2008-06-24T11:00")
    assert list(ex.market.series) == ["TEL12JUN"]


def test_an_extra_series_is_listed_on_its_first_day():
    ex = Exchange()
    assert ex.do("list", symbol=DEC, first_day="2008-04-15") == []
    ex.do("list", symbol=DEC, first_day="2008-04-17")
    assert "must be a trading day" in ex.refused("list", symbol=DEC, first_day="2008-04-19")
    assert "before that first day" in ex.refused("list", symbol=DEC, first_day="2009-01-05")
    ex.restart()
    ex.at("2008-04-16T23:59")
    assert DEC not in ex.market.series
    assert ex.at("2008-04-17T00:00") == ["listed TEL08DEC 2008-04-17 expires 2008-12-19"]


def test_a_planned_series_that_falls_due_first_is_listed_once():
    ex = Exchange("2008-06-20T11:00")
    ex.do("list", symbol=DEC, first_day="2008-06-24")
    ex.at("2008-06-25T11:00")
    assert ex.only("listed") == ["listed TEL08DEC 2008-06-23 expires 2008-12-19"]
