"""Users: their ids, rights, queries and drop copies."""

import datetime as dt

import pytest

from bursa_protocol.enums import OrderState, OrderType, Reason, Side, TimeInForce, Topic
from bursa_protocol.reports import OpenOrder
from bursa_protocol.requests import Cancel, CancelAll, NewOrder, Query
from bursa_server.market.inputs.commands import Disconnect, RefusedRequest
from bursa_server.market.inputs.values import OperatorError
from tests.market.harness import JUN, SEP, Exchange


@pytest.fixture
def ex():
    """The user `both` has the accounts `b` and `s`, which have their own users too."""
    ex = Exchange()
    ex.do("reference", symbol=SEP, price="40")
    ex.account("b")
    ex.account("s")
    ex.do("user", name="both", accounts=["b", "s"])
    return ex


def bid(id, symbol=JUN, qty=1):
    return NewOrder(id, symbol, Side.BUY, qty, 390_000)


def query(ex, user, topic, symbol=""):
    return ex.send(user, Query(ex.new_id(), symbol, topic))


def test_an_id_must_rise_for_its_user_and_symbol(ex):
    assert ex.send("b", bid(5), bid(5), bid(4), Cancel(5, JUN, 5), bid(6)) == [
        *("accepted 5", "duplicate 5 5", "duplicate 4 5", "duplicate 5 5", "accepted 6")
    ]
    assert ex.send("b", bid(1, SEP)) + ex.send("s", bid(1)) == ["accepted 1"] * 2
    assert ex.send("b", *[Query(1, "", Topic.PRODUCTS)] * 2) == [
        *("product TEL", "done 1", "duplicate 1 1")
    ]
    ex.at("2008-04-15T11:00")
    assert ex.send("b", bid(6)) == ["duplicate 6 6"]


def test_a_rejected_or_refused_request_uses_up_its_id(ex):
    refusal = RefusedRequest(2, JUN, Reason.RATE, "too fast")
    assert ex.send("b", bid(1, qty=0), bid(1), refusal, bid(2)) == [
        *("rejected 1 quantity", "duplicate 1 1", "rejected 2 rate", "duplicate 2 2")
    ]


def test_a_symbol_that_is_not_listed_has_no_counter(ex):
    assert ex.send("b", bid(1, "XYZ"), bid(1, "XYZ"), bid(1, "")) == ["rejected 1 symbol"] * 3


def test_a_user_trades_only_its_own_accounts_and_orders(ex):
    assert ex.buy("b", 1, "39", "s", user="b") == ["rejected b account"]
    ex.send("both", bid(7))
    assert ex.reports[0].account == "b"
    assert ex.send("b", Cancel(8, JUN, 7)) == ["rejected 8 unknown_order"]
    assert ex.send("b", CancelAll(9, "", "s")) == ["rejected 9 account"]


def test_a_command_from_an_unknown_user_is_refused(ex):
    with pytest.raises(OperatorError, match="there is no user 'x'"):
        ex.send("x", bid(1))


def spread(ex):
    ex.buy("jun_b", 1, "39", user="both")
    ex.buy("jun_s", 1, "41", "s", user="both", stop="41")
    ex.buy("sep_b", 1, "39", user="both", symbol=SEP)
    ex.buy("other", 1, "39")


@pytest.mark.parametrize(
    ("symbol", "account", "gone"),
    [("", "", "jun_b jun_s sep_b"), (JUN, "", "jun_b jun_s"), ("", "b", "jun_b sep_b")],
)
def test_a_user_cancels_all_of_its_own_orders(ex, symbol, account, gone):
    spread(ex)
    assert ex.send("both", CancelAll(ex.new_id(), symbol, account)) == [
        *(f"cancelled {label} 1 cancel_all" for label in gone.split()),
        f"done {len(gone.split())}",
    ]


@pytest.mark.parametrize(
    ("do", "fields", "gone"),
    [
        ("cancel_all", {}, "jun_b jun_s other sep_b"),
        ("cancel_all", {"account": "b"}, "jun_b other sep_b"),
        ("cancel_all", {"user": "both", "symbol": JUN}, "jun_b jun_s"),
        ("disable", {"user": "both"}, "jun_b sep_b jun_s"),
        ("user", {"name": "both", "accounts": ["s"]}, "jun_b sep_b"),
        ("user", {"name": "b", "drop_copy": True}, "other"),
        ("user", {"name": "b", "max_open_orders": 1}, ""),
    ],
)
def test_the_operator_cancels_orders(ex, do, fields, gone):
    spread(ex)
    assert ex.do(do, **fields) == [f"cancelled {label} 1 operator" for label in gone.split()]


