"""The worst loads that users and anonymous visitors are known to be able to put on a bridge.

Each load is a generator. It first prepares the market, and the other user's orders are timed only
after it has yielded.
"""

import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Final

from bursa_loadtest.bench.fairness.bridge_clients import UPGRADE, Crowd
from bursa_loadtest.bench.fairness.heavy_loads import BUY, LABEL, TEL, USD
from bursa_loadtest.bench.fairness.heavy_user import USER, HeavyUser, read_until
from bursa_loadtest.bench.rest import signed_request
from bursa_loadtest.load.codecs.fix import FixWriter, fix_time
from bursa_loadtest.load.codecs.websocket import PING, websocket_frame, websocket_request
from bursa_protocol import CancelAll, Side, price_to_units

# A site allows 200 WebSockets and 200 viewers. This leaves room for the other user's connection.
_CLIENTS: Final = 196
# The largest book that a WebSocket client may ask for order by order is a fifth of this size.
_FULL_SIZE: Final = 100_000
_USD_PRICES: Final = range(price_to_units("2.2"), price_to_units("2.4"))
# The REST bridge serves only perpetual futures. The loads use X, and the other user trades Y.
PERPETUALS: Final = "".join(
    f'[products.{root}]\nmultiplier = "1"\nticks = [{{ tick = "0.1" }}]\ndecimals = 1\n'
    'perpetual = true\nmargin = "10"\nmark_band_percent = "1"\n'
    for root in "XY"
)
_REST_ORDER: Final = {"symbol": "XRON", "side": "BUY", "type": "LIMIT", "quantity": 1}


