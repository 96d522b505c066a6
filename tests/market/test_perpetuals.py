"""Perpetual futures and their funding. See rules.md#perpetual-futures."""

from collections import Counter
from decimal import Decimal

import pytest

from bursa_protocol import Definition, Funding, FundingPayment, FundingRate, Symbol
from bursa_server.errors import InputError
from bursa_server.market.inputs.values import OperatorError
from bursa_server.runtime.clock import format_time
from tests.market.harness import Exchange, settings, to_snapshot
from tests.market.modern import PERP, config, perpetual, position
from tests.market.test_slices import finish, units


def next_funding(ex):
    update = ex.latest(FundingRate)
    return update.rate, format_time(update.next_funding, ex.market.timezone)[:16]


def test_a_perpetual_has_one_series_whose_first_index_price_is_its_reference():
    ex = perpetual(index=None)
    ex.do("underlying", root="X", price="900", date="2027-01-03")
    assert list(ex.market.series) == [PERP]
    assert Symbol.parse(PERP).root == "X"
    assert ex.latest(Definition).is_perpetual
    assert ex.buy("early", 1, "1000") == ["rejected early no_reference"]
    assert not ex.at("2027-01-05T01:00")
    for price in ("1000.06", "1200"):
        ex.do("index", root="X", price=price)
        ex.restart()
    assert ex.limits() == "None 1000.1 None"
    assert ex.at("2027-01-06T01:00") == ["settled XPERP 2027-01-05 1000.1 previous"]
    ex.at("2027-04-01T01:00")
    assert list(ex.market.series) == [PERP]


@pytest.mark.parametrize(
    ("bids", "asks", "rate"),
    [
        ([], [], "0.0001"),
        ([(2, "1000.6")], [], "0.0001"),
        ([(2, "1002")], [], "0.0015"),
        ([], [(1, "997"), (5, "999")], "-0.0015"),
        # One contract is too few, and two average 1000.
        ([(1, "1040")], [], "0.0001"),
        ([(1, "1040"), (1, "960")], [], "0.0001"),
        ([(2, "1050")], [], "0.0075"),
        ([], [(2, "950")], "-0.0075"),
    ],
)
def test_the_rate_follows_the_impact_prices(bids, asks, rate):
    ex = perpetual(funding_impact_qty=2)
    ex.at("16:00")
    for send, orders in ((ex.buy, bids), (ex.sell, asks)):
        for qty, price in orders:
            send("quote", qty, price)
    assert next_funding(ex) == (None, "2027-01-05T00:00")
    ex.do("index", root="X", price="1000")
    assert next_funding(ex) == (Decimal(rate), "2027-01-05T00:00")


def test_one_absurd_sample_does_not_set_the_rate():
    ex = perpetual()
    ex.buy("absurd", 1, "100000")
    ex.do("index", root="X", price="1000")
    ex.cancel("absurd")
    for _ in range(148):
        ex.do("index", root="X", price="1000")
    assert next_funding(ex)[0] == Decimal("0.0001")


def test_longs_pay_shorts_and_the_fund_takes_the_rounding():
    ex = perpetual()
    for seller in ("s", "t"):
        ex.trade(1, "1050", seller=seller)
    paid = ex.at("16:00")
    assert paid == ["funding b XPERP -0.21", "funding s XPERP 0.11", "funding t XPERP 0.11"]
    assert [(each.rate, each.price) for each in ex.published(Funding)] == [(Decimal("1e-4"), 1050)]
    assert ex.market.insurance_fund() == -1
    ex.restart()
    assert position(ex, "b").funding == Decimal("-0.21")
    # The second interval has no sample.
    assert not [line for line in ex.at("2027-01-05T00:00") if line.startswith("funding")]
    assert ex.market.series[PERP].perpetual.missed_funding
    stated = [each for each in ex.output[0].postings if not isinstance(each, FundingPayment)]
    assert [each.statement.funding_units for each in stated[:-1]] == [11, -21, 11]
    assert (stated[-1].funding, stated[-1].change) == (1, -1)


def test_no_sample_is_taken_outside_continuous_trading():
    ex = perpetual()
    ex.at("16:00")
    ex.do("halt", symbol=PERP)
    ex.do("index", root="X", price="1000")
    assert next_funding(ex)[0] is None


def test_funding_comes_before_the_close_and_is_the_same_in_slices():
    whole, ex = perpetual(funding_hours=24), perpetual(funding_hours=24)
    for each in (whole, ex):
        each.trade(10, "1100")
        each.trade(10, "1000")
        each.sell("gtc", 5, "1000", tif="open")
    assert whole.step()[:2] == ["funding b XPERP -2.00", "funding s XPERP 2.00"]
    expected = [report for report in whole.reports if isinstance(report, FundingPayment)]
    units(ex, 0)
    ex.buy("new", 5, "1000")
    sent = [report for report in ex.reports + finish(ex) if isinstance(report, FundingPayment)]
    assert Counter(sent) == Counter(expected)
    whole.buy("new", 5, "1000")
    assert to_snapshot(ex.market) == to_snapshot(whole.market)


def test_funding_times_are_local_and_follow_an_edit():
    toml = config(perpetual=True, funding_hours=3).replace("UTC", "Europe/Bucharest")
    ex = Exchange("2027-03-28T01:00", "", toml, None, PERP)
    # The clocks skip from 03:00 to 04:00.
    assert next_funding(ex)[1] == "2027-03-28T04:00"
    ex.step()
    assert next_funding(ex)[1] == "2027-03-28T06:00"
    ex.configure("", toml.replace("funding_hours = 3", "funding_hours = 12"))
    assert next_funding(ex)[1] == "2027-03-28T12:00"


def test_the_operator_can_end_a_perpetual_but_not_change_its_kind():
    ex = perpetual()
    ex.trade(1, "1000")
    assert "no daily price limits" in ex.refused("limits", symbol=PERP, percent="5")
    with pytest.raises(OperatorError, match="perpetual cannot change while XPERP is listed"):
        ex.configure("", config())
    ex.do("last_trading_day", symbol=PERP, date="2027-01-05")
    ex.at("2027-01-06T09:00")
    assert "holds b XPERP 0 cost 0.00" in ex.do("final_price", symbol=PERP, price="1010")
    ex.at("2027-02-01T09:00")
    assert not ex.market.series


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"funding_hours": 5}, "funding_hours"),
        ({"funding_cap_percent": "0"}, "funding_cap_percent must be above 0"),
        ({"funding_clamp_percent": "-1"}, "funding_clamp_percent must be above 0"),
        ({"funding_interest_percent": "NaN"}, "funding_interest_percent"),
        ({"limit_percent": "5"}, "a perpetual cannot have limit_percent"),
        ({"spreads": True}, "a perpetual cannot have spreads"),
        ({"final": "spot"}, "a perpetual cannot have final"),
    ],
)
def test_settings_that_do_not_fit_a_perpetual_are_refused(keys, error):
    with pytest.raises(InputError, match=error):
        settings("", config(perpetual=True, **keys))


def test_the_funding_of_a_busted_position_does_not_outlast_the_settlement():
    ex = perpetual()
    ex.trade(10, "1000")
    ex.at("16:00")
    ex.do("bust", trade=1)
    ex.at("2027-01-05T00:00")
    ex.trade(1, "1000")
    assert position(ex, "b").funding == 0
