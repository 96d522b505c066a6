"""Accepts WebSockets, and serves each one from its handshake until it closes.

See websocket.md#limits.
"""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Final

from aiohttp import WSCloseCode, WSMsgType, web

from bursa_protocol.message import format_utc_time
from bursa_web.watcher import FeedWatcher
from bursa_web.websocket import requests
from bursa_web.websocket.encoding import encode_web_message
from bursa_web.websocket.logins import WebLoginManager
from bursa_web.websocket.requests import ExchangeUnreachableError, WebRequestError
from bursa_web.websocket.send_queue import WebSendQueue
from bursa_web.websocket.subscriptions import WebSubscriptions
from bursa_web.websocket.trading_session import WebTradingSession

MAX_PER_SOURCE: Final = 100
REQUESTS_PER_SECOND: Final = 1000
# Against the rate limit, a well-formed request about one order counts as 1. Any other request
# counts as this many, and a subscription also counts a tenth of the messages in its snapshot.
_HEAVY_REQUEST_COST: Final = 100
_PING_S: Final = 20


class WebSocketServer:
    """Holds the open WebSockets and what they share. Without `logins`, nobody can trade."""

    def __init__(
        self, watcher: FeedWatcher, logins: WebLoginManager | None, max_connections: int
    ) -> None:
        self.watcher = watcher
        self.logins = logins
        self.subscriptions = WebSubscriptions(watcher)
        self.connections: set[_WebSocketConnection] = set()
        self._max_connections = max_connections
        self._closing: set[asyncio.Task[None]] = set()

    async def serve(
        self, request: web.Request, source: str, on_sent: Callable[[], object]
    ) -> web.StreamResponse:
        """Serves one WebSocket until it closes, or answers HTTP 503 if there are too many.

        `source` is the client's address, by which limits are counted. `on_sent` is called after
        each frame is sent.
        """
        refusal = ""
        if len(self.connections) >= self._max_connections:
            refusal = f"the limit of {self._max_connections} WebSockets has been reached"
        elif sum(other.source == source for other in self.connections) >= MAX_PER_SOURCE:
            refusal = f"{source} has reached its limit of {MAX_PER_SOURCE} WebSockets"
        if refusal:
            raise web.HTTPServiceUnavailable(text=refusal, headers={"Retry-After": "5"})
        socket = web.WebSocketResponse(
            heartbeat=_PING_S, max_msg_size=requests.MAX_BYTES, compress=False
        )
        connection = _WebSocketConnection(self, socket, source, on_sent)
        self.connections.add(connection)
        try:
            await socket.prepare(request)
            await connection.run()
        finally:
            # aiohttp cancels this handler when the client disconnects. The logout must still
            # finish, so it runs in a task of its own.
            task = asyncio.create_task(self._close(connection))
            self._closing.add(task)
            task.add_done_callback(self._closing.discard)
        return socket

    def send_periodic_messages(self, is_heartbeat: bool) -> None:
        """Sends each `Depth`, `Status` and `Portfolio` that has changed since the last refresh.

        On a heartbeat, `Status` is sent even if it has not changed.
        """
        self.subscriptions.send_depths()
        for connection in self.connections:
            connection.send_periodic_messages(is_heartbeat)

    async def wait_closed(self) -> None:
        """Waits until the connections that have ended have also logged out."""
        await asyncio.gather(*self._closing)

    async def _close(self, connection: "_WebSocketConnection") -> None:
        try:
            await connection.close()
        finally:
            self.connections.discard(connection)


