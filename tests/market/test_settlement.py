"""Daily settlement prices, theoretical prices and final settlement prices."""

import datetime as dt

import pytest
from msgspec import structs

from bursa_protocol.marketdata import OpenInterest, Settlement
from bursa_server.market.inputs.commands import Configure
from tests.market.harness import JUN, SEP, Exchange


@pytest.fixture
def ex():
    return Exchange()


def result(ex):
    [found] = [e.result for e in ex.events if hasattr(e, "day") and e.result.symbol == ex.symbol]
    return found


def close(ex):
    ex.at("17:00")
    return f"{result(ex).price} {result(ex).method}"


def test_the_closing_auction_comes_first(ex):
    ex.trade(50, "43")
    ex.at("16:20")
    ex.buy("b", 1, "38")
    ex.sell("s", 1, "38")
    assert close(ex) == "38 auction"
    assert result(ex).basis == "closing auction: 1 at 38"


@pytest.mark.parametrize(("toml", "price"), [("", "40.5"), ("settlement_trades = 2", "41")])
def test_the_second_method_is_the_last_trades_weighted_by_quantity(toml, price):
    ex = Exchange(toml=toml)
    for qty, at in ((100, "45"), (1, "39"), (1, "40"), (2, "40"), (1, "40"), (5, "41.2")):
        ex.trade(qty, at)
    ex.buy("ignored", 1, "44")
    assert close(ex) == f"{price} trades"
    assert result(ex).basis.endswith("trade 5: 1 at 40; trade 6: 5 at 41.2")


@pytest.mark.parametrize(
    ("trades", "price"),
    [
        ([(1, "10.2"), (1, "10.3")], "10.3"),
        ([(1, "9.98"), (1, "9.99")], "9.99"),
        ([(3, "10"), (1, "10.1")], "10"),
        ([(3, "9.9"), (1, "10.1")], "9.95"),
    ],
)
def test_an_average_is_rounded_half_up_in_its_own_band(trades, price):
    ex = Exchange(reference="10")
    for trade in trades:
        ex.trade(*trade)
    assert close(ex) == f"{price} trades"


def test_opening_auction_trades_count():
    ex = Exchange("2008-04-14T09:40")
    ex.buy("b", 1, "41")
    ex.sell("s", 1, "41")
    assert close(ex) == "41 trades"


def test_the_third_method_is_the_best_standing_order_that_betters_the_previous_price(ex):
    ex.sell("old", 30, "39.7", display=2)
    ex.sell("worse", 1, "39.9")
    ex.sell("suspended", 1, "39.1")
    ex.suspend("suspended")
    ex.sell("waiting", 1, "39", stop="39")
    ex.at("16:10")
    ex.sell("late", 1, "39.2")
    assert close(ex) == "39.7 quote"
    assert result(ex).basis == "offer of 2 at 39.7 (ref 1), better than the previous price 40"


@pytest.mark.parametrize("touch", ["enter", "amend", "resume"])
@pytest.mark.parametrize(
    ("symbol", "time", "found"),
    [
        (JUN, "16:09:59.999", "41 quote"),
        (JUN, "16:10", "40 previous"),
        (JUN, "16:29", "40 previous"),
        ("USD08JUN", "16:34:59", "41 quote"),
        ("USD08JUN", "16:35", "40 previous"),
    ],
)
def test_an_order_changed_near_the_close_gives_no_price(touch, symbol, time, found):
    ex = Exchange(products=symbol[:3], symbol=symbol)
    if touch != "enter":
        ex.buy("b", 1, "41")
    if touch == "resume":
        ex.suspend("b")
    ex.at(time)
    ex.buy("b", 1, "41") if touch == "enter" else getattr(ex, touch)("b")
    assert close(ex) == found


def test_yesterdays_late_order_counts_today(ex):
    ex.at("16:20")
    ex.buy("b", 1, "41", tif="open")
    ex.at("2008-04-15T11:00")
    assert close(ex) == "41 quote"


def test_a_manual_reference_moves_the_limits_for_a_day_and_never_money(ex):
    ex.trade(2, "40")
    ex.at("2008-04-15T11:00")
    ex.do("reference", symbol=JUN, price="30")
    assert (ex.effects, ex.limits()) == (["reference TEL08JUN 2008-04-15 30"], "25.5 30 34.5")
    ex.buy("above_the_reference", 1, "31")
    assert close(ex) == "40 previous"
    assert ex.only("variation") == ["variation b TEL08JUN 0.00", "variation s TEL08JUN 0.00"]
    assert ex.limits() == "34 40 46"


