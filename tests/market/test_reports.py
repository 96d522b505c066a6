"""The details in reports: labels, a fill's running totals, and P&L."""

from decimal import Decimal

import msgspec

from bursa_protocol import Balance, Filled, OpenOrder, Position, PositionChanged, Query, Topic
from tests.market.harness import JUN, Exchange, from_snapshot, to_snapshot


def query(ex, user, topic):
    ex.send(user, Query(ex.new_id(), "", topic))
    return ex.reports


def test_every_report_about_an_order_has_its_label():
    ex, seen = Exchange(), {}
    ex.sell("offers", 2, "40")
    for step in (
        lambda: ex.buy("b", 5, type="market", stop="40", label="mine"),
        lambda: ex.buy("spark", 1, "40", account="other"),
        lambda: ex.amend("b", qty=6),
        lambda: ex.amend("b", price="40.01"),
        lambda: ex.suspend("b"),
        lambda: query(ex, "b", Topic.ORDERS),
        lambda: ex.resume("b"),
        lambda: ex.cancel("b"),
    ):
        step()
        seen |= {
            type(r).__name__: r.label
            for to, r in ex.deliveries
            if to == "b" and hasattr(r, "label")
        }
    kinds = "Accepted Triggered Filled Converted Amended Rejected Suspended OpenOrder Resumed"
    assert seen == dict.fromkeys([*kinds.split(), "Cancelled"], "mine")
    for refused in ({"price": "90"}, {"price": "40", "symbol": "NONE"}):
        ex.buy("no", 1, label="refused", **refused)
        assert [report.label for report in ex.reports] == ["refused"]


def fills(ex, user):
    mine = [report for to, report in ex.deliveries if to == user and isinstance(report, Filled)]
    return [f"{each.liquidity} {each.filled} at {each.average}" for each in mine]


def test_a_fill_gives_the_orders_liquidity_and_its_totals_so_far():
    ex = Exchange()
    ex.sell("s", 1, "40")
    ex.sell("s", 2, "40.1")
    ex.buy("b", 7, "40.3")
    assert fills(ex, "b") == ["taker 1 at 40", "taker 3 at 40.06666667"]
    assert fills(ex, "s") == ["maker 1 at 40", "maker 2 at 40.1"]
    ex.market = from_snapshot(to_snapshot(ex.market))
    ex.sell("s", 1, "40")
    assert fills(ex, "b") == ["maker 4 at 40.125"]
    ex.at("16:20")
    ex.sell("s", 3, "40.3")
    ex.at("16:30")
    assert fills(ex, "b") == ["auction 7 at 40.2"]


def test_fills_from_before_their_prices_were_kept_count_at_the_orders_own():
    ex = Exchange()
    ex.sell("s", 1, "40")
    ex.buy("b", 2, "40.2")
    snapshot = msgspec.msgpack.decode(to_snapshot(ex.market))
    for user_orders in snapshot["series"][0]["desks"]:
        user_orders["orders"] = [order[:18] for order in user_orders["orders"]]
    ex.market = from_snapshot(msgspec.msgpack.encode(snapshot))
    assert query(ex, "b", Topic.ORDERS)[0].average == Decimal("40.2")


def test_the_portfolio_holds_every_input_of_the_pnl():
    ex = Exchange(toml='fees = ["1", "1", "1", "1"]')
    ex.account("b", collateral="9000")
    ex.trade(2, "40")
    ex.trade(2, "41", buyer="s", seller="b")
    assert query(ex, "b", Topic.POSITIONS)[0].count == 0
    flat, balance, _ = query(ex, "b", Topic.PORTFOLIO)
    assert (flat.net, flat.cost, flat.multiplier, flat.mark) == (0, -200, 100, 41)
    assert balance.profit == -4
    ex.trade(1, "41")
    ex.buy("b", 1, "39", tif="open")
    ex.do("settlement_price", symbol=JUN, price="42")
    ex.at("17:00")
    order, held, balance, done = query(ex, "b", Topic.PORTFOLIO)
    assert [type(each) for each in (order, held, balance)] == [OpenOrder, Position, Balance]
    assert (held.cost, held.mark, balance.profit, done.count) == (4200, 42, 295, 3)


def test_another_user_of_the_account_gets_the_position_and_the_fee():
    ex = Exchange(toml='fees = ["1", "1", "1", "1"]')
    ex.account("b")
    ex.do("user", name="mate", accounts=["b"])
    ex.trade(2, "40")
    [(to, report)] = [each for each in ex.deliveries if isinstance(each[1], PositionChanged)]
    assert (to, report.net, report.cost, report.mark, report.fee) == ("mate", 2, 8000, 40, 2)


def test_a_user_can_ask_for_its_limits():
    ex = Exchange()
    ex.account("b")
    ex.do("user", name="b", max_requests_per_second=20)
    query(ex, "b", Topic.LIMITS)
    assert ex.effects == ["allowance 20 100000", "done 1"]
