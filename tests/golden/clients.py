"""Minimal clients for the server's public interfaces."""

import asyncio
import contextlib
import http.client
import json

import aiohttp

from bursa_protocol import Address, NewOrder, encode
from bursa_protocol.units import FINE, STANDARD
from tests.support.cli import run_cli
from tests.support.processes import start_web
from tests.support.waiting import TIMEOUT_S
from tests.support.websocket_client import WebSocketClient
from tests.support.wire import BlockingClient


def output_of(*arguments, status=0):
    """Runs the `bursa` command, checks its exit status, and returns its standard output."""
    result = run_cli(*arguments)
    assert result.code == status, (arguments, result.err)
    return result.out


def call_admin(sandbox, method, path, body=None, authorized=True):
    """Sends one request to the admin API, and returns the status, content type and body."""
    address = json.loads((sandbox.directory / "endpoints.json").read_text())["admin"]
    token = (sandbox.directory / "admin.token").read_text().strip()
    headers = {"Authorization": f"Bearer {token}"} if authorized else {}
    connection = http.client.HTTPConnection(*Address.parse(address), timeout=TIMEOUT_S)
    with contextlib.closing(connection):
        connection.request(method, path, None if body is None else json.dumps(body), headers)
        response = connection.getresponse()
        return response.status, response.getheader("Content-Type"), response.read().decode()


class GatewayUser:
    """A user of the binary protocol who waits for the answer to each request.

    The client library is not used here, because it sends queries of its own. With this class the
    journal holds exactly the scenario's requests, one in each record.
    """

    def __init__(self, sandbox, name):
        self._sandbox = sandbox
        self._name = name
        self._client = None
        self._last_id = 0

    def order(self, symbol, side, qty, price=None, **terms):
        """Enters an order, with its prices as text, and returns its id."""
        return self.request(
            NewOrder, symbol, side, qty, price and STANDARD.to_units(price), **terms
        )

    def fine_order(self, symbol, side, qty, price, **terms):
        return self.request(NewOrder.Fine, symbol, side, qty, FINE.to_units(price), **terms)

    def request(self, kind, *fields, **options):
        """Sends a request with the next id, and returns that id."""
        for name in {"price", "stop", "touch"} & options.keys():
            options[f"{name}_units"] = STANDARD.to_units(options.pop(name))
        self._last_id += 1
        self.send(encode(kind(self._last_id, *fields, **options)), self._last_id)
        return self._last_id

    def send(self, payload, id):
        if self._client is None:
            password = self._sandbox.passwords[self._name]
            self._client = BlockingClient(self._sandbox.gateway, self._name, password)
        self._client.send(payload)
        assert self._client.answer(id) is not None, f"request {id} of {self._name} was not answered"

    def log_out(self):
        """Returns when the server has closed the connection."""
        if self._client is not None:
            self._client.log_out()
            self._client = None


class WebBridge:
    """Runs `bursa web` for the duration of a `with` block, and gives blocking access to it."""

    def __init__(self, sandbox, *options):
        self._arguments = (sandbox.directory, "--tcp", *options)
        self._runner = asyncio.Runner()
        self._stack = contextlib.AsyncExitStack()

    def __enter__(self):
        async def start():
            _, url = await self._stack.enter_async_context(start_web(*self._arguments))
            self._http = await self._stack.enter_async_context(aiohttp.ClientSession(url))

        self.run(start())
        return self

    def __exit__(self, *exc_info):
        with contextlib.closing(self._runner):
            self.run(self._stack.aclose())

    def run(self, coroutine):
        return self._runner.run(asyncio.wait_for(coroutine, TIMEOUT_S))

    def connect(self):
        """Opens a WebSocket, and returns it once the bridge is following the feed."""
        opening = self._stack.enter_async_context(self._http.ws_connect("/ws"))
        client = BlockingWebSocket(self, self.run(opening))
        client.wait_for(kind="Status", feed="live")
        return client

    def page_events(self, symbol, is_complete):
        """Merges the page's server-sent events until `is_complete` accepts the result."""

        async def read():
            parts = {}
            query = {"symbol": symbol, "minutes": "5"}
            async with self._http.get("/events", params=query) as response:
                assert response.content_type == "text/event-stream"
                async for line in response.content:
                    if line.strip():
                        assert line.startswith(b"data: "), line
                        parts |= json.loads(line.removeprefix(b"data: "))
                        if is_complete(parts):
                            return parts
            raise AssertionError("the event stream ended")

        return self.run(read())


class BlockingWebSocket:
    """Gives blocking access to a `WebSocketClient`, and fails on any error that is not expected."""

    def __init__(self, bridge, websocket):
        self._bridge = bridge
        self._client = WebSocketClient(websocket)
        self.received = self._client.received

    def send(self, request):
        self._bridge.run(self._client.socket.send_json(request))

    def wait_for(self, **fields):
        """Reads up to the next message that has these fields, and returns it."""

        async def read():
            while not fields.items() <= (message := await self._client.next()).items():
                assert message["kind"] != "Error", message
            return message

        return self._bridge.run(read())