def test_a_manual_price_set_before_the_close_wins_for_that_day(ex):
    ex.trade(1, "41")
    assert ex.refused("settlement_price", symbol=JUN, price="42.05").endswith("multiple of 0.1")
    assert ex.do("settlement_price", symbol=JUN, price="42") == []
    assert close(ex) == "42 manual"
    ex.at("2008-04-15T11:00")
    assert close(ex) == "42 previous"


def test_a_price_set_after_the_close_corrects_it_and_pays_the_difference(ex):
    ex.trade(2, "41")
    ex.trade(1, "41.3")
    assert close(ex) == "41.1 trades"
    ex.do("settlement_price", symbol=JUN, price="42")
    assert ex.effects == [
        *("variation b TEL08JUN 270.00", "variation s TEL08JUN -270.00"),
        "statement b 270.00 fees 0.00 balance 270.00",
        "statement s -270.00 fees 0.00 balance -270.00",
        "settled TEL08JUN 2008-04-14 42 manual",
    ]
    assert [(m.bought, m.sold, m.variation) for m in result(ex).marks] == [
        (3, 0, 270),
        (0, 3, -270),
    ]
    assert ex.limits() == "35.7 42 48.3"


def new_series():
    """On Monday 2008-04-14, 70 days lie between Friday's close and the June expiry."""
    ex = Exchange("2008-04-14T08:00", "BFX", symbol="BFX08JUN", reference=None)
    ex.do("rate", percent="9", date="2008-04-01")
    ex.do("rate", percent="50", date="2008-04-15")
    ex.do("underlying", root="BFX", price="50000", date="2008-04-11")
    ex.at("11:00")
    return ex


def test_a_new_series_starts_from_its_theoretical_price():
    ex = new_series()
    # 50,000 x 1.09^(70/365) = 50,833.2, and with 343 days 54,217.6.
    assert (ex.limits(), ex.limits("BFX09MAR")) == ("46830 50830 54830", "50220 54220 58220")
    # With 67 days: 50,797.2. The close does not wait for the day's index value.
    assert close(ex) == "50800 theoretical"
    assert result(ex).basis == "50000 (close of 2008-04-11) x (1 + 9%)^(67/365)"
    assert ex.latest(Settlement).source_date == dt.date(2008, 4, 11)


def test_a_series_stays_new_until_it_has_a_real_price():
    ex = new_series()
    close(ex)
    ex.do("underlying", root="BFX", price="48000")
    ex.at("2008-04-15T11:00")
    # 48,000 x 1.5^(67/365) = 51,708.9.
    assert ex.limits().split()[1] == "51710"
    ex.trade(1, "51000")
    close(ex)
    ex.do("underlying", root="BFX", price="30000")
    ex.at("2008-04-16T11:00")
    assert close(ex) == "51000 previous"


@pytest.mark.parametrize(
    ("bid", "found"),
    [("50840", "50840 quote"), ("49000", "49000 quote"), ("48760", "48770 theoretical")],
)
def test_a_new_series_quote_must_better_the_mornings_or_the_evenings_theoretical_price(bid, found):
    ex = new_series()
    ex.buy("b", 1, bid)
    # 48,000 x 1.09^(67/365) = 48,765.3.
    ex.do("underlying", root="BFX", price="48000")
    assert ex.limits().split()[1] == "50830"
    assert close(ex) == found


def test_without_any_input_a_series_rejects_orders_and_gets_no_price():
    ex = Exchange(reference=None)
    assert ex.buy("b", 1, "40") == ["rejected b no_reference"]
    assert ex.at("2008-04-15T11:00") == []
    ex.do("underlying", root="TEL", price="40.04", date="2008-03-03")
    assert ex.effects == ["reference TEL08JUN 2008-04-15 40", "reference TEL08SEP 2008-04-15 40"]
    assert ex.buy("b", 1, "40") == ["accepted b"]


def test_an_import_is_recorded_whole_before_any_price_is_worked_out():
    ex = Exchange(reference=None)
    closes = [
        {"do": "underlying", "root": "TEL", "price": price, "date": date}
        for price, date in (("10", "2008-04-10"), ("40", "2008-04-11"))
    ]
    why = ex.refused("import", inputs=[*closes, {**closes[0], "root": "XYZ"}])
    assert why == "there is no product 'XYZ'; the roots are TEL"
    ex.do("import", inputs=closes)
    assert ex.effects == ["reference TEL08JUN 2008-04-14 40", "reference TEL08SEP 2008-04-14 40"]


