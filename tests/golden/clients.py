"""Minimal clients for the server's public interfaces."""

import asyncio
import contextlib
import http.client
import json
import runpy
import socket
import sys
import tempfile
from collections import deque
from unittest import mock

import aiohttp

from bursa_protocol import Address, NewOrder, decode_report, encode, price_to_units, soup
from tests.viewer.processes import web

TIMEOUT_S = 60


def bursa(*arguments, status=0):
    """Runs the `bursa` command and returns its standard output.

    The command runs in this process, because starting Python forty times would triple the run time.
    """
    argv = ["bursa", *map(str, arguments)]
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as output:
        code = 0
        with mock.patch.object(sys, "argv", argv), contextlib.redirect_stdout(output):
            try:
                runpy.run_module("bursa_cli", run_name="__main__")
            except SystemExit as ended:
                code = ended.code or 0
        # Python exits with status 1 when the code is a message.
        assert (code if isinstance(code, int) else 1) == status, (argv, code)
        output.seek(0)
        return output.buffer.read().decode()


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
        self._socket = None
        self._last_id = 0

    def order(self, symbol, side, qty, price=None, **terms):
        """Enters an order, with its prices as text, and returns its id."""
        return self.request(NewOrder, symbol, side, qty, price and price_to_units(price), **terms)

    def request(self, kind, *fields, **options):
        """Sends a request with the next id, and returns that id."""
        for name in {"price", "stop", "touch"} & options.keys():
            options[f"{name}_units"] = price_to_units(options.pop(name))
        self._last_id += 1
        self.send(encode(kind(self._last_id, *fields, **options)), self._last_id)
        return self._last_id

    def send(self, payload, id):
        if self._socket is None:
            self._log_in()
        self._socket.sendall(soup.packet(soup.REQUEST, payload))
        for kind, report in self._packets:
            if kind == soup.REPORT and getattr(decode_report(report), "id", 0) == id:
                return
        raise AssertionError(f"request {id} of {self._name} was not answered")

    def log_out(self):
        """Returns when the server has closed the connection."""
        if self._socket is not None:
            with self._socket:
                self._socket.sendall(soup.packet(soup.LOGOUT))
                list(self._packets)
            self._socket = None

    def _log_in(self):
        self._socket = socket.create_connection(Address.parse(self._sandbox.gateway), TIMEOUT_S)
        self._packets = self._read()
        login = soup.Login(self._name, self._sandbox.passwords[self._name], "", 0)
        self._socket.sendall(soup.login_packet(login))
        assert next(self._packets)[0] == soup.ACCEPTED, f"{self._name} could not log in"

    def _read(self):
        rest = b""
        while data := self._socket.recv(1 << 16):
            packets, rest = soup.split(rest + data)
            yield from packets


class WebBridge:
    """Runs `bursa web` for the duration of a `with` block, and gives blocking access to it."""

    def __init__(self, sandbox, *options):
        self._arguments = (sandbox.directory, "--tcp", *options)
        self._runner = asyncio.Runner()
        self._stack = contextlib.AsyncExitStack()

    def __enter__(self):
        async def start():
            _, url = await self._stack.enter_async_context(web(*self._arguments))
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
        client = WebSocketClient(self, self.run(opening))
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


class WebSocketClient:
    """`received` holds every message that has been read so far."""

    def __init__(self, bridge, websocket):
        self.received = []
        self._bridge = bridge
        self._websocket = websocket
        self._unread = deque()

    def send(self, request):
        self._bridge.run(self._websocket.send_json(request))

    def wait_for(self, **fields):
        """Reads up to the next message that has these fields, and returns it."""

        async def read():
            while True:
                while not self._unread:
                    self._unread += await self._websocket.receive_json()
                message = self._unread.popleft()
                self.received.append(message)
                if fields.items() <= message.items():
                    return message
                assert message["kind"] != "Error", message

        return self._bridge.run(read())
