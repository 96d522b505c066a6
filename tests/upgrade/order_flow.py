"""Requests that together use every order type and cause every report of the first release.

`Traders` sends the requests of all the stories. Every release runs this module, so it may use only
the names that the first release made public.
"""

import datetime as dt
from concurrent.futures import ThreadPoolExecutor
from random import Random

import msgspec

from bursa_protocol import (
    Amend,
    Cancel,
    CancelAll,
    NewOrder,
    Query,
    Reason,
    Resume,
    Suspend,
    Topic,
    price_to_units,
)
from tests.support.wire import BlockingClient

BUY, SELL = 1, 2
DAY, OPEN, GTD, FOK, IOC = 1, 2, 3, 4, 5
MARKET, UNPRICED = 2, 3
ANA, BOB, HOUSE, LOW_MARGIN = "demo1", "demo2", "demo3", "demo4"
DROP_COPY, CANCEL_ON_DISCONNECT, RATE_LIMITED, RESTRICTED = "demo5", "demo6", "demo7", "demo8"
TEL = "TEL08SEP"


class Traders:
    """Sends requests for a sandbox's users, and waits for each answer before it sends the next."""

    def __init__(self, sandbox, last_id=0):
        self.sandbox = sandbox
        self.last_id = last_id
        self._connections = {}

    def connection(self, user):
        if user not in self._connections:
            password = self.sandbox.passwords[user]
            self._connections[user] = BlockingClient(self.sandbox.gateway, user, password)
        return self._connections[user]

    def send_heartbeats(self):
        """Keeps the server from disconnecting the users that have nothing to send for a while."""
        for connection in self._connections.values():
            connection.send_heartbeat()

    def log_out(self, *users):
        for user in users or list(self._connections):
            self._connections.pop(user).log_out()

    def close(self):
        for user in list(self._connections):
            self.disconnect(user)

    def disconnect(self, user):
        self._connections.pop(user).close()

    def request(self, user, kind, *fields, **named):
        self.last_id += 1
        self.connection(user).send(kind(self.last_id, *fields, **named))
        return self.connection(user).answer(self.last_id)

    def order(self, user, side, qty, price=None, symbol=TEL, **terms):
        """Sends a new order and returns its id, whether or not the order is accepted."""
        for name in {"stop", "touch"} & terms.keys():
            terms[f"{name}_units"] = price_to_units(terms.pop(name))
        units = None if price is None else price_to_units(price)
        self.request(user, NewOrder, symbol, side, qty, units, **terms)
        return self.last_id

    def trade(self, symbol, qty, price, buyer=ANA, seller=BOB, **terms):
        """Sends a sell order and then a buy order that matches it."""
        self.order(seller, SELL, qty, price, symbol, **terms)
        self.order(buyer, BUY, qty, price, symbol, **terms)

    def last_trade(self):
        """Returns the number of the exchange's latest trade."""
        return self.sandbox.view("status")["trades"]

    def do(self, do, **fields):
        """Applies an operator action."""
        self.sandbox.send({"do": do, **fields})


def continuous(traders, today):
    """Sends every kind of request to TEL during continuous trading.

    The book must be empty, with a reference price near 40. It is empty again afterwards.
    """
    for part in (_bad_orders, _order_types, _triggers, _changes, _limits, _members):
        part(traders, today)
        traders.do("cancel_all", symbol=TEL)


def _bad_orders(traders, today):
    for qty, price, terms in (
        *((0, "40", {}), (201, "40", {}), (1, "40.05", {}), (1, "90", {}), (1, "0", {})),
        *((1, "-1", {}), (1, None, {}), (5, "40", {"display": 0}), (1, "40", {"type": 9})),
        *((1, "40", {"stop": "0"}), (1, "40", {"touch": "40.01"}), (1, "40", {"tif": 9})),
        *((1, "40", {"type": MARKET}), (1, "0", {"type": MARKET}), (1, "40", {"tif": GTD})),
        (5, None, {"type": MARKET, "display": 1}),
        (1, "40", {"stop": "41", "touch": "39"}),
        (1, None, {"type": UNPRICED, "stop": "41"}),
        (1, "40", {"post_only": True, "tif": IOC}),
        (1, "40", {"until": today}),
        (1, "40", {"account": "ținut"}),
        *((1, "40", {"symbol": symbol}) for symbol in ("TEL10MAR", "gold", "", "EBS08SEP")),
    ):
        traders.order(ANA, BUY, qty, price, **terms)
    traders.order(ANA, SELL, 1, type=UNPRICED)
    traders.request(ANA, lambda id: msgspec.msgpack.encode([1, id, TEL, 3, 1, 1]))
    traders.last_id -= 1
    traders.order(ANA, BUY, 1, "40")


def _order_types(traders, today):
    traders.order(HOUSE, SELL, 2, "40.1")
    traders.order(BOB, SELL, 7, "40.1", display=2)
    traders.order(BOB, SELL, 3, "40.2", tif=GTD, until=today + dt.timedelta(days=5))
    traders.order(ANA, BUY, 1, "40.1", post_only=True)
    traders.order(ANA, BUY, 1, "39.9", post_only=True)
    traders.order(ANA, BUY, 50, "40.2", tif=FOK)
    traders.order(ANA, BUY, 3, "40.1", tif=FOK)
    traders.order(ANA, BUY, 1, type=UNPRICED)
    traders.order(ANA, BUY, 6, "40.1", tif=IOC)
    traders.order(ANA, BUY, 5, type=MARKET)
    traders.order(ANA, SELL, 1, "39.9", stp=1)
    traders.order(ANA, SELL, 1, "39.9", stp=2)


