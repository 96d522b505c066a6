"""Measures signed orders through the REST bridge, against an aiohttp handler that does nothing.

Run as a module, this file is that handler's server.
"""

import hmac
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import count
from selectors import EVENT_READ, DefaultSelector
from typing import Final

from bursa_bridge.history.store import MarketHistory
from bursa_loadtest.bench.fix import run_bridge
from bursa_loadtest.bench.measurement import BenchOptions, Measurement, scratch_directory
from bursa_loadtest.load.plan import LoadError
from bursa_protocol import Address
from bursa_sim.sandbox import Sandbox

_CONNECTIONS: Final = 64
_TIMEOUT_S: Final = 30
_POLL_S: Final = 0.05
_ORDER: Final = "symbol=BTCUSDT&side=BUY&type=LIMIT&timeInForce=GTC&quantity=0.001&price=90000"
_RICH_USER: Final = '[accounts.demo1]\ncollateral = "100000000000"'


def signed_request(key: str, secret: str, request: str, params: str) -> bytes:
    """Returns a request such as `POST /fapi/v1/order`, with its parameters in the body."""
    body = f"{params}&recvWindow=60000&timestamp={time.time_ns() // 1_000_000}"
    body += f"&signature={hmac.digest(secret.encode(), body.encode(), 'sha256').hex()}"
    headers = f"Host: localhost\r\nX-MBX-APIKEY: {key}\r\nContent-Length: {len(body)}"
    return f"{request} HTTP/1.1\r\n{headers}\r\n\r\n{body}".encode()


def read_answer(sock: socket.socket) -> None:
    """Reads an answer that is one flat JSON object. Raises LoadError unless it is a success."""
    answer = b""
    while not answer.endswith(b"}") and (data := sock.recv(1 << 16)):
        answer += data
    if not answer.startswith(b"HTTP/1.1 200"):
        raise LoadError(f"a request failed: {answer[-200:].decode(errors='replace')}")


def against_aiohttp(options: BenchOptions) -> Iterator[Measurement]:
    """Measures the rate of resting orders, each with a client order id."""
    ours, bare = options.interleave(partial(_bridge_rate, options), partial(_bare_rate, options))
    detail = f"over {_CONNECTIONS} keep-alive connections; each is matched and synced"
    yield Measurement("Signed REST orders", ours.median, "a second", detail)
    detail = f"that handler answers {bare.median:,.0f} of the same requests a second"
    yield Measurement("The same, against a bare aiohttp handler", ours.ratio_to(bare), "x", detail)


def _bridge_rate(options: BenchOptions) -> float:
    with (
        scratch_directory(options.directory) as directory,
        Sandbox(
            market="perpetuals", speed=1, users=1, config=_RICH_USER, directory=directory, rest=True
        ) as sandbox,
    ):
        sandbox.send({"do": "index", "root": "BTC", "price": "100000"})
        _wait_for_the_recorder(sandbox)
        address = Address.parse(sandbox.rest_url.removeprefix("http://"))
        return _rate(options, address, sandbox.passwords["demo1"])


def _wait_for_the_recorder(sandbox: Sandbox) -> None:
    """Waits until the bridge's history has begun, so that its recorder's start is not measured."""
    with closing(MarketHistory(sandbox.directory / "rest" / "market.sqlite3")) as history:
        deadline_s = time.monotonic() + _TIMEOUT_S
        while history.definition("BTCPERP") is None:
            if time.monotonic() > deadline_s:
                raise LoadError("the bridge does not record the market's history")
            time.sleep(_POLL_S)


def _bare_rate(options: BenchOptions) -> float:
    with run_bridge([sys.executable, "-P", "-m", __name__]) as (address, _):
        return _rate(options, address, "any")


def _rate(options: BenchOptions, address: Address, secret: str) -> float:
    """Sends each connection's next order when the last is answered. Returns the orders a second."""
    names, total = count(), options.count(10_000)

    def order() -> bytes:
        params = f"{_ORDER}&newClientOrderId={next(names)}"
        return signed_request("demo1", secret, "POST /fapi/v1/order", params)

    with ExitStack() as stack:
        selector = stack.enter_context(DefaultSelector())
        sockets = [
            stack.enter_context(socket.create_connection(address, _TIMEOUT_S))
            for _ in range(_CONNECTIONS)
        ]
        for sock in sockets:
            selector.register(sock, EVENT_READ, sock)
            sock.sendall(order())
            read_answer(sock)
        # The requests are signed beforehand, so that the client takes little of the machine.
        unsent, unanswered = [order() for _ in range(total)], total
        started_s = time.perf_counter()
        for sock in sockets:
            sock.sendall(unsent.pop())
        while unanswered:
            if not (ready := selector.select(_TIMEOUT_S)):
                raise LoadError("the orders were not answered")
            for key, _ in ready:
                read_answer(key.data)
                unanswered -= 1
                if unsent:
                    key.data.sendall(unsent.pop())
        return total / (time.perf_counter() - started_s)


def _serve_bare() -> None:
    import uvloop
    from aiohttp import web

    async def handle(request: web.Request) -> web.Response:
        await request.read()
        return web.Response(body=b"{}", content_type="application/json")

    app = web.Application()
    app.router.add_post("/fapi/v1/order", handle)
    sock = socket.create_server(("127.0.0.1", 0))
    print(Address(*sock.getsockname()), flush=True)
    web.run_app(app, sock=sock, access_log=None, print=None, loop=uvloop.new_event_loop())


if __name__ == "__main__":
    _serve_bare()
