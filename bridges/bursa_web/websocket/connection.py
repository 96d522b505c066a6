"""Accepts WebSockets, and serves each one from its handshake until it closes.

Each WebSocket has three tasks. One reads frames and answers pings, one executes the requests in
order, and one writes the send queue. See websocket.md#limits.
"""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, Final

from aiohttp import WSCloseCode, WSMessage, WSMsgType, web

from bursa_bridge.history.store import MarketHistory
from bursa_bridge.http_connection import HttpConnection
from bursa_bridge.http_listener import new_websocket
from bursa_net.connection_limit import ConnectionLimit
from bursa_net.scheduler import FairScheduler
from bursa_net.token_bucket import TokenBucket
from bursa_protocol.message import format_utc_time
from bursa_web.watcher import FeedWatcher
from bursa_web.websocket import requests
from bursa_web.websocket.encoding import encode_web_message
from bursa_web.websocket.frames import WebFrames
from bursa_web.websocket.history import WebHistoryPages
from bursa_web.websocket.logins import WebLoginManager
from bursa_web.websocket.requests import ExchangeUnreachableError, WebRequestError
from bursa_web.websocket.subscriptions import WebSubscriptions
from bursa_web.websocket.trading_session import WebTradingSession, server_time

# A whole class can share one address.
MAX_PER_SOURCE: Final = 250
REQUESTS_PER_SECOND: Final = 1000
# Against the rate limit, a well-formed request about one order counts as 1. Any other request
# counts as this many, and a subscription also counts a tenth of its books and orders.
_HEAVY_REQUEST_COST: Final = 100
# The most requests that are read ahead of the one that is being executed.
_MAX_WAITING_REQUESTS: Final = 32


class WebSocketServer:
    """Holds the open WebSockets and what they share. Without `logins`, nobody can trade.

    Clients take their turns in `visitors` until they log in, and then in `users`. Each scheduler
    has a time slice of its own, so no number of visitors can crowd out a trader.
    """

    def __init__(
        self,
        watcher: FeedWatcher,
        history: MarketHistory,
        logins: WebLoginManager | None,
        max_connections: int,
        visitors: FairScheduler,
    ) -> None:
        self.watcher = watcher
        self.logins = logins
        self.pages = WebHistoryPages(logins, history) if logins else None
        self.visitors = visitors
        self.users = FairScheduler()
        self.subscriptions = WebSubscriptions(watcher, self.users)
        self.connections: set[_WebSocketConnection] = set()
        self.requests = 0
        self.limit: ConnectionLimit[HttpConnection] = ConnectionLimit(
            "WebSockets", lambda: max_connections, MAX_PER_SOURCE
        )
        self._closing: set[asyncio.Task[None]] = set()

    async def serve(self, request: web.Request) -> web.StreamResponse:
        """Serves one WebSocket until it closes, or answers HTTP 503 if there are too many."""
        socket = new_websocket(requests.MAX_BYTES, autoclose=False)
        if not socket.can_prepare(request):
            raise web.HTTPBadRequest(text="this address takes only WebSocket connections")
        http = HttpConnection.of(request)
        http.begin_stream(self.limit)
        connection = _WebSocketConnection(self, socket, http)
        self.connections.add(connection)
        try:
            await socket.prepare(request)
            await connection.run()
        finally:
            http.end_stream()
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
        for connection in self.connections:
            connection.send_periodic_messages(is_heartbeat)
        self.subscriptions.refresh()

    def count_logged_in(self) -> int:
        return sum(connection._trading is not None for connection in self.connections)

    async def wait_closed(self) -> None:
        """Waits until the connections that have ended have also logged out."""
        await asyncio.gather(*self._closing)

    async def _close(self, connection: "_WebSocketConnection") -> None:
        try:
            await connection.close()
        finally:
            self.connections.discard(connection)
            self.limit.discard(connection.http)