class _WebSocketConnection:
    """One client's WebSocket, which has at most one subscription and one login."""

    def __init__(
        self,
        server: WebSocketServer,
        socket: web.WebSocketResponse,
        source: str,
        on_sent: Callable[[], object],
    ) -> None:
        self.source = source
        self._server = server
        self._socket = socket
        self._on_sent = on_sent
        self._queue = WebSendQueue()
        self._trading: WebTradingSession | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._last_status: object = None
        # The time at which the requests so far would finish if they ran at the allowed rate.
        self._busy_until_s = 0.0

    async def run(self) -> None:
        self.send_periodic_messages(is_heartbeat=True)
        self._start_task(self._write_frames())
        async for frame in self._socket:
            if frame.type is WSMsgType.TEXT:
                await self._handle_frame(frame.data)
            elif frame.type is WSMsgType.BINARY:
                await self._socket.close(code=WSCloseCode.UNSUPPORTED_DATA, message=b"send text")

    async def close(self) -> None:
        self._queue.abandon()
        self._server.subscriptions.unsubscribe(self._queue)
        if self._trading is not None:
            await self._log_out(self._trading, "")
        for task in self._tasks:
            task.cancel()

    def send_periodic_messages(self, is_heartbeat: bool) -> None:
        watcher, trading = self._server.watcher, self._trading
        gateway = trading and ("connected" if trading.session.connected else "reconnecting")
        if (watcher.state, gateway) != self._last_status or (is_heartbeat and self._queue.has_room):
            self._last_status = (watcher.state, gateway)
            time = format_utc_time(watcher.time) if watcher.time else None
            self._queue.put(
                encode_web_message("Status", time=time, feed=watcher.state, gateway=gateway)
            )
        if trading is not None:
            trading.send_portfolio(watcher.books)

    def _start_task(self, job: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(job)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _write_frames(self) -> None:
        with suppress(ConnectionError):
            while (frame := await self._queue.next_frame()) is not None:
                await self._socket.send_str(frame)
                self._on_sent()
            await self._socket.close(code=WSCloseCode.POLICY_VIOLATION, message=b"too slow")

    async def _handle_frame(self, text: str) -> None:
        cost = _HEAVY_REQUEST_COST
        try:
            cost = await self._execute(requests.decode(text))
        except WebRequestError as error:
            retry, echo = isinstance(error, ExchangeUnreachableError), requests.read_echo(text)
            self._queue.put(encode_web_message("Error", text=str(error), retry=retry, echo=echo))
        # A client may send one second's allowance in a burst. Beyond that, this sleep delays the
        # reading of its next request.
        now_s = asyncio.get_running_loop().time()
        self._busy_until_s = max(self._busy_until_s, now_s) + cost / REQUESTS_PER_SECOND
        await asyncio.sleep(max(self._busy_until_s - now_s - 1, 0))

    async def _execute(self, request: requests.WebRequest) -> int:
        """Executes a request, and returns its cost against the rate limit."""
        logins, trading = self._server.logins, self._trading
        if isinstance(request, requests.WebSubscribe):
            snapshot_messages = self._server.subscriptions.subscribe(self._queue, request)
            return _HEAVY_REQUEST_COST + snapshot_messages // 10
        if logins is None:
            raise WebRequestError("trading is not turned on at this site")
        if isinstance(request, requests.WebLogin):
            if trading is not None:
                user = trading.session.user
                raise WebRequestError(f"this connection is already logged in as {user}")
            trading = WebTradingSession(logins, request, self._queue)
            await trading.open(self.source)
            self._trading = trading
            self._start_task(self._run_session(trading))
        elif trading is None:
            raise WebRequestError("log in first")
        elif isinstance(request, requests.WebLogout):
            logins.revoke(trading.grant)
            logout = self._start_task(self._log_out(trading, "logged out", request.echo))
            await asyncio.shield(logout)
        else:
            await trading.execute(request)
        return 1 if isinstance(request, requests.WebOrderRequest) else _HEAVY_REQUEST_COST

    async def _run_session(self, trading: WebTradingSession) -> None:
        reason = await trading.run()
        await self._log_out(trading, reason)

    async def _log_out(self, trading: WebTradingSession, reason: str, echo: object = None) -> None:
        if self._trading is trading:
            self._trading = None
            await trading.close()
            self._queue.put(encode_web_message("LoggedOut", text=reason, echo=echo))
