"""Order types and times in force."""

import pytest

from tests.market.harness import Exchange


@pytest.fixture
def ex():
    return Exchange()


def test_a_market_order_stops_at_its_protection_and_rests_at_its_last_price():
    ex = Exchange(products="BFX", symbol="BFX08JUN", reference="50000")
    ex.buy("best", 1, "50000")
    ex.buy("edge", 1, "49500")
    ex.buy("beyond", 1, "49490")
    assert ex.sell("s", 5, type="market") == [
        "accepted s",
        "trade best s 1@50000",
        "trade edge s 1@49500",
        "converted s 3@49500",
    ]
    assert ex.book() == [("beyond", 1), ("s", 3)]
    assert ex.amend("s", price="49490") == ["amended s 5@49490 left 3", "trade beyond s 1@49490"]


def test_protection_is_counted_along_the_bands():
    ex = Exchange(reference="10")
    for price in ("9.6", "11", "11.1"):
        ex.sell(price, 1, price)
    assert ex.buy("b", 3, type="market", tif="ioc") == [
        "accepted b",
        "trade b 9.6 1@9.6",
        "trade b 11 1@11",
        "cancelled b 1 unfilled",
    ]
    for price in ("10.5", "9.55", "9.54"):
        ex.buy(price, 1, price)
    assert ex.sell("s", 3, type="market", tif="ioc") == [
        "accepted s",
        "trade 10.5 s 1@10.5",
        "trade 9.55 s 1@9.55",
        "cancelled s 1 unfilled",
    ]


@pytest.mark.parametrize("kind", ["market", "unpriced"])
def test_an_order_without_a_price_needs_an_opposite_side(ex, kind):
    ex.buy("same_side", 1, "39")
    assert ex.buy("b", 1, type=kind) == ["rejected b no_liquidity"]


def test_a_market_order_that_never_traded_has_no_price_to_rest_at(ex):
    ex.sell("own", 1, "40", "b")
    assert ex.buy("b", 1, type="market", stp="cancel_resting") == [
        "accepted b",
        "cancelled own 1 self_trade",
        "cancelled b 1 unfilled",
    ]


def test_a_market_to_limit_order_takes_the_best_opposite_price_only(ex):
    ex.buy("best", 2, "39.9")
    ex.buy("next", 2, "39.8")
    assert ex.sell("s", 3, type="unpriced") == ["accepted s", "trade best s 2@39.9"]
    assert ex.buy("b", 1, "41") == ["accepted b", "trade b s 1@39.9"]


def test_an_iceberg_order_is_refilled_at_the_back(ex):
    ex.sell("hidden", 7, "40", display=3)
    ex.sell("plain", 1, "40")
    assert ex.buy("b", 2, "40") == ["accepted b", "trade b hidden 2@40"]
    assert ex.book() == [("hidden", 1), ("plain", 1)]
    assert ex.buy("b", 5, "40") == [
        "accepted b",
        "trade b hidden 1@40",
        "trade b plain 1@40",
        "trade b hidden 3@40",
    ]
    assert ex.book() == [("hidden", 1)]


def test_an_iceberg_order_arrives_whole_and_rests_with_a_full_slice(ex):
    ex.sell("s", 7, "40")
    assert ex.buy("b", 20, "40", display=4) == ["accepted b", "trade b s 7@40"]
    assert ex.book() == [("b", 4)]


def test_an_iceberg_order_can_be_amended_below_its_display(ex):
    ex.buy("hidden", 20, "40", display=5)
    ex.buy("plain", 1, "40")
    assert ex.amend("hidden", 2) == ["amended hidden 2@40 left 2"]
    assert ex.book() == [("hidden", 2), ("plain", 1)]


def test_a_display_is_at_least_one_and_a_thousandth_of_the_order():
    ex = Exchange(toml="[products.TEL]\nmax_qty = false")
    assert ex.buy("b", 5, "40", display=0) == ["rejected b quantity"]
    assert ex.buy("b", 1001, "40", display=1) == ["rejected b quantity"]
    assert ex.buy("b", 1000, "40", display=1) == ["accepted b"]
    assert ex.amend("b", 1001) == ["rejected b quantity"]