def test_a_disabled_user_cannot_trade_until_enabled(ex):
    ex.do("disable", user="b")
    assert ex.buy("b", 1, "39") + ex.cancel("b") == ["rejected b not_permitted"] * 2
    ex.do("enable", user="b")
    assert ex.buy("b", 1, "39") == ["accepted b"]


def test_cancel_on_disconnect_is_chosen_per_user(ex):
    spread(ex)
    ex.do("user", name="b", cancel_on_disconnect=True)
    assert ex.apply(Disconnect(ex.market.now, "both")) == []
    assert ex.apply(Disconnect(ex.market.now, "b")) == ["cancelled other 1 disconnect"]


def test_a_users_open_orders_are_capped(ex):
    ex.do("user", name="b", max_open_orders=1)
    assert ex.buy("one", 1, "39") == ["accepted one"]
    assert ex.buy("two", 1, "39", symbol=SEP) == ["rejected two open_orders"]
    ex.cancel("one")
    assert ex.buy("two", 1, "39", symbol=SEP) == ["accepted two"]


def test_invalid_users_are_refused(ex):
    assert ex.refused("user", name="new") == "the new user 'new' needs accounts"
    assert ex.refused("user", name="b", accounts=["s", "x"]) == "there is no account 'x'"
    assert ex.refused("disable", user="x") == "there is no user 'x'"


def test_an_action_with_a_key_is_applied_once_and_only_if_it_succeeds(ex):
    ex.refused("deposit", key="k", account="b", amount="5")
    ex.account("b", collateral="0")
    for key in ("k", "k", "other"):
        ex.do("deposit", key=key, account="b", amount="5")
    assert query(ex, "b", Topic.BALANCES) == ["balance b 10.00 10.00 needs 0.00", "done 1"]


def test_queries(ex):
    ex.account("b", collateral="9000")
    ex.trade(2, "40")
    spread(ex)
    ex.suspend("sep_b")
    orders = ["order jun_b 1@39 resting", "order jun_s 1@41 waiting", "order sep_b 1@39 suspended"]
    assert query(ex, "both", Topic.ORDERS) == [*orders, "done 3"]
    assert query(ex, "both", Topic.ORDERS, SEP) == [orders[2], "done 1"]
    assert query(ex, "b", Topic.POSITIONS) == [
        *("position b TEL08JUN 2 +2 -0", "position b TEL08SEP 0 +1 -0", "done 2")
    ]
    assert query(ex, "both", Topic.BALANCES) == [
        *("balance b 9000.00 9000.00 needs 3000.00", "balance s None 0.00 needs 1200.00", "done 2")
    ]
    assert query(ex, "both", Topic.LAST_IDS) == [
        *("last_id '' 12", "last_id 'TEL08JUN' 4", "last_id 'TEL08SEP' 9", "done 3")
    ]


def test_an_open_order_is_described_in_full(ex):
    ex.sell("s", 9, "41", tif="open", display=2, touch="40.5")
    query(ex, "s", Topic.ORDERS)
    assert ex.reports[0] == OpenOrder(
        *(ex.market.now, 1, JUN, Side.SELL, 9, 410_000, 9, OrderState.WAITING, "s", "s", 1),
        *(TimeInForce.OPEN, OrderType.LIMIT, dt.date(2008, 6, 15), 2, None, 405_000),
    )


def test_a_drop_copy_gets_every_report_of_its_accounts_and_no_other(ex):
    ex.do("user", name="copy", accounts=["b"], drop_copy=True)
    deliveries = []
    for step in (
        lambda: ex.buy("b", 2, "40"),
        lambda: ex.sell("s", 1, "40"),
        lambda: ex.amend("b", 500),
        lambda: ex.at("17:00"),
    ):
        step()
        deliveries += ex.deliveries
    got = {
        user: [report for name, report in deliveries if name == user] for user in ex.market.users
    }
    assert got["copy"] == got["b"]
    kinds = [type(report).__name__ for report in got["copy"]]
    assert kinds == ["Accepted", "Filled", "Rejected", "Variation", "Cancelled", "Statement"]
    # Another user of the account gets its positions and money, but not other users' orders.
    kinds = {type(report).__name__ for report in got["both"]}
    assert kinds == {"PositionChanged", "Variation", "Statement"}


def test_a_drop_copy_can_query_but_not_trade(ex):
    ex.do("user", name="copy", accounts=["s"], drop_copy=True)
    spread(ex)
    assert query(ex, "copy", Topic.ORDERS) == ["order jun_s 1@41 waiting", "done 1"]
    assert ex.send("copy", bid(20), Cancel(21, JUN, 2), CancelAll(22, "")) == [
        f"rejected {id} not_permitted" for id in (20, 21, 22)
    ]
