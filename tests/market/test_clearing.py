"""Variation margin, initial margin, fees, statements and collateral."""

import pytest

from bursa_protocol.marketdata import OpenInterest
from bursa_protocol.reports import Filled, Statement
from tests.market.harness import JUN, SEP, Exchange

FEES = 'fees = ["0.1", "0.2", "0.3", "0.4"]'


@pytest.fixture
def ex():
    """The account `b` can carry three contracts, at 600 lei each."""
    ex = Exchange()
    ex.account("b", collateral="1800")
    return ex


def fees(ex):
    return [str(report.fee) for report in ex.reports if isinstance(report, Filled)]


def test_carried_positions_and_todays_trades_are_marked_from_their_own_prices():
    ex = Exchange()
    ex.trade(5, "40")
    ex.at("2008-04-15T11:00")
    ex.trade(2, "41", buyer="c", seller="b")
    ex.do("settlement_price", symbol=JUN, price="41.5")
    ex.at("17:00")
    assert ex.effects == [
        "variation b TEL08JUN 650.00",
        "variation c TEL08JUN 100.00",
        "variation s TEL08JUN -750.00",
        "statement s -750.00 fees 0.00 balance -750.00",
        "statement b 650.00 fees 0.00 balance 650.00",
        "statement c 100.00 fees 0.00 balance 100.00",
        "settled TEL08JUN 2008-04-15 41.5 manual",
    ]


def test_a_position_closed_within_the_day_is_paid_once():
    ex = Exchange()
    ex.trade(1, "40")
    ex.trade(1, "42", buyer="s", seller="b")
    assert ex.at("17:00")[:2] == ["variation b TEL08JUN 200.00", "variation s TEL08JUN -200.00"]
    assert ex.at("2008-04-15T17:00") == ["settled TEL08JUN 2008-04-15 41 previous"]


def test_open_interest_counts_the_longs():
    ex = Exchange()
    interest = []
    for qty, buyer, seller in ((5, "a", "b"), (2, "c", "a"), (4, "b", "c"), (3, "b", "a")):
        ex.trade(qty, "40", buyer, seller)
        interest.append(ex.latest(OpenInterest).contracts)
    assert interest == [5, 5, 3, 2]


def test_margin_covers_the_worse_side_up_to_the_whole_balance(ex):
    assert ex.buy("b", 4, "39") == ["rejected b margin"]
    assert ex.reports[0].text.endswith("need 2400.00 lei of margin, and its balance is 1800.00")
    assert ex.buy("b", 3, "39") + ex.sell("s", 3, "41", "b") == ["accepted b", "accepted s"]
    assert ex.sell("more", 1, "41", "b") == ["rejected more margin"]
    assert ex.amend("b", 4) == ["rejected b margin"]


def test_a_position_offsets_orders_on_the_other_side(ex):
    ex.trade(3, "40")
    assert ex.sell("s", 7, "41", "b") == ["rejected s margin"]
    assert ex.sell("s", 6, "41", "b") == ["accepted s"]


def test_margin_adds_up_over_series_and_counts_orders_outside_the_book(ex):
    ex.do("reference", symbol=SEP, price="40")
    ex.buy("suspended", 1, "39")
    ex.suspend("suspended")
    ex.buy("waiting", 1, "41", stop="41")
    assert ex.sell("far", 2, "41", "b", symbol=SEP) == ["rejected far margin"]
    ex.cancel("waiting")
    assert ex.sell("far", 2, "41", "b", symbol=SEP) == ["accepted far"]


def test_a_loss_brings_a_margin_call_and_leaves_only_orders_that_add_no_risk(ex):
    ex.trade(3, "40")
    ex.do("settlement_price", symbol=JUN, price="39")
    ex.at("2008-04-15T11:00")
    assert ex.only("margin_call") == ["margin_call b 300.00"]
    assert ex.buy("more", 1, "39") == ["rejected more margin"]
    assert ex.sell("less", 3, "43", "b") == ["accepted less"]
    assert ex.amend("less", 6, "44") == ["amended less 6@44 left 6"]
    ex.do("deposit", account="b", amount="299.99")
    assert ex.market.accounts["b"].has_margin_call
    ex.do("deposit", account="b", amount="0.01")
    assert not ex.market.accounts["b"].has_margin_call


def test_orders_alone_bring_no_margin_call(ex):
    ex.buy("b", 3, "39", tif="open")
    ex.account("b", collateral="0")
    ex.at("17:00")
    assert ex.only("margin_call") == []


def test_only_what_margin_does_not_need_can_be_withdrawn(ex):
    ex.buy("b", 2, "39")
    why = ex.refused("withdraw", account="b", amount="600.01")
    assert why == "account 'b' has only 600.00 lei beyond its margin"
    ex.do("withdraw", account="b", amount="600")
    assert ex.buy("more", 1, "39") == ["rejected more margin"]
    ex.account("free")
    assert "no collateral figure" in ex.refused("deposit", account="free", amount="1")
    assert ex.refused("deposit", account="x", amount="1") == "there is no account 'x'"


def test_a_statement_comes_after_the_last_products_close():
    ex = Exchange(products="TEL USD", toml=FEES)
    ex.account("b", collateral="5000")
    ex.trade(3, "40")
    assert fees(ex) == ["0.60", "0.60"]
    ex.buy("b", 1, "39", tif="open")
    ex.do("settlement_price", symbol=JUN, price="40.1")
    ex.at("16:44")
    assert ex.only("statement") == []
    ex.at("16:45")
    now, day = ex.market.now, ex.market.day
    assert ex.deliveries == [
        ("b", Statement(now, "b", day, 500_000, 3000, 60, 502_940, 240_000)),
        ("s", Statement(now, "s", day, None, -3000, 60, -3060, 180_000)),
    ]
    ex.at("2008-04-15T17:00")
    assert ex.only("statement b") == ["statement b 0.00 fees 0.00 balance 5029.40"]


def test_statements_keep_their_hour_on_a_day_when_a_product_has_no_series():
    ex = Exchange("2008-06-20T13:00", "TEL USD", "[products.USD]\nseries = 1", reference=None)
    ex.account("b")
    ex.do("final_price", symbol="USD08JUN", price="2.3")
    while not ex.only("statement"):
        ex.step()
    assert ex.time() == "2008-06-20T16:45:00"


@pytest.mark.parametrize(
    ("final", "notional", "fee"),
    [
        ("78323", "3916.15 4.2", "0.20"),
        ("59999.8", "2999.99 4.1", "0.10"),
        ("60000", "3000.00 4.2", "0.20"),
        ("160000", "8000.00 4.3", "0.30"),
        ("300000", "15000.00 4.4", "0.40"),
    ],
)
def test_the_december_expiry_sets_the_notional_class_and_so_the_fee(final, notional, fee):
    ex = Exchange("2007-12-21T13:00", "BFX", FEES, "80000", "BFX08MAR")
    ex.trade(1, "80000")
    assert fees(ex) == ["0.20", "0.20"]
    assert ex.do("final_price", symbol="BFX07DEC", price=final)[1:] == [f"notional BFX {notional}"]
    ex.trade(1, "80000")
    assert fees(ex) == [fee, fee]


@pytest.mark.parametrize(("day", "symbol"), [("03-21", "BFX08MAR"), ("09-19", "BFX08SEP")])
def test_the_march_and_september_expiries_leave_the_class(day, symbol):
    ex = Exchange(f"2008-{day}T13:00", "BFX", FEES, "50000", "BFX08DEC")
    ex.do("final_price", symbol=symbol, price="100")
    ex.trade(1, "50000")
    assert fees(ex) == ["0.20", "0.20"]
