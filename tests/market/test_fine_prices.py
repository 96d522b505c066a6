"""Prices with more than four decimals, and expiry rules. See protocol.md#fine-prices."""

from decimal import Decimal

import pytest

from bursa_protocol import Accepted, Amend, NewOrder, Side, Topic, Trade
from bursa_protocol.units import FINE
from bursa_server.errors import InputError
from bursa_server.market.inputs.values import OperatorError
from tests.market.harness import Exchange, settings
from tests.market.modern import MAR, NEXT_CLOSE, ask, config, modern, position

DOGE = '[products.D]\nmultiplier=1\nticks=[{tick="0.00001"}]\ndecimals=5\nfinal="operator"'


def test_eight_decimals_are_exact_from_the_order_to_the_statement():
    ex = modern(reference="0.00001234", tick="0.00000001", multiplier="1000")
    ex.trade(10**9, "0.00001234")
    assert [(u.price, u.scale) for u in ex.published(Trade)] == [(Decimal("0.00001234"), FINE)]
    ex.trade(2 * 10**8, "0.00001235")
    ex.restart()
    assert position(ex, "b").average == Decimal("0.000012341667")
    ex.do("settlement_price", symbol=MAR, price="0.00001237")
    assert f"variation b {MAR} 34000.00" in ex.at(NEXT_CLOSE)
    ex.restart()
    assert ex.market.series[MAR].history[-1].price == Decimal("0.00001237")


def test_a_fine_multiplier_makes_the_prices_fine():
    ex = modern(multiplier="0.00001")
    ex.trade(1, "1000.1")
    assert (ex.reports[-1].scale, ex.reports[-1].multiplier) == (FINE, Decimal("0.00001"))


@pytest.mark.parametrize(
    ("price", "reason"), [("1.10003", "tick"), ("1000000.00005", "price_limit")]
)
def test_a_price_that_does_not_fit_is_rejected(price, reason):
    ex = modern(reference="1.1", tick="0.00005")
    assert ex.buy("b1", 1, price) == [f"rejected b1 {reason}"]
    assert f"price {price} " in ex.reports[0].text


def test_the_operators_prices_must_fit_the_products_scale():
    assert "more than 4 decimals" in modern().refused("reference", symbol=MAR, price="1.00001")
    assert "more than 4 decimals" in modern().refused("limits", symbol=MAR, points="0.00001")
    fine = modern(tick="0.00001")
    assert "at most 1000000" in fine.refused("final_price", symbol=MAR, price="1000001")


def test_the_standard_form_of_a_request_is_rejected_in_a_report_that_its_sender_can_read():
    ex = modern(reference="1.1", tick="0.00005")
    ex.buy("b1", 1, "1.1")
    order = NewOrder(ex.new_id("old"), MAR, Side.BUY, 1, 11_000)
    amendment = Amend(ex.new_id("older"), MAR, ex.orders["b1"][2], 2)
    assert ex.send("b", order, amendment) == ["rejected old symbol", "rejected older symbol"]
    assert "release 0.3 or later" in ex.reports[0].text


def test_the_fine_form_is_converted_for_a_standard_product():
    ex = modern()
    ex.account("b")
    stop = NewOrder.Fine(ex.new_id("b1"), MAR, Side.BUY, 1, 999 * 10**8, stop_units=1001 * 10**8)
    ex.send("b", stop)
    assert [(type(r), r.price, r.stop) for r in ex.reports] == [(Accepted, 999, 1001)]
    change = Amend.Fine(ex.new_id("b1"), MAR, stop.id, None, 998 * 10**8, 1002 * 10**8)
    assert ex.send("b", change) == ["amended b1 1@998 left 1"]
    assert ex.reports[0].stop == 1002
    assert ex.send("b", Amend.Fine(ex.new_id("b1"), MAR, stop.id, None, 1)) == ["rejected b1 tick"]


def test_a_fine_product_can_be_added_but_a_listed_product_keeps_its_scale():
    ex = modern()
    ex.account("b")
    assert ask(ex, "b", Topic.LIMITS)[0].max_decimals == 4
    ex.configure("", config() + DOGE)
    assert ask(ex, "b", Topic.LIMITS)[0].max_decimals == 8
    with pytest.raises(OperatorError, match=r"products\.X: .* cannot have more than 4"):
        ex.configure("", config(decimals=5))


@pytest.mark.parametrize(
    ("rule", "days", "expiries"),
    [
        ("third_wednesday", 2, ["2027-03-15", "2027-06-14"]),
        ("last_thursday", 0, ["2027-03-25", "2027-06-24"]),
        ("fourth_monday", 1, ["2027-03-21", "2027-06-27"]),
        ("first_friday", 4, ["2027-03-01", "2027-06-01"]),
    ],
)
def test_an_expiry_is_a_weekday_of_the_month_less_some_trading_days(rule, days, expiries):
    ex = modern(expiry=rule, expiry_days_before=days)
    assert [str(series.expiry) for series in ex.market.series.values()] == expiries


def test_the_days_before_an_expiry_skip_weekends_and_holidays():
    rule = 'expiry = "third_wednesday"\nexpiry_days_before = 2'
    ex = Exchange(toml=f"closures = [2008-06-16]\n[products.TEL]\n{rule}")
    assert ex.started[0] == "listed TEL08JUN 2008-04-14 expires 2008-06-13"
    assert "listed TEL08DEC 2008-06-17 expires 2008-12-15" in ex.at("2008-06-17T11:00")


def test_an_unknown_expiry_rule_is_refused():
    with pytest.raises(InputError, match=r"products\.X\.expiry: .* such as third_friday"):
        settings("", config(expiry="fifth_friday"))
