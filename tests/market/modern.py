"""A market that never closes, with one product X, for the tests of the money rules."""

import tomli_w

from bursa_protocol import Query, Topic
from tests.market.harness import Exchange

MAR, JUN, PERP = "X27MAR", "X27JUN", "XPERP"
NEXT_CLOSE = "2027-01-05T00:00"
_MARKET = """timezone = "UTC"
currency = "USD"
holidays = "none"
weekends = true
"""
_HOURS = "pre_open = false\npre_close = false\nopen = 00:00:00\nclose = 00:00:00\n"


def config(market="", tick="0.1", **product):
    keys = {"multiplier": "1", "ticks": [{"tick": tick}], "final": "operator"}
    keys |= {"decimals": len(tick.partition(".")[2])} | product
    return f"{_MARKET}{market}\n[products.X]\n{_HOURS}{tomli_w.dumps(keys)}".replace(
        "\n[fees", "\n[products.X.fees"
    )


def modern(market="", reference="1000", **product):
    """Returns an exchange at noon, in which X27MAR has a reference price."""
    return Exchange("2027-01-04T12:00", "", config(market, **product), reference, MAR)


def perpetual(market="", index="1000", **product):
    """Returns an exchange at noon, in which XPERP has an index price."""
    ex = Exchange("2027-01-04T12:00", "", config(market, perpetual=True, **product), None, PERP)
    if index:
        ex.do("index", root="X", price=index)
    return ex


def ask(ex, user, topic):
    ex.send(user, Query(ex.new_id(), "", topic))
    return ex.reports[:-1]


def balance(ex, user):
    return ask(ex, user, Topic.BALANCES)[0]


def position(ex, user):
    return ask(ex, user, Topic.ALL_POSITIONS)[0]