@dataclass(frozen=True)
class BridgeLoadContext:
    """What a load works with. `size` is the most open orders that the heavy user may have."""

    user: HeavyUser
    password: str
    crowd: Crowd
    size: int

    @property
    def seconds(self) -> float:
        """The time for which a flood lasts."""
        return max(8 * self.size / _FULL_SIZE, 0.6)

    @property
    def clients(self) -> int:
        return max(_CLIENTS * self.size // _FULL_SIZE, 4)

    def fill_the_book(self, orders: int) -> None:
        """Enters buy orders at 2,000 prices."""
        prices = [_USD_PRICES[n % len(_USD_PRICES)] for n in range(orders)]
        self.user.send([self.user.order(USD, BUY, 1, price, label=LABEL) for price in prices])
        self.user.expect(open_orders=orders)

    def change_the_book(self) -> None:
        self.user.send([self.user.order(USD, BUY, 1, _USD_PRICES[0])])

    def websocket_login(self, **options: object) -> bytes:
        return UPGRADE + websocket_request("Login", user=USER, password=self.password, **options)

    def signed(self, request: str, params: str = "symbol=XRON") -> bytes:
        """Returns the heavy user's request to the REST bridge, such as `GET openOrders`."""
        return signed_request(USER, self.password, request.replace(" ", " /fapi/v1/"), params)

    def fill_the_perpetual(self, orders: int) -> None:
        """Enters buy orders at 2,000 prices, and makes as many trades."""
        order, prices = self.user.order, [f"{800 + n % 2000 / 10:.1f}" for n in range(orders)]
        self.user.send([order("XPERP", BUY, 1, price, label=LABEL) for price in prices])
        self.user.send([order("XPERP", side, 1, "1000") for _ in prices for side in Side])
        self.user.expect(open_orders=orders, trades=orders)


BridgeLoad = Callable[[BridgeLoadContext], Iterator[None]]


def _again(data: bytes) -> Callable[[], bytes]:
    return lambda: data


def _run_while_the_book_changes(load: BridgeLoadContext) -> None:
    until_s = time.monotonic() + load.seconds
    while time.monotonic() < until_s:
        load.change_the_book()
        load.crowd.run(0.3)


def _reconnect_in_a_loop(load: BridgeLoadContext, *greetings: bytes) -> None:
    """Holds many silent connections, and opens others that send a greeting and leave at once."""
    for _ in range(3 * load.clients):
        load.crowd.add(b"")
    until_s = time.monotonic() + load.seconds
    while time.monotonic() < until_s:
        for greeting in greetings:
            with suppress(OSError), load.crowd.connect() as sock:
                sock.sendall(greeting)
        load.crowd.run(0.001)


def web_snapshots(load: BridgeLoadContext) -> Iterator[None]:
    """Visitors ask again and again for a large book, order by order, while it changes."""
    load.fill_the_book(load.size * 19 // 100)
    yield
    for _ in range(load.clients):
        load.crowd.add(UPGRADE, _again(websocket_request("Subscribe", symbols=[USD])))
    _run_while_the_book_changes(load)
    load.crowd.expect(load.size * 100)


def web_snapshots_never_read(load: BridgeLoadContext) -> Iterator[None]:
    """Visitors arrive one after another, so that they hold different snapshots, and never read."""
    load.fill_the_book(load.size * 19 // 100)
    yield
    for _ in range(load.clients):
        load.crowd.add(UPGRADE, _again(websocket_request("Subscribe")), reads=False)
        load.crowd.run(0.1)


def web_busy_feed(load: BridgeLoadContext) -> Iterator[None]:
    """Visitors follow the market in every way, while a user fills the book and empties it."""

    def fill_and_empty() -> None:
        load.fill_the_book(load.size)
        load.user.send([load.user.request(CancelAll, "")])

    for n in range(load.clients):
        depth = None if n % 2 else 1 + n % 50
        load.crowd.add(UPGRADE + websocket_request("Subscribe", depth=depth), reads=n % 3 > 0)
        load.crowd.add(f"GET /events?symbol={USD} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    load.crowd.run(0.5)
    yield
    trading = threading.Thread(target=fill_and_empty)
    trading.start()
    while trading.is_alive():
        load.crowd.run(load.seconds / 4)
    load.crowd.expect(load.size * 100)


def web_floods(load: BridgeLoadContext) -> Iterator[None]:
    """Visitors pipeline pings, empty frames, malformed requests and requests for a file."""
    yield
    frames = [websocket_frame(b"", PING), websocket_frame(b""), websocket_frame(b"[" * 4000)]
    for n in range(load.clients):
        load.crowd.add(UPGRADE, _again(frames[n % 3] * 1000), reads=n % 2 == 0)
        for reads in (True, False):
            load.crowd.add(b"", _again(b"GET /app.js HTTP/1.1\r\nHost: x\r\n\r\n" * 1000), reads)
    load.crowd.run(load.seconds)
    load.crowd.expect(load.size)


def web_logins(load: BridgeLoadContext) -> Iterator[None]:
    """Visitors stay silent, or reconnect in a loop with right and wrong passwords."""
    yield
    wrong = websocket_request("Login", user="demo1", password="wrong")
    _reconnect_in_a_loop(load, UPGRADE + wrong, load.websocket_login(), b"GET / HTTP/1.1\r\n")


def web_large_answers(load: BridgeLoadContext) -> Iterator[None]:
    """A user with a full book keeps its portfolio on many logins, and queries its orders."""
    load.fill_the_book(load.size)
    yield
    query = _again(websocket_request("Query", topic="orders"))
    for n in range(8):
        # The observers share one small budget, so only the trading login is sure of its answers.
        load.crowd.add(load.websocket_login(observe=n > 0, portfolio=True), query, reads=n < 2)
    load.crowd.run(3 * load.seconds)
    load.crowd.expect(load.size * 10)


def fix_refusals(load: BridgeLoadContext) -> Iterator[None]:
    """A user floods the bridge with messages that it answers by itself, and with garbage."""
    yield
    hog = FixWriter(USER)

    def messages() -> bytes:
        tests = b"".join(hog.message("1", "112=x|") for _ in range(2000))
        return hog.order("x" * 16_000, TEL, "39") + tests + b"8=FIX" * (1 << 14)

    load.crowd.add(hog.logon(load.password), messages)
    load.crowd.run(load.seconds)
    load.crowd.expect(load.size)


def fix_orders_and_resends(load: BridgeLoadContext) -> Iterator[None]:
    """A user pipelines orders, cancels them all, asks for every message again, and resets."""
    yield
    hog, names = FixWriter(USER), count()
    with load.crowd.connect() as sock:
        requests = [hog.logon(load.password)]
        requests += [hog.order(next(names), TEL, "39") for _ in range(load.size)]
        requests += [hog.message("q", f"11=last|530=7|60={fix_time()}|")]
        threading.Thread(target=sock.sendall, args=(b"".join(requests),)).start()
        read_until(sock, b"\x0135=r\x01")
        sock.sendall(hog.message("2", "7=1|16=0|") + hog.message("1", "112=resent|"))
        read_until(sock, b"\x01112=resent\x01")
        sock.sendall(FixWriter(USER).logon(load.password))
        read_until(sock, b"\x01141=Y\x01")


def fix_large_answers(load: BridgeLoadContext) -> Iterator[None]:
    """A user with a full book logs on often, and pipelines requests that go through its orders."""
    load.fill_the_book(load.size)
    yield
    for _ in range(5):
        with load.crowd.connect() as sock:
            visit = FixWriter(USER)
            sock.sendall(visit.logon(load.password) + visit.message("5", ""))
            read_until(sock, b"\x0135=5\x01")
    hog = FixWriter(USER)

    def messages() -> bytes:
        cancel = partial(hog.message, "q", f"11=none|530=1|55={TEL}|60={fix_time()}|")
        return hog.message("AF", "584=all|585=7|") + b"".join(cancel() for _ in range(50))

    load.crowd.add(hog.logon(load.password), messages)
    load.crowd.run(load.seconds)
    load.crowd.expect(load.size * 10)


def fix_market_data(load: BridgeLoadContext) -> Iterator[None]:
    """Users follow a deep book many times over, and pipeline requests for snapshots of it."""
    load.fill_the_book(load.size // 5)
    users = [f"md{n}" for n in range(8)]
    load.user.admin.send(
        *(
            {"do": "user", "name": u, "accounts": ["spare"], "password": load.password}
            for u in users
        )
    )
    yield
    book = f"264=0|265=0|267=1|269=0|146=1|55={USD}|"
    for n, user in enumerate(users):
        client = FixWriter(user)
        first = client.logon(load.password)
        first += b"".join(client.message("V", f"262={k}|263=1|{book}") for k in range(45))
        load.crowd.add(first, partial(client.message, "V", f"262=once|263=0|{book}"), n % 4 > 0)
    _run_while_the_book_changes(load)
    load.crowd.expect(load.size * 10)


def fix_logons(load: BridgeLoadContext) -> Iterator[None]:
    """Strangers stay silent, or reconnect in a loop with long, wrong and right Logons."""
    yield
    long = FixWriter("demo2").message("A", "98=0|108=60|" + "553=ab|" * 2000)
    logons = FixWriter("demo1").logon("wrong"), FixWriter(USER).logon(load.password)
    _reconnect_in_a_loop(load, long, *logons)


def _get(target: str) -> bytes:
    return f"GET /fapi/v1/{target} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()


def rest_market_data(load: BridgeLoadContext) -> Iterator[None]:
    """Visitors pipeline requests for the longest answers, and some never read them."""
    load.fill_the_perpetual(load.size // 5)
    yield
    targets = ("depth?limit=1000", "aggTrades?limit=1000", "klines?interval=1m&limit=1500")
    for n in range(2 * load.clients):
        load.crowd.add(b"", _again(_get(f"{targets[n % 3]}&symbol=XRON") * 100), reads=n % 4 > 0)
    load.crowd.run(load.seconds)
    load.crowd.expect(load.size * 10)


def rest_busy_streams(load: BridgeLoadContext) -> Iterator[None]:
    """Visitors follow every stream, and some never read, while a user fills the book and trades."""
    names = ("depth", "depth20", "trade", "aggTrade", "bookTicker", "ticker", "kline_1m")
    request = {"method": "SUBSCRIBE", "params": [f"xron@{name}" for name in names]}
    for n in range(load.clients):
        load.crowd.add(UPGRADE + websocket_frame(json.dumps(request).encode()), reads=n % 3 > 0)
    load.crowd.run(0.5)
    yield
    trading = threading.Thread(target=load.fill_the_perpetual, args=(load.size // 2,))
    trading.start()
    while trading.is_alive():
        load.crowd.run(load.seconds / 4)
    load.crowd.expect(load.size * 100)


def rest_floods(load: BridgeLoadContext) -> Iterator[None]:
    """Visitors pipeline pings and wrong signatures, stay silent, or reconnect in a loop."""
    yield
    wrong = signed_request(USER, "wrong", "POST /fapi/v1/order", "a=%41&" * 2500)
    for n in range(load.clients):
        load.crowd.add(b"", _again(wrong if n % 2 else _get("ping") * 1000), reads=n % 3 > 0)
    load.crowd.run(load.seconds)
    _reconnect_in_a_loop(load, UPGRADE + websocket_frame(b"", PING) * 1000, wrong, b"GET /")
    load.crowd.expect(load.size)


def rest_orders(load: BridgeLoadContext) -> Iterator[None]:
    """A user with a long history logs in, and pipelines batches, mass cancels and long lists."""
    load.fill_the_perpetual(load.size // 5)
    yield
    batch = "batchOrders=" + json.dumps([_REST_ORDER | {"price": 900}] * 5)
    requests = [partial(load.signed, "POST batchOrders", batch)] * 4 + [
        partial(load.signed, request, "symbol=XRON&limit=1000")
        for request in ("GET openOrders", "GET allOrders", "GET userTrades", "GET income")
    ]
    for n in range(load.clients):
        load.crowd.add(b"", requests[n % len(requests)], reads=n % 5 < 4)
    load.crowd.run(load.seconds)
    load.crowd.add(load.signed("DELETE allOpenOrders"))
    load.crowd.run(load.seconds)
    load.crowd.expect(load.size * 100)


# Each load's name begins with the command of its bridge.
BRIDGE_LOADS: Final[dict[str, BridgeLoad]] = {
    load.__name__.replace("_", " "): load
    for load in (
        web_snapshots,
        web_snapshots_never_read,
        web_busy_feed,
        web_floods,
        web_logins,
        web_large_answers,
        fix_refusals,
        fix_orders_and_resends,
        fix_large_answers,
        fix_market_data,
        fix_logons,
        rest_market_data,
        rest_busy_streams,
        rest_floods,
        rest_orders,
    )
}
