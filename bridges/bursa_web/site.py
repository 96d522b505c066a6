"""The web server. It serves the page's files, its stream of `/events`, its `/candles` and `/ws`."""

import asyncio
import re
import socket
import ssl
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from importlib import resources
from pathlib import PurePath
from typing import Final

import msgspec
from aiohttp import web

from bursa_bridge.history.store import CANDLE_MINUTES, MarketHistory
from bursa_bridge.http_connection import Handler, HttpConnection
from bursa_bridge.http_listener import SERVER_OPTIONS, HttpListener
from bursa_bridge.metrics import BridgeMetric, common_metrics
from bursa_net.connection_limit import ConnectionLimit
from bursa_net.scheduler import FairScheduler
from bursa_protocol.message import SECOND
from bursa_web import views
from bursa_web.access import AccessPolicy
from bursa_web.history_views import HistoryViews
from bursa_web.ranking import ContestRanking
from bursa_web.watcher import FeedWatcher
from bursa_web.websocket.connection import WebSocketServer
from bursa_web.websocket.logins import WebLoginManager

# Connections that are allowed beyond the event streams and WebSockets, for fetching files.
_SPARE_CONNECTIONS: Final = 200
# An estimate of the time that aiohttp spends on a request.
_REQUEST_S: Final = 0.0003
# The interval at which viewers are refreshed.
_REFRESH_S: Final = 0.25
# The status is sent this often even if it is unchanged, so that a page can detect a dead
# connection.
_HEARTBEAT_REFRESHES: Final = 4
_CONTENT_TYPES: Final = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".txt": "text/plain",
}
_HEADERS: Final = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
    "Server": "bursa",
}

# One part of the page: its key in the event's JSON, the function that renders it, and that
# function's arguments.
_PagePart = tuple[str, Callable[..., object], tuple[object, ...]]


