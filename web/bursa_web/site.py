"""The web server: a few files, and a stream of server-sent events for each viewer."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from importlib import resources
from pathlib import PurePath
from typing import Final

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError

from bursa_protocol import Address
from bursa_web import views
from bursa_web.history import BAR_MINUTES
from bursa_web.watcher import Watcher

# Beyond the streams, for the browsers that are fetching files.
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

# A function of `views`, and its arguments after the watcher.
_Part = tuple[Callable[..., object], tuple[object, ...]]


class Site:
    """Each part of the page is rendered once a frame, however many watch it. A viewer is sent the
    latest of the parts that changed, so a slow one skips frames and nothing queues up for it.

    A connection that neither asks for nor takes anything for `patience_s` is dropped.
    """

    def __init__(self, watcher: Watcher, max_viewers: int, patience_s: float = 15) -> None:
        self.viewers = 0
        self._watcher = watcher
        self._max_viewers = max_viewers
        self._patience_s = patience_s
        self._frame = 0
        self._next_frame = asyncio.Event()
        self._rendered: dict[_Part, bytes] = {}
        self._idle_frames: dict[web.RequestHandler, int] = {}
        folder = resources.files("bursa_web") / "assets"
        self._files = {
            file.name: file.read_bytes()
            for file in folder.iterdir()
            if PurePath(file.name).suffix in _TYPES
        }

    async def run(self, address: Address, on_listening: Callable[[Address], object]) -> None:
        app = web.Application(client_max_size=1024)
        app.router.add_get("/events", self._events, allow_head=False)
        app.router.add_get("/{name:[^/]*}", self._file)
        app.on_response_prepare.append(_add_headers)
        runner = web.AppRunner(
            app, logger=log, access_log=None, handler_cancellation=True, shutdown_timeout=1
        )
        await runner.setup()
        assert runner.server is not None
        server = runner.server
        loop = asyncio.get_running_loop()
        try:
            listener = await loop.create_server(lambda: self._admit(server), *address)
            with contextlib.closing(listener):
                on_listening(Address(address.host, listener.sockets[0].getsockname()[1]))
                while True:
                    await asyncio.sleep(_FRAME_S)
                    self._advance()
                    self._drop_idle(server)
        finally:
            for connection in server.connections:
                _abort(connection)
            await runner.cleanup()

    def _admit(self, server: web.Server) -> asyncio.Protocol:
        has_room = len(server.connections) < self._max_viewers + _SPARE_CONNECTIONS
        return server() if has_room else _Refusal()

    def _advance(self) -> None:
        self._frame += 1
        self._rendered.clear()
        self._next_frame.set()
        self._next_frame.clear()

    def _drop_idle(self, server: web.Server) -> None:
        """It counts frames, so that a pause of our own is not held against a viewer."""
        self._idle_frames = {c: self._idle_frames.get(c, 0) + 1 for c in server.connections}
        for connection, frames in self._idle_frames.items():
            if frames * _FRAME_S > self._patience_s:
                _abort(connection)

    async def _file(self, request: web.Request) -> web.Response:
        self._idle_frames.pop(request.protocol, None)
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[PurePath(name).suffix]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _events(self, request: web.Request) -> web.StreamResponse:
        parts = _parts(request)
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
                    self._idle_frames.pop(request.protocol, None)
                sent = latest
                await self._next_frame.wait()
        except ConnectionError:
            return response
        finally:
            self.viewers -= 1

    def _render(self, part: _Part) -> bytes:
        if part not in self._rendered:
            view, arguments = part
            member = {view.__name__: view(self._watcher, *arguments)}
            self._rendered[part] = msgspec.json.encode(member)[1:-1]
        return self._rendered[part]


class _Refusal(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


def _parts(request: web.Request) -> list[_Part]:
    symbol, minutes = request.query.get("symbol", ""), request.query.get("minutes", "5")
    if minutes not in map(str, BAR_MINUTES):
        raise web.HTTPBadRequest(text=f"minutes must be one of {BAR_MINUTES}")
    parts: list[_Part] = [(views.status, ()), (views.overview, ())]
    if symbol:
        parts += [(view, (symbol,)) for view in (views.series, views.tape, views.settlements)]
        parts.append((views.chart, (symbol, int(minutes))))
    return parts


def _abort(connection: web.RequestHandler) -> None:
    """Closing would wait for ever on a peer that does not read."""
    if connection.transport is not None:
        connection.transport.abort()


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
