"""Continuous trading with limit orders: priority, checks, amendments and suspension."""

import pytest

from bursa_protocol.enums import Side
from bursa_protocol.marketdata import OpenInterest, OrderAdded, OrderRemoved, OrderResized, Trade
from tests.market.harness import JUN, Exchange


@pytest.fixture
def ex():
    return Exchange()


def test_better_prices_trade_first_each_at_the_resting_price(ex):
    ex.sell("far", 2, "40.4")
    ex.sell("near", 2, "40.1")
    ex.sell("late", 2, "40.1")
    ex.sell("beyond", 2, "40.6")
    assert ex.buy("b", 7, "40.5") == [
        "accepted b",
        "trade b near 2@40.1",
        "trade b late 2@40.1",
        "trade b far 2@40.4",
    ]
    assert ex.book() == [("b", 1), ("beyond", 2)]


def test_account_type_comes_after_price_and_before_time(ex):
    for kind in ("staff", "insider", "client", "house", "institution"):
        ex.account(kind[:5], type=kind)
        ex.buy(kind, 1, "39", kind[:5])
    ex.buy("better", 1, "39.1", "insid")
    order = ["better", "client", "institution", "house", "staff", "insider"]
    assert ex.book() == [(label, 1) for label in order]


def test_the_ranking_is_a_setting():
    ex = Exchange(toml='ranking = ["house", "client", "institution", "staff", "insider"]')
    ex.account("h", type="house")
    ex.sell("client", 1, "40")
    ex.sell("house", 1, "40", "h")
    assert ex.buy("b", 1, "40") == ["accepted b", "trade b house 1@40"]


def test_the_feed_says_where_an_order_queues_and_names_no_one(ex):
    now = ex.market.now
    ex.account("h", type="house")
    ex.sell("house", 4, "40", "h")
    assert ex.updates == [OrderAdded(now, JUN, 1, Side.SELL, 4, 400_000, 0)]
    ex.sell("client", 30, "40", display=2)
    assert ex.updates == [OrderAdded(now, JUN, 2, Side.SELL, 2, 400_000, 1)]
    ex.buy("b", 3, "40")
    assert ex.updates == [
        Trade(now, JUN, 1, 2, 400_000, Side.BUY, 2),
        OrderRemoved(now, JUN, 2),
        OrderAdded(now, JUN, 4, Side.SELL, 2, 400_000, 1),
        Trade(now, JUN, 2, 1, 400_000, Side.BUY, 4),
        OrderResized(now, JUN, 4, 1),
        OpenInterest(now, JUN, 3),
    ]


@pytest.mark.parametrize(
    ("qty", "price", "answer"),
    [
        (200, "40", "accepted b"),
        (201, "40", "rejected b quantity"),
        (0, "40", "rejected b quantity"),
        (-1, "40", "rejected b quantity"),
        (1, "40.01", "rejected b tick"),
        (1, "46", "accepted b"),
        (1, "46.1", "rejected b price_limit"),
        (1, "34", "accepted b"),
        (1, "33.9", "rejected b price_limit"),
        (1, "0", "rejected b price_limit"),
        (1, "-40", "rejected b price_limit"),
    ],
)
def test_size_tick_and_limits(ex, qty, price, answer):
    assert ex.buy("b", qty, price) == [answer]


@pytest.mark.parametrize(
    ("reference", "good", "bad"),
    [("1", ["0.999", "1", "1.01"], ["0.9995", "1.001"]), ("10", ["9.99", "10", "10.1"], ["10.01"])],
)
def test_a_bands_top_belongs_to_it(reference, good, bad):
    ex = Exchange(reference=reference)
    assert [ex.buy("b", 1, price) for price in good] == [["accepted b"]] * len(good)
    assert [ex.buy("b", 1, price) for price in bad] == [["rejected b tick"]] * len(bad)


@pytest.mark.parametrize(
    ("symbol", "reference", "limits"),
    [
        ("BFX08JUN", "52310", "48310 52310 56310"),
        ("BFX08JUN", "3000", "10 3000 7000"),
        ("SIF108JUN", "1.1", "0.935 1.1 1.26"),
        ("TEL08JUN", "11.1", "9.44 11.1 12.7"),
        ("EBS08JUN", "150.3", "127.8 150.3 172.8"),
        ("USD08JUN", "2.3333", "2.2167 2.3333 2.4499"),
    ],
)
def test_limits_are_the_furthest_ticks_inside_the_range(symbol, reference, limits):
    assert Exchange(products=symbol[:-5], symbol=symbol, reference=reference).limits() == limits


def test_a_rejection_names_the_allowed_values(ex):
    ex.buy("b", 1, "50")
    assert ex.reports[0].text == "price 50 is outside the limits, 34 to 46"
    assert ex.buy("b", 1, "40", symbol="TEL08DEC") == ["rejected b symbol"]
    assert ex.reports[0].text == "'TEL08DEC' is not listed; try TEL08JUN, TEL08SEP"