class _WebSocketConnection:
    """One client's WebSocket, which has at most one subscription and one login."""

    def __init__(
        self, server: WebSocketServer, socket: web.WebSocketResponse, http: HttpConnection
    ) -> None:
        self.http = http
        self._server = server
        self._socket = socket
        self._frames = WebFrames(http)
        self._trading: WebTradingSession | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._paging: asyncio.Task[None] | None = None
        self._last_status: object = None
        self._now_s = asyncio.get_running_loop().time
        self._rate = TokenBucket(REQUESTS_PER_SECOND, REQUESTS_PER_SECOND, self._now_s())
        # The frames that wait to be executed, each with the time at which it was read.
        self._received: asyncio.Queue[tuple[WSMessage, float]] = asyncio.Queue(
            _MAX_WAITING_REQUESTS
        )

    async def run(self) -> None:
        self.send_periodic_messages(is_heartbeat=True)
        self._start_task(self._write_frames())
        self._start_task(self._read_frames())
        while True:
            frame, received_s = await self._received.get()
            if frame.type is not WSMsgType.TEXT:
                break
            cost = await self._handle_request(frame.data, received_s)
            self._rate.charge(cost, self._now_s())
            if wait_s := self._rate.wait_s(self._now_s()):
                await asyncio.sleep(wait_s)
        if frame.type is WSMsgType.BINARY:
            await self._socket.close(code=WSCloseCode.UNSUPPORTED_DATA, message=b"send text")

    async def close(self) -> None:
        self._frames.abandon()
        self._server.subscriptions.unsubscribe(self._frames)
        if self._trading is not None:
            await self._log_out(self._trading, "")
        for task in self._tasks:
            task.cancel()

    def send_periodic_messages(self, is_heartbeat: bool) -> None:
        watcher, trading, frames = self._server.watcher, self._trading, self._frames
        gateway = trading and ("connected" if trading.session.connected else "reconnecting")
        if (watcher.state, gateway) != self._last_status or (is_heartbeat and frames.has_room):
            self._last_status = (watcher.state, gateway)
            time = format_utc_time(watcher.time) if watcher.time else None
            status = {"time": time, "feed": watcher.state, "gateway": gateway}
            position = {"server_time": server_time(), "resume_at": trading and trading.resume_at()}
            frames.put(encode_web_message("Status", **status, **position))
        if trading is not None:
            trading.refresh(watcher.books)

    def _start_task(self, job: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(job)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _read_frames(self) -> None:
        """Reads up to the first frame that ends the WebSocket, and answers pings on the way."""
        http = self.http
        while True:
            frame = await self._socket.receive()
            # aiohttp would go on parsing into a queue of its own while this task waits.
            http.hold_input(True)
            if frame.type in (WSMsgType.PING, WSMsgType.PONG):
                await http.scheduler.turn(http.client)
                if frame.type is WSMsgType.PING:
                    with suppress(ConnectionError):
                        await self._socket.pong(frame.data)
            else:
                await self._received.put((frame, self._now_s()))
            http.hold_input(False)
            if frame.type not in (WSMsgType.TEXT, WSMsgType.PING, WSMsgType.PONG):
                return

    async def _write_frames(self) -> None:
        with suppress(ConnectionError):
            while (frame := await self._frames.next_frame()) is not None:
                await self._socket.send_str(frame)
            await self._socket.close(code=WSCloseCode.POLICY_VIOLATION, message=b"too slow")

    async def _handle_request(self, text: str, received_s: float) -> int:
        """Executes a request or answers with `Error`, and returns its cost in the rate limit."""
        await self.http.scheduler.turn(self.http.client)
        self._server.requests += 1
        cost = _HEAVY_REQUEST_COST
        try:
            request = requests.decode(text)
            if isinstance(request, requests.WebSubscribe):
                cost += await self._server.subscriptions.subscribe(self._frames, request) // 10
            else:
                cost = 1 if isinstance(request, requests.WebOrderRequest) else cost
                await self._execute(request, received_s)
        except WebRequestError as error:
            self._send_error(error, requests.read_echo(text))
        return cost

    def _send_error(self, error: WebRequestError, echo: requests.Echo) -> None:
        retry = isinstance(error, ExchangeUnreachableError)
        self._frames.put(encode_web_message("Error", text=str(error), retry=retry, echo=echo))

    async def _execute(self, request: requests.WebUserRequest, received_s: float) -> None:
        logins, trading = self._server.logins, self._trading
        if logins is None:
            raise WebRequestError("trading is not turned on at this site")
        if isinstance(request, requests.WebLogin):
            if trading is not None:
                user = trading.session.user
                raise WebRequestError(f"this connection is already logged in as {user}")
            trading = WebTradingSession(logins, request, self._frames)
            self.http.handler_bytes = trading.held_bytes
            await trading.open(self.http.source)
            self._set_trading(trading)
            self._start_task(self._run_session(trading))
        elif trading is None:
            raise WebRequestError("log in first")
        elif isinstance(request, requests.WebLogout):
            await asyncio.shield(logins.revoke(trading.grant))
            logout = self._start_task(self._log_out_everywhere(trading, request.echo))
            await asyncio.shield(logout)
        elif isinstance(request, requests.WebHistory):
            if self._paging is not None and not self._paging.done():
                raise WebRequestError("wait for the answer to the last History request")
            self._paging = self._start_task(self._send_page(trading, request))
        else:
            await trading.execute(request, received_s)

    async def _send_page(self, trading: WebTradingSession, request: requests.WebHistory) -> None:
        """Answers in the background, so that the connection's orders do not wait for a page."""
        assert self._server.pages is not None
        try:
            await self._frames.wait_for_room()
            page = await self._server.pages.answer(trading, request, self.http)
            if self._trading is not trading:
                raise WebRequestError("the login has ended")
            self._frames.put(page)
        except WebRequestError as error:
            self._send_error(error, request.echo)

    def _set_trading(self, trading: WebTradingSession | None) -> None:
        self._trading = trading
        self._server.limit.protect(self.http, trading is not None)
        if trading is None:
            self.http.identify(self._server.visitors, None)
        else:
            self.http.identify(self._server.users, trading.session.user)

    async def _run_session(self, trading: WebTradingSession) -> None:
        reason = await trading.run()
        await self._log_out(trading, reason)

    async def _log_out_everywhere(self, trading: WebTradingSession, echo: object) -> None:
        """Ends the login on every connection that uses its token, and on this one last."""
        if others := [
            other._start_task(other._log_out(other._trading, "logged out on another connection"))
            for other in self._server.connections
            if other is not self and other._trading and other._trading.grant is trading.grant
        ]:
            await asyncio.wait(others)
        await self._log_out(trading, "logged out", echo)

    async def _log_out(self, trading: WebTradingSession, reason: str, echo: object = None) -> None:
        if self._trading is trading:
            self._set_trading(None)
            await trading.close()
            self._frames.put(encode_web_message("LoggedOut", text=reason, echo=echo))
