"""The connections of the JSON interface, and one's life from its handshake to its end."""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Final

from aiohttp import WSCloseCode, WSMsgType, web

from bursa_protocol.message import format_utc_time
from bursa_web.watcher import Watcher
from bursa_web.websocket import forms, requests
from bursa_web.websocket.logins import Logins
from bursa_web.websocket.outbox import Outbox
from bursa_web.websocket.requests import RefusedError
from bursa_web.websocket.subscriptions import Subscriptions
from bursa_web.websocket.trader import Trader

MAX_PER_SOURCE: Final = 100
REQUESTS_PER_SECOND: Final = 1000
# In requests: what anything but an order's request counts as. A picture adds its messages.
_HEAVY: Final = 100
_PING_S: Final = 20


class Connections:
    """Without `logins` there is only the feed."""

    def __init__(self, watcher: Watcher, logins: Logins | None, limit: int) -> None:
        self.watcher = watcher
        self.logins = logins
        self.subscriptions = Subscriptions(watcher)
        self.open: set[_Connection] = set()
        self._limit = limit
        self._farewells: set[asyncio.Task[None]] = set()

    async def serve(
        self, request: web.Request, source: str, on_sent: Callable[[], object]
    ) -> web.StreamResponse:
        text = ""
        if len(self.open) >= self._limit:
            text = f"the limit of {self._limit} WebSockets has been reached"
        elif sum(each.source == source for each in self.open) >= MAX_PER_SOURCE:
            text = f"{source} has its limit of {MAX_PER_SOURCE} WebSockets"
        if text:
            raise web.HTTPServiceUnavailable(text=text, headers={"Retry-After": "5"})
        socket = web.WebSocketResponse(
            heartbeat=_PING_S, max_msg_size=requests.MAX_BYTES, compress=False
        )
        connection = _Connection(self, socket, source, on_sent)
        self.open.add(connection)
        try:
            await socket.prepare(request)
            await connection.run()
        finally:
            # The handler is cancelled when its client goes, and logging out must not be.
            task = asyncio.create_task(self._see_off(connection))
            self._farewells.add(task)
            task.add_done_callback(self._farewells.discard)
        return socket

    def advance(self, is_heartbeat: bool) -> None:
        """Called at each frame of the site."""
        self.subscriptions.send_depths()
        for connection in self.open:
            connection.advance(is_heartbeat)

    async def finish(self) -> None:
        await asyncio.gather(*self._farewells)

    async def _see_off(self, connection: "_Connection") -> None:
        try:
            await connection.end()
        finally:
            self.open.discard(connection)


class _Connection:
    def __init__(
        self,
        shared: Connections,
        socket: web.WebSocketResponse,
        source: str,
        on_sent: Callable[[], object],
    ) -> None:
        self.source = source
        self._shared = shared
        self._socket = socket
        self._on_sent = on_sent
        self._outbox = Outbox()
        self._trader: Trader | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._status: object = None
        # When the requests so far will have been paid for.
        self._busy_until_s = 0.0

    async def run(self) -> None:
        self.advance(is_heartbeat=True)
        self._start(self._write())
        async for frame in self._socket:
            if frame.type is WSMsgType.TEXT:
                await self._take(frame.data)
            elif frame.type is WSMsgType.BINARY:
                await self._socket.close(code=WSCloseCode.UNSUPPORTED_DATA, message=b"send text")

    async def end(self) -> None:
        self._outbox.abandon()
        self._shared.subscriptions.cancel(self._outbox)
        if self._trader is not None:
            await self._log_out(self._trader, "")
        for task in self._tasks:
            task.cancel()

    def advance(self, is_heartbeat: bool) -> None:
        watcher, trader = self._shared.watcher, self._trader
        gateway = trader and ("connected" if trader.session.connected else "reconnecting")
        if (watcher.state, gateway) != self._status or (is_heartbeat and self._outbox.has_room):
            self._status = (watcher.state, gateway)
            time = format_utc_time(watcher.time) if watcher.time else None
            self._outbox.put(forms.own("Status", time=time, feed=watcher.state, gateway=gateway))
        if trader is not None:
            trader.send_portfolio(watcher.books)

    def _start(self, job: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(job)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _write(self) -> None:
        with suppress(ConnectionError):
            while (frame := await self._outbox.frame()) is not None:
                await self._socket.send_str(frame)
                self._on_sent()
            await self._socket.close(code=WSCloseCode.POLICY_VIOLATION, message=b"too slow")

    async def _take(self, text: str) -> None:
        cost = _HEAVY
        try:
            cost = await self._carry_out(requests.decode(text))
        except RefusedError as error:
            retry, echo = isinstance(error, requests.UnreachableError), requests.echo_in(text)
            self._outbox.put(forms.own("Error", text=str(error), retry=retry, echo=echo))
        # A second's worth may come at once. After that the socket is left unread.
        now_s = asyncio.get_running_loop().time()
        self._busy_until_s = max(self._busy_until_s, now_s) + cost / REQUESTS_PER_SECOND
        await asyncio.sleep(max(self._busy_until_s - now_s - 1, 0))

    async def _carry_out(self, request: requests.Request) -> int:
        """Returns what it cost."""
        logins, trader = self._shared.logins, self._trader
        if isinstance(request, requests.Subscribe):
            return _HEAVY + self._shared.subscriptions.subscribe(self._outbox, request) // 10
        if logins is None:
            raise RefusedError("trading is not turned on at this site")
        if isinstance(request, requests.Login):
            if trader is not None:
                raise RefusedError(f"this connection is already logged in as {trader.session.user}")
            trader = Trader(logins, request, self._outbox)
            await trader.open(self.source)
            self._trader = trader
            self._start(self._keep(trader))
        elif trader is None:
            raise RefusedError("log in first")
        elif isinstance(request, requests.Logout):
            logins.revoke(trader.grant)
            await asyncio.shield(self._start(self._log_out(trader, "logged out", request.echo)))
        else:
            await trader.carry_out(request)
        return 1 if isinstance(request, requests.OrderRequest) else _HEAVY

    async def _keep(self, trader: Trader) -> None:
        await self._log_out(trader, await trader.run())

    async def _log_out(self, trader: Trader, why: str, echo: object = None) -> None:
        if self._trader is trader:
            self._trader = None
            await trader.close()
            self._outbox.put(forms.own("LoggedOut", text=why, echo=echo))