@pytest.mark.parametrize(
    ("qty", "price", "effects", "book"),
    [
        (2, None, "2@39 left 2", [("first", 2), ("second", 5)]),
        (5, "39", "5@39 left 5", [("first", 5), ("second", 5)]),
        (6, None, "6@39 left 6", [("second", 5), ("first", 6)]),
        (2, "38", "2@38 left 2", [("second", 5), ("first", 2)]),
    ],
)
def test_only_a_new_price_or_more_quantity_loses_priority(ex, qty, price, effects, book):
    ex.buy("first", 5, "39")
    ex.buy("second", 5, "39")
    assert ex.amend("first", qty, price) == [f"amended first {effects}"]
    assert ex.book() == book


def test_an_amended_price_may_trade_at_once(ex):
    ex.sell("s", 2, "40.2")
    ex.buy("b", 3, "40")
    assert ex.amend("b", price="40.3") == ["amended b 3@40.3 left 3", "trade b s 2@40.2"]


@pytest.mark.parametrize(
    ("qty", "answer"),
    [
        (4, "amended b 4@40 left 1"),
        (3, "cancelled b 6 request"),
        (0, "cancelled b 6 request"),
        (-1, "rejected b quantity"),
    ],
)
def test_an_amended_quantity_includes_the_fills(ex, qty, answer):
    ex.buy("b", 9, "40")
    ex.sell("s", 3, "40")
    assert ex.amend("b", qty) == [answer]


def test_a_rejected_amendment_leaves_the_order_as_it_was(ex):
    ex.buy("first", 5, "39")
    ex.buy("second", 5, "39")
    assert ex.amend("first", 2, "39.05") == ["rejected first tick"]
    assert ex.amend("first", 2, "30") == ["rejected first price_limit"]
    assert ex.amend("first", 300, "39.5") == ["rejected first quantity"]
    assert ex.book() == [("first", 5), ("second", 5)]


def test_a_resumed_order_goes_to_the_back_of_the_queue(ex):
    ex.buy("first", 1, "39")
    ex.buy("second", 1, "39")
    assert ex.suspend("first") == ["suspended first request"]
    assert ex.book() == [("second", 1)]
    assert ex.resume("first") == ["resumed first"]
    assert ex.book() == [("second", 1), ("first", 1)]


def test_a_suspended_order_can_be_amended_and_trades_only_once_resumed(ex):
    ex.buy("b", 1, "39")
    ex.suspend("b")
    ex.sell("s", 5, "40")
    assert ex.amend("b", 2, "41") == ["amended b 2@41 left 2"]
    assert ex.resume("b") == ["resumed b", "trade b s 2@40"]


def test_a_suspended_order_can_be_cancelled_and_expires(ex):
    for label in ("one", "two"):
        ex.buy(label, 1, "39")
        ex.suspend(label)
    assert ex.cancel("one") == ["cancelled one 1 request"]
    assert ex.at("16:30") == ["cancelled two 1 expired", "settled TEL08JUN 2008-04-14 40 previous"]


def test_requests_about_an_order_in_the_wrong_state(ex):
    ex.buy("b", 1, "39")
    assert ex.resume("b") == ["rejected b order_state"]
    ex.suspend("b")
    assert ex.suspend("b") == ["rejected b order_state"]
    ex.buy("stop", 1, "41", stop="41")
    assert ex.suspend("stop") + ex.resume("stop") == ["rejected stop order_state"] * 2
    ex.cancel("b")
    answers = ex.cancel("b") + ex.amend("b", 2) + ex.suspend("b") + ex.resume("b")
    assert answers == ["rejected b unknown_order"] * 4


@pytest.mark.parametrize(
    ("stp", "then", "book"),
    [
        (None, ["trade b own 1@40", "trade b after 1@40"], []),
        ("cancel_incoming", ["cancelled b 2 self_trade"], [("own", 1), ("after", 1)]),
        ("cancel_resting", ["cancelled own 1 self_trade", "trade b after 1@40"], [("b", 1)]),
    ],
)
def test_self_trade_prevention_is_the_incoming_orders_choice(ex, stp, then, book):
    ex.sell("before", 1, "40")
    ex.sell("own", 1, "40", "b", stp="cancel_incoming")
    ex.sell("after", 1, "40")
    assert ex.buy("b", 3, "40", stp=stp) == ["accepted b", "trade b before 1@40", *then]
    assert ex.book() == book


def test_self_trade_prevention_goes_by_account_not_user(ex):
    ex.account("b")
    ex.account("other")
    ex.do("user", name="both", accounts=["b", "other"])
    ex.sell("theirs", 1, "40", "other", user="both")
    ex.sell("ours", 1, "40", "b")
    assert ex.buy("b", 2, "40", user="both", stp="cancel_incoming") == [
        "accepted b",
        "trade b theirs 1@40",
        *("holds b TEL08JUN 1 cost 4000.00", "holds other TEL08JUN -1 cost -4000.00"),
        "cancelled b 1 self_trade",
    ]
