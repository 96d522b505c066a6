"""Authenticates admin requests and dispatches them to actions, views and the clock.

See admin-api.md.
"""

import asyncio
import datetime as dt
import hmac
import logging
import re
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from http import HTTPStatus
from itertools import islice
from typing import Final, Protocol
from urllib.parse import parse_qsl, unquote

from bursa_protocol import SettlementRecord
from bursa_server.admin import clock_times, metrics, surveillance, views
from bursa_server.admin.actions import ActionRunner
from bursa_server.admin.http import (
    HttpError,
    HttpRequest,
    HttpResponse,
    json_array_response,
    json_response,
)
from bursa_server.admin.margin_review import MarginReview
from bursa_server.engine.engine import Engine
from bursa_server.errors import InputError
from bursa_server.market.inputs.actions import Action
from bursa_server.market.inputs.values import LAST_DATE, OperatorError
from bursa_server.reading import lines
from bursa_server.runtime.clock import GuardedClock, SimulatedClock, format_time, parse_time
from bursa_server.runtime.health import Health, Incident, ServerState

_WRONG_TOKEN: Final = (
    "the admin token is missing or wrong: send the contents of the file admin.token in the header "
    "'Authorization: Bearer TOKEN'"
)

_ROWS_PER_SLICE: Final = 1000
# The query parameters of each route that has any, by the start of the route.
_PARAMETERS: Final = {
    "GET book/": ("top",),
    "GET positions": ("closed",),
    "GET settlements": ("date", "from", "to"),
    "POST actions": ("reason",),
    "POST settings": ("reason", "fingerprint"),
}

log = logging.getLogger("bursa.http")


class AdminContext(Protocol):
    """The parts of the server that the routes use."""

    def engine(self) -> Engine | None:
        """Returns the engine, or None while the server accepts neither orders nor actions."""

    def health(self) -> Health:
        """Returns the state that `/health` reports."""

    def incidents(self) -> list[Incident]:
        """Returns the server's own faults, such as a full disk, for `status` to list."""

    async def resume(self) -> None:
        """Ends a pause. Raises OperatorError if the server is not paused."""

    def metric_values(self) -> list[metrics.MetricValue]:
        """Returns the metrics of everything but the engine."""

    def connected_users(self) -> set[str]:
        """Returns the names of the users that are logged in."""

    def request_counts(self) -> Mapping[str, views.RequestCounts]:
        """Returns the counts of each user who has logged in to trade."""

    async def apply_settings(self, fingerprint: str, reason: str) -> bool:
        """Applies the market's settings in exchange.toml, and returns whether they differed."""

    async def before_operator_action(self, action: Action) -> None:
        """Runs before each action, and can refuse it by raising OperatorError."""

    def after_operator_action(self) -> None:
        """Runs after each list of actions, so that the server can disconnect disabled users."""

    async def catch_up(self, instant: int) -> None:
        """Runs every scheduled step up to `instant`."""

    def settlement_history(self, first: dt.date, last: dt.date) -> Iterator[SettlementRecord]:
        """Yields the prices of these days by date, each followed by its corrections."""

    async def dispatch_to_sandbox(self, request: HttpRequest, route: str) -> object:
        """Serves a route under `/v1/sandbox/`, which `route` gives without that prefix."""