def test_the_last_day_ends_at_noon_without_an_auction_or_a_daily_price():
    ex = Exchange("2008-06-20T11:00")
    ex.do("reference", symbol=SEP, price="41")
    ex.account("b", collateral="5000")
    ex.trade(3, "40")
    ex.buy("b", 1, "39", tif="open")
    assert "set its final price" in ex.refused("settlement_price", symbol=JUN, price="40")
    assert ex.at("12:00") == ["cancelled b 1 last_trading_day"]
    assert (ex.phase(), ex.phase(SEP)) == ("awaiting_final", "continuous")
    assert ex.buy("b", 1, "39") == ["rejected b phase"]
    assert "awaits only its final price" in ex.refused("halt", symbol=JUN)
    assert ex.at("17:00") == ["settled TEL08SEP 2008-06-20 41 previous"]
    assert (ex.market.accounts["b"].flat_margin, ex.latest(OpenInterest).contracts) == (
        180_000,
        3,
    )
    ex.at("2008-06-24T11:00")
    assert ex.do(
        "spot_trades", root="TEL", trades=[["41", 30], ["41.2", 10]], date="2008-06-20"
    ) == [
        *("variation b TEL08JUN 330.00", "variation s TEL08JUN -330.00"),
        *("holds s TEL08JUN 0 cost 0.00", "holds b TEL08JUN 0 cost 0.00"),
        *("settled TEL08JUN 2008-06-20 41.1 final", "notional TEL 4110.00 4.2"),
    ]
    assert result(ex).basis == "2 spot trades of 2008-06-20: 1642.0 lei / 40 shares"
    assert list(ex.market.results[ex.events[0].result.date]) == [SEP, JUN]
    assert (ex.market.accounts["b"].flat_margin, ex.latest(OpenInterest)) == (0, None)


def test_a_last_day_without_spot_trades_must_be_declared():
    ex = Exchange("2008-03-21T13:00", symbol="TEL08MAR", reference=None)
    for date, trades in (("03-19", [["37.25", 1]]), ("03-20", []), ("03-24", [["50", 1]])):
        assert ex.do("spot_trades", root="TEL", trades=trades, date=f"2008-{date}") == []
    assert ex.do("spot_trades", root="TEL", trades=[]) == ["settled TEL08MAR 2008-03-21 37.3 final"]
    assert ex.published(Settlement)[0].source_date == dt.date(2008, 3, 19)


def test_the_dollar_settles_at_the_expiry_dates_rate_even_if_trading_ended_earlier():
    ex = Exchange("2008-03-19T11:00", "USD", symbol="USD08MAR", reference=None)
    ex.do("holiday", date="2008-03-21")
    ex.at("2008-03-20T13:00")
    assert ex.do("underlying", root="USD", price="2.38") == []
    ex.at("2008-03-21T13:00")
    assert ex.do("underlying", root="USD", price="2.4137") == [
        "settled USD08MAR 2008-03-20 2.4137 final"
    ]


def test_an_index_value_known_early_settles_at_noon_unrounded():
    ex = Exchange("2008-03-21T11:00", "BFX", symbol="BFX08MAR", reference="50000")
    ex.trade(3, "50000")
    assert ex.do("final_price", symbol="BFX08MAR", price="50012.3") == []
    # A contract goes from 2,500.00 to 2,500.615 lei, which rounds up before it is multiplied.
    assert ex.at("12:00") == [
        *("variation b BFX08MAR 1.86", "variation s BFX08MAR -1.86"),
        *("holds s BFX08MAR 0 cost 0.00", "holds b BFX08MAR 0 cost 0.00"),
        "settled BFX08MAR 2008-03-21 50012.3 final",
    ]


@pytest.mark.parametrize(
    ("revision", "symbol", "given", "used"),
    [
        (2, "TEL08MAR", "33.35", "33.4"),
        (2, "TEL08MAR", "9.994", "9.99"),
        (2, "USD08MAR", "2.3456", "2.3456"),
        (2, "BFX08MAR", "50012.3", "50012.3"),
        (1, "TEL08MAR", "33.35", "33.35"),
    ],
)
def test_the_operator_may_supply_any_final_price_and_a_shares_is_rounded(
    revision, symbol, given, used
):
    ex = Exchange("2008-03-21T13:00", "BFX TEL USD", reference=None)
    ex.apply(Configure(ex.market.now, structs.replace(ex.market.settings, revision=revision)))
    assert ex.do("final_price", symbol=symbol, price=given) == [
        f"settled {symbol} 2008-03-21 {used} final"
    ]
