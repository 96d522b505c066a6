"""Fuzzes the requests of the WebSocket, through a real site and a real exchange.

Each line of the input is sent as one text frame on a new WebSocket. If the first byte is odd, the
client logs in first. Every request must be answered or refused, nothing may be logged as an error,
and the connection must still work afterwards.
"""

import asyncio
import atexit
import contextlib
import functools
import json
import logging
import tempfile
from pathlib import Path
from unittest.mock import patch

from bursa_web.websocket import requests
from tests.support.constants import PASSWORD, SEP, TEL
from tests.support.venue import Venue
from tests.support.websocket_client import WebSocketClient
from tests.viewer.bridge import open_bridge

_MAX_LINES = 24
_ORDER = {"kind": "NewOrder", "symbol": TEL, "side": "buy", "qty": 5, "price": "39.8"}
REQUESTS = [
    {"kind": "Subscribe", "echo": 1},
    {"kind": "Subscribe", "symbols": [TEL, SEP], "depth": 5, "echo": "a"},
    _ORDER | {"display": 2, "tif": "gtd", "until": "2008-04-18", "label": "ţ", "post_only": True},
    _ORDER | {"side": "sell", "type": "market", "price": None, "tif": "ioc", "stp": "cancel_both"},
    _ORDER | {"stop": "40.5", "price": "41", "account": "alices", "reduce_only": False},
    _ORDER | {"touch": "39", "price": "3.9e1", "echo": 2**53, "deadline": 10**13},
    {"kind": "Amend", "symbol": TEL, "order": "9", "qty": 3, "price": "39.9", "stop": "40"},
    {"kind": "Cancel", "symbol": TEL, "order": 9},
    {"kind": "Suspend", "symbol": TEL, "order": 10},
    {"kind": "Resume", "symbol": TEL, "order": 10},
    {"kind": "CancelAll", "symbol": TEL, "account": "alices"},
    {"kind": "Query", "topic": "orders", "symbol": TEL},
    {"kind": "Query", "topic": "balances"},
    {"kind": "Query", "topic": "all_positions"},
    {"kind": "Query", "topic": "fees", "symbol": TEL},
    {"kind": "History", "topic": "orders", "limit": 2},
    {"kind": "History", "topic": "fills", "before": "20080414:0:9"},
    {"kind": "Logout"},
    {"kind": "Login", "user": "BOB", "password": PASSWORD, "bookmark": "20080414:1"},
    {"kind": "Login", "guest": True, "portfolio": True, "observe": False},
    {"kind": "Login", "token": "abc", "observe": True, "bookmark": ":1"},
]


def seeds():
    for chosen in (*([each] for each in REQUESTS), REQUESTS[1:]):
        text = "\n".join(map(json.dumps, chosen)).encode()
        yield from (b"\x00" + text, b"\x01" + text)


def check(data):
    if data:
        lines = [line[: requests.MAX_BYTES] for line in data[1:].split(b"\n")[:_MAX_LINES]]
        site = _site()
        # Waiting for the rate limit would only slow the fuzzer down.
        with patch("bursa_web.websocket.connection.REQUESTS_PER_SECOND", 10**9):
            site.loop.run_until_complete(site.send(lines, logs_in=data[0] & 1))
        assert not site.errors, site.errors


class _FuzzedSite(logging.Handler):
    """An exchange and a site on an event loop of their own, and the errors that they log."""

    def __init__(self):
        super().__init__(logging.ERROR)
        self.errors = []
        self.loop = asyncio.new_event_loop()
        self._stack = contextlib.AsyncExitStack()
        self.loop.run_until_complete(self._start())
        atexit.register(self.stop)

    def emit(self, record):
        self.errors.append(self.format(record))

    def stop(self):
        atexit.unregister(self.stop)
        _site.cache_clear()
        self.loop.run_until_complete(self._stack.aclose())
        self.loop.close()

    async def _start(self):
        stack = self._stack
        logging.root.addHandler(self)
        stack.callback(logging.root.removeHandler, self)
        self._venue = Venue(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        stack.push_async_callback(self._venue.close)
        await self._venue.start()
        self._bridge = await stack.enter_async_context(open_bridge())
        await self._bridge.start(self._venue, guests=("carol", "dave"), max_viewers=100)

    async def send(self, lines, logs_in):
        # Time passes between inputs, so that failed logins expire and guests become free.
        self._bridge.seconds += 1000
        self._venue.clock.seconds += 1000
        async with self._bridge.http.ws_connect("/ws", max_msg_size=0) as socket:
            client = WebSocketClient(socket)
            if logs_in:
                assert (await client.log_in())["kind"] == "LoggedIn"
            for line in lines:
                await socket.send_str(line.decode(errors="ignore"))
            for last in ({"kind": "CancelAll"}, {"kind": "Subscribe", "symbols": []}):
                await socket.send_json(last | {"echo": f"the last {last['kind']}"})
            await client.until("Snapshot", echo="the last Subscribe")
            # A page of history is read in the background, and closing would cancel it.
            if pages := [c._paging for c in self._bridge.site.websockets.connections if c._paging]:
                await asyncio.wait(pages)
        ended = [each["text"] for each in client.all("LoggedOut")]
        assert all(text == "logged out" for text in ended), ended


_site = functools.cache(_FuzzedSite)


def stop():
    """Stops the exchange and the site, which otherwise run until the process ends."""
    _site().stop()
