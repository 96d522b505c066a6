"""The admin interface's routes."""

import hmac
import logging
import re
from collections.abc import Callable
from http import HTTPStatus
from typing import Protocol
from urllib.parse import parse_qsl, unquote

from bursa_server.admin import metrics, moments, views
from bursa_server.admin.actions import Operator
from bursa_server.admin.http import HttpError, HttpRequest, HttpResponse, json_response
from bursa_server.engine.engine import Engine
from bursa_server.errors import InputError
from bursa_server.market.inputs.values import LAST_DATE, OperatorError
from bursa_server.reading import lines
from bursa_server.runtime.clock import GuardedClock, SimulatedClock, format_time, parse_time
from bursa_server.runtime.health import Health, Incident, ServerState

log = logging.getLogger("bursa.http")


class AdminContext(Protocol):
    """What the routes need of the server around them."""

    def engine(self) -> Engine | None:
        """None while the server can take neither orders nor actions."""

    def condition(self) -> Health: ...
    def mishaps(self) -> list[Incident]: ...

    async def resume(self) -> None: ...

    def readings(self) -> list[metrics.MetricValue]: ...
    def connected_users(self) -> set[str]: ...
    def operated(self) -> None: ...
    async def catch_up(self, instant: int) -> None: ...


class AdminRoutes:
    def __init__(self, venue: AdminContext, token: str) -> None:
        self._venue = venue
        self._credentials = f"Bearer {token}".encode()
        self._operator = Operator()

    async def public(self, request: HttpRequest) -> HttpResponse:
        """What needs no token: it names no user, account or price."""
        path = request.target.partition("?")[0]
        engine = self._venue.engine()
        if path == "/metrics":
            mishaps = [] if engine is None else self._venue.mishaps()
            body = metrics.render(engine, self._venue.readings(), mishaps)
            return HttpResponse(HTTPStatus.OK, metrics.CONTENT_TYPE, body)
        if path == "/health":
            state, text = self._venue.condition()
            if engine is not None and state is not ServerState.PAUSED:
                return json_response({"status": text})
            return json_response({"status": text, "state": state}, HTTPStatus.SERVICE_UNAVAILABLE)
        raise HttpError(HTTPStatus.NOT_FOUND, "no such route")

    async def private(self, request: HttpRequest) -> HttpResponse:
        if not request.target.startswith("/v1/"):
            return await self.public(request)
        if not hmac.compare_digest(request.headers.get(b"authorization", b""), self._credentials):
            log.warning("admin request without the right token")
            raise HttpError(HTTPStatus.UNAUTHORIZED, "send the token in admin.token as a Bearer")
        engine = self._venue.engine()
        if engine is None:
            raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, self._venue.condition().text)
        name = unquote(request.target.partition("?")[0].removeprefix("/v1/"))
        try:
            return json_response(await self._answer(engine, request, name))
        except InputError as error:
            raise HttpError(HTTPStatus.BAD_REQUEST, str(error)) from None
        except OperatorError as error:
            raise HttpError(HTTPStatus.CONFLICT, str(error)) from None

    async def _answer(self, engine: Engine, request: HttpRequest, name: str) -> object:
        if request.method == "POST":
            # What follows may be long, and nobody is to wait through two such commands in a row.
            await engine.durable()
        if request.method == "POST" and name == "actions":
            try:
                return await self._operator.apply(engine, await request.body())
            finally:
                self._venue.operated()
        if request.method == "POST" and name == "clock":
            return await self._move_clock(engine, await request.body())
        if request.method == "POST" and name == "resume":
            await self._venue.resume()
            return {"time": _local(engine, engine.now)}
        query = dict(parse_qsl(request.target.partition("?")[2]))
        view = self._view(engine, name, query) if request.method == "GET" else None
        if view is None:
            raise HttpError(HTTPStatus.NOT_FOUND, "no such route")
        return await engine.read(view)

    def _view(
        self, engine: Engine, name: str, query: dict[str, str]
    ) -> Callable[[], object] | None:
        market = engine.market
        if name.startswith("book/"):
            top = query.get("top", "0")
            if not re.fullmatch(r"[0-9]{1,9}", top):
                raise InputError("top: expected a number of orders")
            return lambda: views.book(market, name.removeprefix("book/"), int(top) or None)
        if name.startswith("inputs/"):
            return lambda: views.inputs(market, name.removeprefix("inputs/"))
        return {
            "status": lambda: views.status(market, _time(engine), self._venue.mishaps()),
            "series": lambda: views.series(market),
            "products": lambda: views.products(market),
            "users": lambda: views.users(market, self._venue.connected_users()),
            "accounts": lambda: views.accounts(market),
            "positions": lambda: views.positions(market),
            "settlements": lambda: views.settlements(market),
        }.get(name)

    async def _move_clock(self, engine: Engine, body: bytes) -> object:
        to = lines.parse_line(body.decode(errors="replace")).get("to") if len(body) < 256 else None
        if not isinstance(to, str):
            raise InputError('send the time as {"to": "2008-04-14T16:30"}')
        if engine.is_paused:
            raise OperatorError("the server is paused: resume it first")
        if to == "now" and isinstance(engine.clock, GuardedClock):
            return await self._follow_host(engine, engine.clock)
        now = engine.advance()
        instant = moments.resolve(engine.market, to)
        if not isinstance(engine.clock, SimulatedClock):
            raise OperatorError("the server is on the real clock: start it with --clock to move it")
        if instant < now:
            raise OperatorError(f"the clock only moves forward, from {_local(engine, engine.now)}")
        log.info("moving the clock", extra={"to": _local(engine, instant)})
        await self._venue.catch_up(instant)
        engine.clock.move_to(max(instant, engine.now))
        return {"time": _local(engine, instant)}

    async def _follow_host(self, engine: Engine, clock: GuardedClock) -> object:
        instant = clock.host()[0]
        if instant > parse_time(str(LAST_DATE)):
            raise OperatorError(f"the host's clock is past {LAST_DATE}")
        log.info("following the host's clock", extra={"to": _local(engine, instant)})
        await self._venue.catch_up(instant)
        clock.follow_host()
        return {"time": _local(engine, engine.advance())}


def _time(engine: Engine) -> int:
    return engine.now if engine.is_paused else max(engine.clock.now(), engine.now)


def _local(engine: Engine, instant: int) -> str:
    return format_time(instant, engine.market.timezone)
