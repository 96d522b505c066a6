"""Checks that no term of an order is lost on any way in. A new term needs a row in `EXAMPLES`."""

import datetime as dt
from types import SimpleNamespace

import msgspec
import pytest
from typer.testing import CliRunner

from bursa_cli.trade import commands
from bursa_client import Terms
from bursa_client.terms import wire_terms
from bursa_protocol import Amend, OpenOrder, Query, Resume, Side, Suspend, Topic, decode_request
from bursa_protocol.order_terms import ORDER_TERMS
from bursa_protocol.units import STANDARD
from bursa_server.script.orders import OrderLine
from tests.market.harness import JUN, Exchange, from_snapshot, to_snapshot

# Each term has a value, the other terms that such an order needs to stay live, and a different
# value to compare with.
EXAMPLES = {
    "account": ("other", {}, "b"),
    "tif": ("open", {}, "day"),
    "type": ("market", {"stop": "41", "price": None}, "limit"),
    "until": (dt.date(2008, 4, 30), {"tif": "gtd"}, dt.date(2008, 4, 29)),
    "display": (2, {}, None),
    "stop": ("41", {}, None),
    "touch": ("38", {}, None),
    "post_only": (True, {}, False),
    "reduce_only": (True, {"stop": "41"}, False),
    "stp": ("cancel_resting", {}, "allow"),
    "label": ("=ține\t1", {}, ""),
}
NAMES = [term.name for term in ORDER_TERMS]


def test_every_term_has_an_example_and_a_way_in():
    assert set(EXAMPLES) == set(Terms.__annotations__) == set(NAMES)
    assert set(NAMES) <= set(OrderLine.__struct_fields__)


def request(**terms):
    fields = {"id": 1, "account": "b", "symbol": JUN, "side": "buy", "qty": 5, "price": "39"}
    return msgspec.convert(fields | terms, OrderLine).request(1, STANDARD)


def exchange_after(order):
    ex = Exchange()
    ex.account("other")
    ex.account("b")
    ex.do("user", name="b", accounts=["b", "other"])
    assert ex.send("b", order)[0] == "accepted 1"
    return ex


@pytest.mark.parametrize("name", EXAMPLES)
def test_it_reaches_the_order_and_survives_a_snapshot(name):
    value, needs, usual = EXAMPLES[name]
    market = exchange_after(request(**needs | {name: value})).market
    plain = request(**needs | {name: usual} | ({"price": "39"} if name == "type" else {}))
    assert to_snapshot(market) != to_snapshot(exchange_after(plain).market)
    assert to_snapshot(from_snapshot(to_snapshot(market))) == to_snapshot(market)


@pytest.mark.parametrize("name", [name for name in EXAMPLES if hasattr(OpenOrder, name)])
def test_a_query_shows_it_as_it_was_sent(name):
    value, needs, _ = EXAMPLES[name]
    order = request(**needs | {name: value})
    ex = exchange_after(order)
    ex.send("b", Query(2, JUN, Topic.ORDERS))
    assert getattr(ex.reports[0], name) == getattr(order, name)


def as_the_client_sends(terms):
    fields = (1, 1, JUN, Side.BUY, 5, 390_000, *wire_terms(terms, STANDARD))
    return decode_request(msgspec.msgpack.encode(fields))


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_client_library_sends_it_as_a_script_does(name):
    terms = {"account": "b", name: EXAMPLES[name][0]}
    assert as_the_client_sends(terms) == request(**terms)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_command_line_hands_it_to_the_client_library(name, monkeypatch):
    sent, value = [], EXAMPLES[name][0]
    session = SimpleNamespace(order=lambda *_, **terms: sent.append(as_the_client_sends(terms)))
    login = SimpleNamespace(request=lambda send, note: send(session))
    monkeypatch.setattr(commands, "_login", lambda context: login)
    option = [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    # The order type is given in place of the price.
    words = [value] if name == "type" else ["39", *option]
    CliRunner().invoke(commands.app, ["buy", JUN, "5", *words], catch_exceptions=False)
    assert [getattr(each, name) for each in sent] == [getattr(request(**{name: value}), name)]


def test_only_a_change_that_succeeds_and_has_a_label_relabels_the_order():
    ex = exchange_after(request(label="first"))
    changes = [
        (Amend(2, JUN, 1, 4), "first"),
        (Amend(3, JUN, 1, 3, label="amended"), "amended"),
        (Amend(4, JUN, 1, 10**6, label="rejected"), "amended"),
        (Suspend(5, JUN, 1, "suspended"), "suspended"),
        (Resume(6, JUN, 1, "resumed"), "resumed"),
    ]
    for change, label in changes:
        ex.send("b", change)
        restored = from_snapshot(to_snapshot(ex.market))
        orders = restored.series[JUN].book.orders_of(restored.users["b"]).orders
        assert orders[1].label == label