@pytest.mark.parametrize(
    ("side", "kind", "misses", "hits"),
    [
        ("buy", "stop", "39.9", "40"),
        ("buy", "stop", "39.9", "40.5"),
        ("sell", "stop", "40.1", "40"),
        ("buy", "touch", "40.1", "39.5"),
        ("sell", "touch", "39.9", "40"),
    ],
)
def test_a_waiting_order_is_invisible_until_a_later_trade_reaches_it(ex, side, kind, misses, hits):
    ex.trade(1, hits)
    price = "35" if side == "buy" else "45"
    assert ex.order("w", side, 1, price, "w", **{kind: "40"}) == ["accepted w"]
    assert ex.updates == []
    ex.trade(1, misses)
    assert ex.book() == []
    ex.sell("s", 1, hits)
    assert ex.buy("b", 1, hits) == ["accepted b", f"trade b s 1@{hits}", "triggered w"]
    assert ex.book() == [("w", 1)]


def test_triggered_orders_enter_as_placed_once_the_order_is_done_and_trigger_more(ex):
    for price in ("40", "40.1", "40.2", "40.3", "40.4"):
        ex.sell(price, 1, price)
    ex.buy("first", 1, type="market", stop="40.1")
    ex.buy("second", 1, type="market", stop="40")
    ex.buy("chained", 1, type="market", stop="40.3")
    assert ex.buy("b", 2, "40.1") == [
        *("accepted b", "trade b 40 1@40", "trade b 40.1 1@40.1"),
        *("triggered first", "trade first 40.2 1@40.2"),
        *("triggered second", "trade second 40.3 1@40.3"),
        *("triggered chained", "trade chained 40.4 1@40.4"),
    ]


def test_a_triggered_order_meets_the_market_as_it_then_is(ex):
    ex.buy("market", 1, type="market", stop="40", tif="fok")
    ex.buy("outside", 1, "45", stop="40")
    ex.buy("hasty", 1, "45", stop="40", tif="ioc")
    ex.sell("passive", 1, "40", touch="40", post_only=True)
    ex.do("limits", symbol=ex.symbol, points="1")
    ex.buy("b", 2, "40")
    assert ex.sell("s", 1, "40") == [
        *("accepted s", "trade b s 1@40"),
        *("triggered market", "cancelled market 1 unfilled"),
        *("triggered outside", "suspended outside price_limit"),
        *("triggered hasty", "cancelled hasty 1 price_limit"),
        *("triggered passive", "cancelled passive 1 would_trade"),
    ]


def test_a_waiting_order_can_be_amended_and_cancelled(ex):
    assert ex.buy("w", 1, type="market", stop="40.05") == ["rejected w tick"]
    assert ex.buy("w", 1, type="market", stop="0") == ["rejected w price_limit"]
    ex.buy("w", 1, type="market", stop="41")
    assert ex.amend("w", 3) == ["amended w 3@None left 3"]
    assert ex.amend("w", price="41") == ["rejected w order_terms"]
    assert ex.cancel("w") == ["cancelled w 3 request"]


def test_a_post_only_order_never_takes(ex):
    ex.sell("s", 1, "40")
    assert ex.buy("b", 1, "40", post_only=True) == ["rejected b would_trade"]
    assert ex.buy("b", 1, "39.9", post_only=True) == ["accepted b"]
    assert ex.amend("b", price="40") == ["rejected b would_trade"]
    ex.suspend("b")
    ex.sell("s2", 1, "39.9")
    assert ex.resume("b") == ["rejected b would_trade"]


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"price": "40", "type": "market"},
        {"price": "40", "type": "unpriced"},
        {"type": "market", "display": 1},
        {"type": "market", "post_only": True},
        {"type": "unpriced", "stop": "40"},
        {"price": "40", "stop": "40", "touch": "40"},
        {"price": "40", "post_only": True, "tif": "ioc"},
    ],
)
def test_terms_that_contradict_each_other(ex, terms):
    assert ex.buy("b", 2, **terms) == ["rejected b order_terms"]


def test_an_ioc_order_leaves_nothing_behind(ex):
    assert ex.buy("b", 1, "40", tif="ioc") == ["accepted b", "cancelled b 1 unfilled"]
    ex.sell("s", 2, "40")
    assert ex.buy("b", 5, "40", tif="ioc") == [
        "accepted b",
        "trade b s 2@40",
        "cancelled b 3 unfilled",
    ]