class AdminRoutes:
    """The request handlers for the admin port and the metrics port."""

    def __init__(self, server: AdminContext, token: str) -> None:
        self._server = server
        self._credentials = f"Bearer {token}".encode()
        self._actions = ActionRunner(server.before_operator_action)
        self._shared_review: asyncio.Task[MarginReview] | None = None

    async def handle_monitoring(self, request: HttpRequest) -> HttpResponse:
        """Serves `/metrics` and `/health`.

        They need no token, because they reveal no user, account or price.
        """
        path = request.target.partition("?")[0]
        engine = self._server.engine()
        if path in ("/metrics", "/health"):
            _read_query(request, ())
        if path == "/metrics":
            return HttpResponse(HTTPStatus.OK, metrics.CONTENT_TYPE, [await self._metrics(engine)])
        if path == "/health":
            state, text = self._server.health()
            if engine is not None and state is not ServerState.PAUSED:
                return json_response({"status": text})
            return json_response({"status": text, "state": state}, HTTPStatus.SERVICE_UNAVAILABLE)
        raise HttpError(HTTPStatus.NOT_FOUND, "no such route")

    async def handle_admin(self, request: HttpRequest) -> HttpResponse:
        """Serves every route. Those under `/v1/` need the admin token."""
        if not request.target.startswith("/v1/"):
            return await self.handle_monitoring(request)
        if not hmac.compare_digest(request.headers.get(b"authorization", b""), self._credentials):
            log.warning("admin request without the right token")
            raise HttpError(HTTPStatus.UNAUTHORIZED, _WRONG_TOKEN)
        engine = self._server.engine()
        if engine is None:
            raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, self._server.health().text)
        route = unquote(request.target.partition("?")[0].removeprefix("/v1/"))
        try:
            answer = await self._dispatch(engine, request, route)
        except InputError as error:
            raise HttpError(HTTPStatus.BAD_REQUEST, str(error)) from None
        except OperatorError as error:
            raise HttpError(HTTPStatus.CONFLICT, str(error)) from None
        return answer if isinstance(answer, HttpResponse) else json_response(answer)

    async def _metrics(self, engine: Engine | None) -> bytes:
        if engine is None:
            return metrics.render(self._server.metric_values())
        # Anyone may ask for the metrics, so requests that overlap share one review.
        if self._shared_review is None or self._shared_review.done():
            slices = MarginReview(engine.market).finish_in_slices(_after_other_work)
            self._shared_review = asyncio.create_task(slices)
        review = await asyncio.shield(self._shared_review)
        of_engine = metrics.engine_metrics(engine, self._server.incidents(), review)
        return metrics.render(self._server.metric_values(), of_engine)

    async def _status(self, engine: Engine) -> object:
        market, server = engine.market, self._server
        review = await MarginReview(market).finish_in_slices(engine.read)
        count, trades = await surveillance.doubtful_trades(engine)
        status = await engine.read(
            lambda: views.status(
                market, _market_time(engine), server.incidents(), review, engine.stats
            )
        )
        status.review += trades
        status.doubtful_trades = count
        return status

    async def _dispatch(self, engine: Engine, request: HttpRequest, route: str) -> object:
        name, slash, subject = route.partition("/")
        key = f"{request.method} {name}{slash}"
        query = _read_query(request, _PARAMETERS.get(key, ()))
        reason = lines.take_reason(query)
        if request.method == "POST":
            # An action can take a long time. Waiting for a commit first means that no client has to
            # wait through two long commands in a row.
            await engine.durable()
        if route.startswith("sandbox/"):
            return await self._server.dispatch_to_sandbox(request, subject)
        match key:
            case "POST actions":
                try:
                    return await self._actions.apply(engine, await request.body(), reason)
                finally:
                    self._server.after_operator_action()
            case "POST settings":
                changed = await self._server.apply_settings(query.get("fingerprint", ""), reason)
                self._server.after_operator_action()
                return {"changed": changed}
            case "POST clock":
                return await self._move_clock(engine, await request.body())
            case "POST resume":
                await self._server.resume()
                return {"time": _local_time(engine, engine.now)}
            case "GET status":
                return await self._status(engine)
            case "GET inputs/":
                return await engine.read(lambda: views.inputs(engine.market, subject))
            case _:
                view = self._find_view(engine, key, subject, query)
                return await json_array_response(_read_in_slices(engine, view))

    def _find_view(
        self, engine: Engine, key: str, subject: str, query: dict[str, str]
    ) -> Callable[[], Iterable[object]]:
        """Returns the function that lists a view's rows. Raises HttpError if there is none."""
        market, server = engine.market, self._server
        match key:
            case "GET book/":
                top = query.get("top", "0")
                if not re.fullmatch(r"[0-9]{1,9}", top):
                    raise InputError("top: expected a whole number of orders, or 0 for all")
                return lambda: views.book(market, subject, int(top) or None)
            case "GET settlements" if query:
                first, last = _date_range(query)
                return lambda: views.past_settlements(server.settlement_history(first, last))
            case "GET settlements":
                return lambda: views.settlements(market)
            case "GET positions":
                closed = query.get("closed", "false")
                if closed not in ("true", "false"):
                    raise InputError("closed: expected true or false")
                return lambda: views.positions(market, closed == "true")
            case "GET series":
                return lambda: views.series(market)
            case "GET products":
                return lambda: views.products(market)
            case "GET users":
                return lambda: views.users(market, server.connected_users())
            case "GET accounts":
                return lambda: views.accounts(market)
            case "GET activity":
                counts = server.request_counts
                return lambda: views.activity(market, counts(), engine.clock.steady_s())
            case _:
                raise HttpError(HTTPStatus.NOT_FOUND, "no such route")

    async def _move_clock(self, engine: Engine, body: bytes) -> object:
        to = lines.parse_line(body.decode(errors="replace")).get("to") if len(body) < 256 else None
        if not isinstance(to, str):
            raise InputError('send the time as {"to": "2008-04-14T16:30"}')
        if engine.is_paused:
            raise OperatorError("the server is paused: resume it first")
        if to == "now" and isinstance(engine.clock, GuardedClock):
            return await self._follow_host(engine, engine.clock)
        now = engine.advance()
        instant = clock_times.resolve(engine.market, to)
        if not isinstance(engine.clock, SimulatedClock):
            raise OperatorError(
                "the server is on the real clock, which cannot be moved: to use a simulated clock, "
                "start the server with --clock"
            )
        if instant < now:
            raise OperatorError(
                f"the clock only moves forward, and it is already {_local_time(engine, engine.now)}"
            )
        log.info("moving the clock", extra={"to": _local_time(engine, instant)})
        await self._server.catch_up(instant)
        engine.clock.move_to(max(instant, engine.now))
        return {"time": _local_time(engine, instant)}

    async def _follow_host(self, engine: Engine, clock: GuardedClock) -> object:
        """Accepts a forward jump of the host's clock, and runs the scheduled steps in between."""
        instant = clock.read_host()[0]
        if instant > parse_time(str(LAST_DATE)):
            raise OperatorError(
                f"the host's clock is past {LAST_DATE}, the last supported date: correct it first"
            )
        log.info("following the host's clock", extra={"to": _local_time(engine, instant)})
        await self._server.catch_up(instant)
        clock.follow_host()
        return {"time": _local_time(engine, engine.advance())}