class WebSite:
    """Serves the page and the WebSocket interface.

    Each part of the page is rendered at most once per refresh, however many viewers watch it. A
    viewer is sent only the latest version of the parts that changed, so a slow viewer skips
    refreshes and nothing queues up for it.

    A connection that neither requests nor reads anything for `idle_timeout_s` is dropped. Without
    `logins`, nobody can trade.
    """

    def __init__(
        self,
        watcher: FeedWatcher,
        history: MarketHistory,
        max_viewers: int,
        idle_timeout_s: float = 15,
        *,
        logins: WebLoginManager | None = None,
        ranking: ContestRanking | None = None,
        access: AccessPolicy | None = None,
    ) -> None:
        self.viewers: ConnectionLimit[HttpConnection] = ConnectionLimit(
            "viewers", lambda: max_viewers
        )
        self._scheduler = FairScheduler()
        self.websockets = WebSocketServer(watcher, history, logins, max_viewers, self._scheduler)
        self._watcher = watcher
        self._stored = HistoryViews(watcher, history)
        self._ranking = ranking
        self._access = access or AccessPolicy()
        max_connections = 2 * max_viewers + _SPARE_CONNECTIONS
        self._listener = HttpListener(self._scheduler, idle_timeout_s, max_connections)
        self._refresh_count = 0
        self._next_refresh = asyncio.Event()
        self._rendered: dict[_PagePart, asyncio.Task[bytes]] = {}
        folder = resources.files("bursa_web") / "assets"
        self._files = {
            file.name: file.read_bytes()
            for file in folder.iterdir()
            if PurePath(file.name).suffix in _CONTENT_TYPES
        }

    async def run(
        self,
        sock: socket.socket,
        on_listening: Callable[[], object],
        tls: ssl.SSLContext | None = None,
    ) -> None:
        """Serves on a listening socket until it is cancelled."""
        app = web.Application(client_max_size=1024, middlewares=[self._wait_for_turn])
        app.router.add_get("/events", self._serve_events, allow_head=False)
        app.router.add_get("/candles", self._serve_candles)
        app.router.add_get("/ws", self._serve_websocket, allow_head=False)
        app.router.add_get("/{name:[^/]*}", self._serve_file)
        app.on_response_prepare.append(_add_headers)
        runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=1, **SERVER_OPTIONS)
        await runner.setup()
        assert runner.server is not None
        try:
            await self._listener.serve(
                runner.server, sock, tls, on_listening, _REFRESH_S, self._start_refresh
            )
        finally:
            await runner.cleanup()
            await self.websockets.wait_closed()

    def metrics(self) -> list[BridgeMetric]:
        sockets = self.websockets
        logins = None if sockets.logins is None else sockets.logins.exchange
        return [
            *common_metrics(self._listener, logins, sockets.count_logged_in(), sockets.requests),
            ("viewers", "Open pages", len(self.viewers)),
            ("websockets", "Open WebSockets", len(sockets.connections)),
        ]

    def _start_refresh(self) -> None:
        self._refresh_count += 1
        self._rendered = {part: task for part, task in self._rendered.items() if not task.done()}
        self._next_refresh.set()
        self._next_refresh.clear()
        self.websockets.send_periodic_messages(self._refresh_count % _HEARTBEAT_REFRESHES == 0)

    @web.middleware
    async def _wait_for_turn(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        connection = HttpConnection.of(request)
        connection.source = self._access.source_of(request)
        await self._scheduler.turn(connection.client, _REQUEST_S)
        return await handler(request)

    async def _serve_websocket(self, request: web.Request) -> web.StreamResponse:
        if not self._access.allows_origin(request):
            raise web.HTTPForbidden(text="that Origin is not allowed: see bursa web --origin")
        return await self.websockets.serve(request)

    async def _serve_file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        content_type = _CONTENT_TYPES[PurePath(name).suffix]
        return web.Response(body=self._files[name], content_type=content_type, charset="utf-8")

    async def _serve_candles(self, request: web.Request) -> web.Response:
        """Serves the page of candles before the second `before`."""
        before = request.query.get("before", "")
        # A later time would not fit into 64 bits as nanoseconds.
        if not re.fullmatch(r"[0-8]?[0-9]{1,9}", before):
            raise web.HTTPBadRequest(text="before must be a time in seconds since 1970")
        page = partial(self._stored.chart, *_requested_chart(request), int(before) * SECOND)
        rows = await self._scheduler.run(HttpConnection.of(request).client, page)
        return web.Response(body=msgspec.json.encode(rows), content_type="application/json")

    async def _serve_events(self, request: web.Request) -> web.StreamResponse:
        parts, connection = self._requested_parts(request), HttpConnection.of(request)
        headers = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=headers)
        # The hash of each part as it was last sent. A slow viewer then holds no old parts.
        sent: dict[_PagePart, int] = {}
        connection.begin_stream(self.viewers)
        connection.hold_input(True)
        try:
            await response.prepare(request)
            while True:
                if self._refresh_count % _HEARTBEAT_REFRESHES == 0:
                    # The first part is the status, which is sent again as a heartbeat.
                    sent.pop(parts[0], None)
                if event := await self._next_event(connection, parts, sent):
                    # The write waits while more than 64 KiB are unsent.
                    await response.write(event)
                await self._next_refresh.wait()
        except ConnectionError:
            return response
        finally:
            self.viewers.discard(connection)
            connection.end_stream()

    async def _next_event(
        self, connection: HttpConnection, parts: list[_PagePart], sent: dict[_PagePart, int]
    ) -> bytes:
        """Returns an event with the parts that have changed, or nothing, and updates `sent`."""
        await self._scheduler.turn(connection.client)
        for part in parts:
            if part not in self._rendered:
                self._rendered[part] = asyncio.create_task(self._render(connection.client, part))
        tasks = [self._rendered[part] for part in parts]
        if unfinished := [task for task in tasks if not task.done()]:
            await asyncio.wait(unfinished)

        def join_changed() -> bytes:
            latest = {part: task.result() for part, task in zip(parts, tasks, strict=True)}
            changed = [data for part, data in latest.items() if hash(data) != sent.get(part)]
            sent.update((part, hash(data)) for part, data in latest.items())
            return b"data: {%b}\n\n" % b",".join(changed) if changed else b""

        return await self._scheduler.run(connection.client, join_changed)

    async def _render(self, client: Hashable, part: _PagePart) -> bytes:
        """Returns a part as one member of a JSON object, `"name":value`.

        A view may return an iterator in place of a long list. That is rendered in steps.
        """
        name, view, arguments = part
        value = await self._scheduler.run(client, lambda: view(*arguments))
        if isinstance(value, Iterator):
            rows = map(msgspec.Raw, map(msgspec.json.encode, value))
            value = await self._scheduler.collect(name, rows)
        return msgspec.json.encode({name: value})[1:-1]

    def _requested_parts(self, request: web.Request) -> list[_PagePart]:
        symbol, minutes = _requested_chart(request)
        watcher, stored = self._watcher, self._stored
        parts: list[_PagePart] = [
            ("status", views.status, (watcher,)),
            ("overview", views.overview_rows, (watcher,)),
            ("site", self._site_view, ()),
            ("news", stored.news, ()),
        ]
        if symbol:
            parts += [
                ("series", views.series, (watcher, symbol)),
                ("listing", stored.listing, (symbol,)),
                ("tape", stored.tape, (symbol,)),
                ("settlements", stored.settlements, (symbol,)),
                ("funding", stored.funding, (symbol,)),
                ("chart", stored.chart, (symbol, minutes)),
            ]
        return parts

    def _site_view(self) -> views.View:
        """Returns whether this site offers trading and guest logins, and the contest's ranking."""
        logins = self.websockets.logins
        return {
            "trading": logins is not None,
            "guests": logins is not None and bool(logins.guests),
            "ranking": self._ranking and self._ranking.rows,
        }


def _requested_chart(request: web.Request) -> tuple[str, int]:
    """Returns the symbol that a request names, and the length of its candles in minutes."""
    minutes = request.query.get("minutes", "5")
    if minutes not in map(str, CANDLE_MINUTES):
        raise web.HTTPBadRequest(text=f"minutes must be one of {CANDLE_MINUTES}")
    return request.query.get("symbol", "").encode(errors="replace").decode(), int(minutes)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
