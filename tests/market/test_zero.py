"""Zero and negative prices work like any other price."""

from decimal import Decimal

import pytest

from bursa_client import Book
from bursa_client.marketdata.book import HANDLERS
from bursa_protocol import DaySummary, Definition, Indicative, Trade
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from tests.market.harness import JUN, Exchange, FeedListener, from_snapshot, to_snapshot


def without_a_floor(at="2008-04-14T11:00"):
    ex = Exchange(at, reference="0.5")
    ex.market.series[JUN].low_limit = -10_000
    ex.listener = FeedListener(snapshot_updates(ex.market))
    return ex


def test_orders_rest_amend_and_trade_at_zero_and_below():
    ex = without_a_floor()
    assert ex.sell("s1", 1, "0") == ["accepted s1"]
    ex.sell("s2", 1, "0.002")
    assert ex.amend("s2", price="-0.002") == ["amended s2 1@-0.002 left 1"]
    assert ex.buy("b", 3, type="market") == [
        *("accepted b", "trade b s2 1@-0.002", "trade b s1 1@0", "converted b 1@0"),
    ]
    assert ex.sell("u", 1, type="unpriced") == ["accepted u", "trade b u 1@0"]


@pytest.mark.parametrize(("bid", "offer", "price"), [("0", "-0.003", 0), ("-0.001", "-0.002", -10)])
def test_an_auction_uncrosses_at_zero_and_below(bid, offer, price):
    ex = without_a_floor("2008-04-14T09:45")
    ex.buy("low", 1, "-0.009")
    ex.buy("b", 2, bid)
    ex.sell("s", 2, offer)
    assert ex.latest(Indicative).price_units == price
    assert ex.at("10:00") == [f"trade b s 2@{bid}"]


def test_a_snapshot_and_a_subscriber_keep_such_prices():
    ex = without_a_floor()
    book = Book(ex.latest(Definition), lambda: False)
    for price in ("0", "-0.001", "0"):
        ex.trade(1, price)
        for update in ex.published(Trade):
            HANDLERS[Trade](book, update)
    ex.buy("b", 1, "0")
    day = ex.latest(DaySummary)
    prices = [(each.open, each.high, each.low, each.last) for each in (day, book)]
    assert prices == [(0, 0, Decimal("-0.001"), 0)] * 2
    assert (
        snapshot_updates(from_snapshot(to_snapshot(ex.market)))[3:6]
        == snapshot_updates(ex.market)[3:6]
    )
    assert [
        order.price
        for order in from_snapshot(to_snapshot(ex.market)).series[JUN].book.live_orders()
    ] == [0]