def _read_query(request: HttpRequest, known: tuple[str, ...]) -> dict[str, str]:
    """Returns the query's parameters. An unknown or repeated one is refused, and never ignored."""
    query: dict[str, str] = {}
    for name, value in parse_qsl(request.target.partition("?")[2], keep_blank_values=True):
        if name not in known:
            takes = f"only {', '.join(known)}" if known else "none"
            problem = f"unknown parameter {name[:40]!r}: this route takes {takes}"
            raise HttpError(HTTPStatus.BAD_REQUEST, problem)
        if name in query:
            raise HttpError(HTTPStatus.BAD_REQUEST, f"{name}: it is given twice")
        query[name] = value
    return query


def _date_range(query: dict[str, str]) -> tuple[dt.date, dt.date]:
    """Returns the first and last day that `date`, or else `from` and `to`, select."""
    dates = {}
    for name, text in query.items():
        try:
            dates[name] = dt.date.fromisoformat(text)
        except ValueError:
            raise InputError(f"{name}: expected a date, such as 2008-04-14") from None
    if "date" in dates:
        if len(dates) > 1:
            raise InputError("give date, or from and to, but not both")
        return dates["date"], dates["date"]
    first, last = dates.get("from", dt.date.min), dates.get("to", dt.date.max)
    if first > last:
        raise InputError(f"from: {first} is after to, {last}")
    return first, last


async def _read_in_slices(
    engine: Engine, view: Callable[[], Iterable[object]]
) -> AsyncIterator[list[object]]:
    """Yields the rows of a view in slices, and lets orders be matched between those."""

    def slices() -> Iterator[list[object]]:
        rows = iter(view())
        while True:
            yield [*islice(rows, _ROWS_PER_SLICE)]

    take_slice = slices().__next__
    while rows := await engine.read(take_slice):
        yield rows
        if len(rows) < _ROWS_PER_SLICE:
            return


async def _after_other_work(work: Callable[[], bool]) -> bool:
    await asyncio.sleep(0)
    return work()


def _market_time(engine: Engine) -> int:
    """Returns the current time in the market, which stands still while the server is paused."""
    return engine.now if engine.is_paused else max(engine.clock.now(), engine.now)


def _local_time(engine: Engine, instant: int) -> str:
    return format_time(instant, engine.market.timezone)