def _triggers(traders, today):
    traders.order(BOB, SELL, 9, "40.6")
    traders.order(ANA, BUY, 1, "40.6", stop="40.5")
    traders.order(ANA, BUY, 1, "40.6", stop="40.5", post_only=True)
    traders.order(ANA, SELL, 1, "40.7", touch="40.5")
    waiting = traders.order(ANA, BUY, 2, type=MARKET, stop="40.5")
    traders.request(ANA, Amend, TEL, waiting, None, price_to_units("40"))
    traders.request(ANA, Amend, TEL, waiting, 3, 0)
    traders.request(ANA, Suspend, TEL, waiting)
    traders.request(ANA, Query, TEL, Topic.ORDERS)
    traders.trade(TEL, 1, "40.5", HOUSE)


def _changes(traders, today):
    order = traders.order(ANA, BUY, 5, "39.5", tif=OPEN)
    for qty, price in ((4, None), (6, None), (None, 396_000), (None, 396_001), (300, None)):
        traders.request(ANA, Amend, TEL, order, qty, price)
    for kind in (Resume, Suspend, Suspend, Resume, Suspend):
        traders.request(ANA, kind, TEL, order)
    for topic in Topic:
        traders.request(ANA, Query, "", topic)
        traders.request(DROP_COPY, Query, TEL, topic)
    traders.request(ANA, Amend, TEL, order, 0)
    traders.request(ANA, Cancel, TEL, order)
    traders.request(ANA, Cancel, TEL, traders.order(ANA, BUY, 1, "39"))
    traders.order(ANA, BUY, 1, "39")
    traders.request(ANA, CancelAll, TEL, "nobody")
    traders.request(ANA, CancelAll, TEL)


def _limits(traders, today):
    traders.order(ANA, BUY, 1, "36")
    traders.order(ANA, BUY, 1, "44", stop="40")
    traders.order(ANA, BUY, 1, "44", stop="40", tif=IOC)
    traders.do("limits", symbol=TEL, percent="5")
    traders.trade(TEL, 1, "40")
    traders.do("limits", symbol=TEL, lift=True)
    traders.order(ANA, BUY, 1, "0")
    traders.do("limits", symbol=TEL, points="6")
    traders.do("halt", symbol=TEL)
    traders.order(ANA, BUY, 1, "40")
    traders.do("reopen", symbol=TEL, seconds=60)
    traders.order(ANA, BUY, 1, "40", tif=IOC)
    traders.trade(TEL, 2, "40")
    traders.sandbox.go_to(traders.sandbox.view("status")["next_step"])


def _members(traders, today):
    traders.order(LOW_MARGIN, BUY, 100, "39")
    traders.order(DROP_COPY, BUY, 1, "39")
    traders.request(DROP_COPY, CancelAll, "")
    for _ in range(3):
        traders.order(CANCEL_ON_DISCONNECT, BUY, 1, "39")
    traders.log_out(CANCEL_ON_DISCONNECT)
    while getattr(traders.request(RATE_LIMITED, Cancel, TEL, 1), "reason", None) is not Reason.RATE:
        pass
    traders.do("user", name=RESTRICTED, accounts=[])
    traders.order(RESTRICTED, BUY, 1, "39")
    traders.do("user", name=RESTRICTED, accounts=[RESTRICTED])
    traders.order(RESTRICTED, BUY, 1, "39")
    assert any(_ask_while_being_disabled(traders, today) for _ in range(50))


def _ask_while_being_disabled(traders, today):
    """Returns whether a request was rejected because its user had just been disabled.

    The server disconnects a disabled user only after it has applied the operator's whole file. The
    file is therefore padded with other actions, so that a request can arrive in the meantime.
    """
    slow = [{"do": "rate", "percent": "9.75", "date": today - dt.timedelta(days=30)}] * 20
    traders.connection(RESTRICTED)
    told = False
    with ThreadPoolExecutor() as pool:
        pool.submit(traders.sandbox.send, {"do": "disable", "user": RESTRICTED}, *slow)
        try:
            while not told and (answer := traders.request(RESTRICTED, Cancel, TEL, 1)):
                told = answer.reason is Reason.NOT_PERMITTED
        except ConnectionError:
            pass
    traders.disconnect(RESTRICTED)
    traders.do("enable", user=RESTRICTED)
    return told


def at_random(traders, symbol, middle, count):
    """Sends `count` seeded random requests, with prices within 0.0004 of `middle`."""
    random = Random(traders.last_id // 10_000)
    pick, orders = random.choice, []

    def price():
        return price_to_units(middle) + random.randint(-4, 4)

    for number in range(1, count + 1):
        if number % 200 == 0:
            traders.send_heartbeats()
        if orders and random.random() < 0.3:
            user, order = pick(orders[-12:])
            kind = pick([Cancel, Suspend, Resume, Amend, Amend])
            changes = (pick([None, 1, 9]), pick([None, price()])) if kind is Amend else ()
            traders.request(user, kind, symbol, order, *changes)
            continue
        user, kind = pick([ANA, BOB, HOUSE]), pick([1] * 8 + [MARKET, UNPRICED])
        terms = pick([{}] * 6 + [{"display": 2}, {"post_only": True}, {"stp": pick([1, 2])}])
        terms = terms | pick([{}] * 6 + [{"stop_units": price()}, {"touch_units": price()}])
        fields = (symbol, pick([BUY, SELL]), random.randint(1, 7), price() if kind == 1 else None)
        traders.request(
            user, NewOrder, *fields, "", pick([DAY, DAY, OPEN, FOK, IOC]), kind, **terms
        )
        orders.append((user, traders.last_id))
