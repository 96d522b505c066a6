"""The web server: a few files, a stream of server-sent events for each viewer, and `/ws`."""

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
from bursa_web.access import Access
from bursa_web.history import BAR_MINUTES
from bursa_web.listener import Listener, claim
from bursa_web.ranking import Ranking
from bursa_web.watcher import Watcher
from bursa_web.websocket.connection import Connections
from bursa_web.websocket.logins import Logins

# Beyond the streams and the WebSockets, for the browsers that are fetching files.
_SPARE_CONNECTIONS: Final = 200
_FRAME_S: Final = 0.25
# The status goes out this often even if it is unchanged, so that a page can tell a dead link.
_HEARTBEAT_FRAMES: Final = 4
_TYPES: Final = {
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
# A malformed request is answered with 400, and is no fault of ours to log.
log.addFilter(lambda r: not (r.exc_info and isinstance(r.exc_info[1], HttpProcessingError)))

# A name, the function that renders it, and its arguments.
_Part = tuple[str, Callable[..., object], tuple[object, ...]]


class Site:
    """Each part of the page is rendered once a frame, however many watch it. A viewer is sent the
    latest of the parts that changed, so a slow one skips frames and nothing queues up for it.

    A connection that neither asks for nor takes anything for `patience_s` is dropped.
    Without `logins` nobody can trade.
    """

    def __init__(
        self,
        watcher: Watcher,
        max_viewers: int,
        patience_s: float = 15,
        *,
        logins: Logins | None = None,
        ranking: Ranking | None = None,
        access: Access | None = None,
    ) -> None:
        self.viewers = 0
        self.sockets = Connections(watcher, logins, max_viewers)
        self._watcher = watcher
        self._max_viewers = max_viewers
        self._patience_s = patience_s
        self._ranking = ranking
        self._access = access or Access()
        self._listener: Listener
        self._frame = 0
        self._next_frame = asyncio.Event()
        self._rendered: dict[_Part, bytes] = {}
        folder = resources.files("bursa_web") / "assets"
        self._files = {
            file.name: file.read_bytes()
            for file in folder.iterdir()
            if PurePath(file.name).suffix in _TYPES
        }

    async def run(
        self,
        address: Address,
        on_listening: Callable[[Address], object],
        tls: ssl.SSLContext | None = None,
    ) -> None:
        app = web.Application(client_max_size=1024)
        app.router.add_get("/events", self._events, allow_head=False)
        app.router.add_get("/ws", self._websocket, allow_head=False)
        app.router.add_get("/{name:[^/]*}", self._file)
        app.on_response_prepare.append(_add_headers)
        runner = web.AppRunner(
            app, logger=log, access_log=None, handler_cancellation=True, shutdown_timeout=1
        )
        await runner.setup()
        assert runner.server is not None
        self._listener = Listener(runner.server, 2 * self._max_viewers + _SPARE_CONNECTIONS, tls)
        try:
            with claim(address) as sock:
                on_listening(Address(address.host, sock.getsockname()[1]))
                async with asyncio.TaskGroup() as group:
                    group.create_task(self._listener.run(sock))
                    while True:
                        await asyncio.sleep(_FRAME_S)
                        self._advance()
        finally:
            await runner.cleanup()
            await self.sockets.finish()

    def _advance(self) -> None:
        self._frame += 1
        self._rendered.clear()
        self._next_frame.set()
        self._next_frame.clear()
        self.sockets.advance(self._frame % _HEARTBEAT_FRAMES == 0)
        self._listener.drop_idle(self._patience_s / _FRAME_S)

    async def _websocket(self, request: web.Request) -> web.StreamResponse:
        if not self._access.admits(request):
            raise web.HTTPForbidden(text="that Origin is not allowed: see bursa web --origin")
        source = self._access.source(request)
        return await self.sockets.serve(
            request, source, lambda: self._listener.note_activity(request)
        )

    async def _file(self, request: web.Request) -> web.Response:
        self._listener.note_activity(request)
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[PurePath(name).suffix]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _events(self, request: web.Request) -> web.StreamResponse:
        parts = self._parts(request)
        if self.viewers >= self._max_viewers:
            text = f"the limit of {self._max_viewers} viewers has been reached"
            raise web.HTTPServiceUnavailable(text=text, headers={"Retry-After": "5"})
        headers = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=headers)
        sent: dict[_Part, bytes] = {}
        self.viewers += 1
        try:
            await response.prepare(request)
            while True:
                if self._frame % _HEARTBEAT_FRAMES == 0:
                    sent.pop(parts[0], None)
                latest = {part: self._render(part) for part in parts}
                if news := [data for part, data in latest.items() if data != sent.get(part)]:
                    # It waits while more than 64 KiB are unsent.
                    await response.write(b"data: {" + b",".join(news) + b"}\n\n")
                    self._listener.note_activity(request)
                sent = latest
                await self._next_frame.wait()
        except ConnectionError:
            return response
        finally:
            self.viewers -= 1

    def _render(self, part: _Part) -> bytes:
        if part not in self._rendered:
            name, view, arguments = part
            self._rendered[part] = msgspec.json.encode({name: view(*arguments)})[1:-1]
        return self._rendered[part]

    def _parts(self, request: web.Request) -> list[_Part]:
        symbol, minutes = request.query.get("symbol", ""), request.query.get("minutes", "5")
        if minutes not in map(str, BAR_MINUTES):
            raise web.HTTPBadRequest(text=f"minutes must be one of {BAR_MINUTES}")
        watcher = self._watcher
        parts: list[_Part] = [
            ("status", views.status, (watcher,)),
            ("overview", views.overview, (watcher,)),
            ("site", self._offers, ()),
        ]
        if symbol:
            for view in (views.series, views.tape, views.settlements):
                parts.append((view.__name__, view, (watcher, symbol)))
            parts.append(("chart", views.chart, (watcher, symbol, int(minutes))))
        return parts

    def _offers(self) -> views.View:
        logins = self.sockets.logins
        return {
            "trading": logins is not None,
            "guests": logins is not None and bool(logins.guests),
            "ranking": self._ranking and self._ranking.rows,
        }


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
