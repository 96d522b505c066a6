"""The web server. It serves the page's files, its event stream at `/events`, and `/ws`."""

import asyncio
import logging
import ssl
from collections.abc import Callable
from importlib import resources
from pathlib import PurePath
from typing import Final

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError

from bursa_protocol import Address
from bursa_web import views
from bursa_web.access import AccessPolicy
from bursa_web.history import CANDLE_MINUTES
from bursa_web.listener import WebListener, listen_on
from bursa_web.ranking import ContestRanking
from bursa_web.watcher import FeedWatcher
from bursa_web.websocket.connection import WebSocketServer
from bursa_web.websocket.logins import WebLoginManager

# Connections that are allowed beyond the event streams and WebSockets, for fetching files.
_SPARE_CONNECTIONS: Final = 200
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

log = logging.getLogger("bursa.web")
# A malformed request is the client's fault. It is answered with 400, and not logged.
log.addFilter(lambda r: not (r.exc_info and isinstance(r.exc_info[1], HttpProcessingError)))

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
        max_viewers: int,
        idle_timeout_s: float = 15,
        *,
        logins: WebLoginManager | None = None,
        ranking: ContestRanking | None = None,
        access: AccessPolicy | None = None,
    ) -> None:
        self.viewers = 0
        self.websockets = WebSocketServer(watcher, logins, max_viewers)
        self._watcher = watcher
        self._max_viewers = max_viewers
        self._idle_timeout_s = idle_timeout_s
        self._ranking = ranking
        self._access = access or AccessPolicy()
        self._listener: WebListener
        self._refresh_count = 0
        self._next_refresh = asyncio.Event()
        self._rendered: dict[_PagePart, bytes] = {}
        folder = resources.files("bursa_web") / "assets"
        self._files = {
            file.name: file.read_bytes()
            for file in folder.iterdir()
            if PurePath(file.name).suffix in _CONTENT_TYPES
        }

    async def run(
        self,
        address: Address,
        on_listening: Callable[[Address], object],
        tls: ssl.SSLContext | None = None,
    ) -> None:
        """Serves until it is cancelled. `on_listening` is called with the bound address."""
        app = web.Application(client_max_size=1024)
        app.router.add_get("/events", self._serve_events, allow_head=False)
        app.router.add_get("/ws", self._serve_websocket, allow_head=False)
        app.router.add_get("/{name:[^/]*}", self._serve_file)
        app.on_response_prepare.append(_add_headers)
        runner = web.AppRunner(
            app, logger=log, access_log=None, handler_cancellation=True, shutdown_timeout=1
        )
        await runner.setup()
        assert runner.server is not None
        self._listener = WebListener(runner.server, 2 * self._max_viewers + _SPARE_CONNECTIONS, tls)
        try:
            with listen_on(address) as sock:
                on_listening(Address(address.host, sock.getsockname()[1]))
                async with asyncio.TaskGroup() as group:
                    group.create_task(self._listener.run(sock))
                    while True:
                        await asyncio.sleep(_REFRESH_S)
                        self._start_refresh()
        finally:
            await runner.cleanup()
            await self.websockets.wait_closed()

    def _start_refresh(self) -> None:
        self._refresh_count += 1
        self._rendered.clear()
        self._next_refresh.set()
        self._next_refresh.clear()
        self.websockets.send_periodic_messages(self._refresh_count % _HEARTBEAT_REFRESHES == 0)
        self._listener.drop_idle(self._idle_timeout_s / _REFRESH_S)

    async def _serve_websocket(self, request: web.Request) -> web.StreamResponse:
        if not self._access.allows_origin(request):
            raise web.HTTPForbidden(text="that Origin is not allowed: see bursa web --origin")
        source = self._access.source_of(request)
        return await self.websockets.serve(
            request, source, lambda: self._listener.note_activity(request)
        )

    async def _serve_file(self, request: web.Request) -> web.Response:
        self._listener.note_activity(request)
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        content_type = _CONTENT_TYPES[PurePath(name).suffix]
        return web.Response(body=self._files[name], content_type=content_type, charset="utf-8")

    async def _serve_events(self, request: web.Request) -> web.StreamResponse:
        parts = self._requested_parts(request)
        if self.viewers >= self._max_viewers:
            text = f"the limit of {self._max_viewers} viewers has been reached"
            raise web.HTTPServiceUnavailable(text=text, headers={"Retry-After": "5"})
        headers = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=headers)
        sent: dict[_PagePart, bytes] = {}
        self.viewers += 1
        try:
            await response.prepare(request)
            while True:
                if self._refresh_count % _HEARTBEAT_REFRESHES == 0:
                    # The first part is the status, which is sent again as a heartbeat.
                    sent.pop(parts[0], None)
                latest = {part: self._render(part) for part in parts}
                if changed := [data for part, data in latest.items() if data != sent.get(part)]:
                    # The write waits while more than 64 KiB are unsent.
                    await response.write(b"data: {" + b",".join(changed) + b"}\n\n")
                    self._listener.note_activity(request)
                sent = latest
                await self._next_refresh.wait()
        except ConnectionError:
            return response
        finally:
            self.viewers -= 1

    def _render(self, part: _PagePart) -> bytes:
        """Returns a part as one member of a JSON object, `"name":value`, cached until a refresh."""
        if part not in self._rendered:
            name, view, arguments = part
            self._rendered[part] = msgspec.json.encode({name: view(*arguments)})[1:-1]
        return self._rendered[part]

    def _requested_parts(self, request: web.Request) -> list[_PagePart]:
        symbol, minutes = request.query.get("symbol", ""), request.query.get("minutes", "5")
        if minutes not in map(str, CANDLE_MINUTES):
            raise web.HTTPBadRequest(text=f"minutes must be one of {CANDLE_MINUTES}")
        watcher = self._watcher
        parts: list[_PagePart] = [
            ("status", views.status, (watcher,)),
            ("overview", views.overview, (watcher,)),
            ("site", self._site_view, ()),
        ]
        if symbol:
            parts += [
                ("series", views.series, (watcher, symbol)),
                ("tape", views.tape, (watcher, symbol)),
                ("settlements", views.settlements, (watcher, symbol)),
                ("chart", views.chart, (watcher, symbol, int(minutes))),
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


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