def test_a_fok_order_counts_hidden_quantity_and_fills_whole_or_changes_nothing(ex):
    ex.sell("hidden", 3, "40", display=2)
    ex.sell("dear", 9, "40.1")
    assert ex.buy("b", 4, "40", tif="fok") == ["accepted b", "cancelled b 4 unfilled"]
    assert ex.updates == []
    assert ex.buy("b", 3, "40", tif="fok") == [
        "accepted b",
        "trade b hidden 2@40",
        "trade b hidden 1@40",
    ]


@pytest.mark.parametrize(("stp", "max_qty"), [("cancel_incoming", 2), ("cancel_resting", 5)])
def test_a_fok_order_counts_only_what_self_trade_prevention_lets_it_reach(ex, stp, max_qty):
    ex.sell("hidden", 5, "40", display=2)
    ex.sell("own", 5, "40", "b")
    ex.buy("b", max_qty + 1, "40", tif="fok", stp=stp)
    assert (ex.effects, ex.updates) == (["accepted b", f"cancelled b {max_qty + 1} unfilled"], [])
    ex.buy("b", max_qty, "40", tif="fok", stp=stp)
    assert ex.market.series[ex.symbol].tape.volume == max_qty


def test_a_fok_order_reaches_refills_that_outrank_its_own_order(ex):
    ex.account("b", type="house")
    ex.account("s", type="house")
    ex.sell("hidden", 2, "40", display=1)
    ex.sell("own", 1, "40", "b")
    ex.account("s", type="client")
    assert ex.buy("b", 2, "40", tif="fok", stp="cancel_incoming") == [
        "accepted b",
        *["trade b hidden 1@40"] * 2,
    ]


def expiry(ex):
    """Returns when the only order expires."""
    while not ex.only("cancelled"):
        ex.step()
    return ex.time()


@pytest.mark.parametrize(
    ("terms", "ends"),
    [
        ({}, "2008-04-14T16:30:00"),
        ({"tif": "gtd", "until": "2008-04-14"}, "2008-04-14T16:30:00"),
        ({"tif": "gtd", "until": "2008-04-16"}, "2008-04-16T16:30:00"),
        # A Sunday, after two closures.
        ({"tif": "gtd", "until": "2008-05-04"}, "2008-04-30T16:30:00"),
        # 62 days on is a Sunday too.
        ({"tif": "open"}, "2008-06-13T16:30:00"),
        ({"tif": "ioc", "stop": "45"}, "2008-04-14T16:30:00"),
    ],
)
def test_an_order_expires_at_the_last_close_of_its_time_in_force(ex, terms, ends):
    ex.buy("b", 1, "39", **terms)
    assert expiry(ex) == ends


def test_an_amendment_that_changes_nothing_renews_a_gtc_order(ex):
    ex.buy("b", 1, "39", tif="open")
    ex.at("2008-04-16T11:00")
    ex.amend("b", 1)
    assert expiry(ex) == "2008-06-17T16:30:00"


def test_a_gtd_date_lies_within_62_days_and_may_pass_the_expiry():
    ex = Exchange("2008-06-18T11:00")
    for until in (None, "2008-06-17", "2008-08-20"):
        assert ex.buy("b", 1, "39", tif="gtd", until=until) == ["rejected b validity"]
    assert ex.buy("b", 1, "39", until="2008-06-19") == ["rejected b validity"]
    assert ex.buy("b", 1, "39", tif="gtd", until="2008-08-19") == ["accepted b"]
    assert expiry(ex) == "2008-06-20T12:00:00"


@pytest.mark.parametrize(("own", "fills"), [(1000, True), (1001, False)])
def test_a_fok_order_cancels_a_bounded_number_of_its_own(ex, own, fills):
    for number in range(own):
        ex.sell(f"own{number}", 1, "40", "b")
    ex.sell("other", 1, "40")
    events = ex.buy("b", 1, "40", tif="fok", stp="cancel_resting")
    assert events[-1] == ("trade b other 1@40" if fills else "cancelled b 1 unfilled")
    assert len(events) == 2 + own * fills
