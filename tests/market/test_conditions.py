"""No condition of an order is dropped on its way. A new field of NewOrder needs a row here."""

import datetime as dt

import msgspec
import pytest
import typer

from bursa_cli.trade.commands import app
from bursa_client import Terms
from bursa_client.terms import conditions
from bursa_protocol import NewOrder, Side, decode_request
from bursa_server.script.orders import OrderLine
from tests.market.harness import JUN, Exchange, freeze, thaw

# For each field: a value, the other terms of an order that lives on, and a value to compare with.
EXAMPLES = {
    "account": ("other", {}, "b"),
    "tif": ("open", {}, "day"),
    "type": ("market", {"stop": "41", "price": None}, "limit"),
    "until": (dt.date(2008, 4, 30), {"tif": "gtd"}, dt.date(2008, 4, 29)),
    "display": (2, {}, None),
    "stop": ("41", {}, None),
    "touch": ("38", {}, None),
    "post_only": (True, {}, False),
    "stp": ("cancel_resting", {}, "allow"),
}
FIELDS = [name.removesuffix("_units") for name in NewOrder.__struct_fields__[5:]]


def test_every_condition_has_an_example_and_a_way_in():
    buy = typer.main.get_command(app).commands["buy"]
    assert list(EXAMPLES) == list(Terms.__annotations__) == FIELDS
    assert set(FIELDS) <= set(OrderLine.__struct_fields__)
    # On the command line the type stands in the price's place.
    assert set(FIELDS) - {option.name for option in buy.params} == {"type"}


def request(**terms):
    fields = {"id": 1, "account": "b", "symbol": JUN, "side": "buy", "qty": 5, "price": "39"}
    return msgspec.convert(fields | terms, OrderLine).request(1)


def market_after(order):
    ex = Exchange()
    ex.account("other")
    ex.account("b")
    ex.do("user", name="b", accounts=["b", "other"])
    assert ex.send("b", order)[0] == "accepted 1"
    return ex.market


@pytest.mark.parametrize("name", EXAMPLES)
def test_it_reaches_the_order_and_survives_a_snapshot(name):
    value, needs, usual = EXAMPLES[name]
    market = market_after(request(**needs | {name: value}))
    plain = request(**needs | {name: usual} | ({"price": "39"} if name == "type" else {}))
    assert freeze(market) != freeze(market_after(plain))
    assert freeze(thaw(freeze(market))) == freeze(market)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_client_library_sends_it_as_a_script_does(name):
    terms = {"account": "b", name: EXAMPLES[name][0]}
    sent = msgspec.msgpack.encode((1, 1, JUN, Side.BUY, 5, 390_000, *conditions(terms)))
    assert decode_request(sent) == request(**terms)
