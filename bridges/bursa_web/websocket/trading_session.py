"""One WebSocket client's login. It passes requests to the exchange, and reports to the client.

See websocket.md#trading.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine, Mapping, Sequence
from decimal import Decimal
from typing import Any, Final, cast

from msgspec import structs

from bursa_bridge.logins import HELD_REPORT_BYTES
from bursa_client import Book, BursaClientError, Pending, Session, Terms, bridging
from bursa_protocol import Report, reports
from bursa_protocol.faults import BridgeFault
from bursa_web.websocket import requests
from bursa_web.websocket.encoding import encode_message, encode_web_message, to_json_object
from bursa_web.websocket.frames import WebFrames
from bursa_web.websocket.grants import LoginGrant
from bursa_web.websocket.logins import WebLoginManager
from bursa_web.websocket.requests import ExchangeUnreachableError, WebRequestError

# The most reports that may wait for a slow client, or be replayed from a bookmark.
MAX_BACKLOG: Final = 50_000
MAX_UNANSWERED: Final = 1000
# A `Portfolio` message lists at most this many orders, and at most this many holdings.
MAX_LISTED: Final = 200
# An order that cannot be sent within this time is rejected, because nobody wants a click to take
# effect much later. It is also the timeout of a query or a `CancelAll`.
MAX_DELAY_S: Final = 5
# Requests wait for the exchange during this first part of an outage, and are refused at once after
# it. The session reconnects at each change of trading day, which should not look like an outage.
_RECONNECT_WAIT_S: Final = 1
_EARLIER_LOGIN_POLL_S: Final = 0.05
# A large portfolio is sent less often. The pause after one is this many times as long as it took.
_PORTFOLIO_PAUSE_FACTOR: Final = 50
_QUERY_ANSWERS: Final = (
    reports.OpenOrder,
    reports.Position,
    reports.Balance,
    reports.LastId,
    reports.Product,
    reports.Allowance,
    reports.Fees,
    reports.Done,
)
# The session's method for each request about an existing order. Its arguments have the same names
# as the request's fields.
_SESSION_METHODS: Final[dict[type, Callable[..., Pending[Any]]]] = {
    requests.WebAmend: Session.amend,
    requests.WebCancel: Session.cancel,
    requests.WebSuspend: Session.suspend,
    requests.WebResume: Session.resume,
}


def server_time() -> int:
    """Returns the real time in milliseconds, by which a request's `deadline` is judged."""
    return time.time_ns() // 1_000_000


class WebTradingSession:
    """Connects one WebSocket to one session of the client library.

    Call `open` first, then keep `run` running while requests go to `execute`, and finally `close`.
    """

    def __init__(
        self, logins: WebLoginManager, login: requests.WebLogin, frames: WebFrames
    ) -> None:
        self.session: Session
        self.grant: LoginGrant
        self._logins = logins
        self._login = login
        self._frames = frames
        self._is_open = asyncio.Event()
        self._has_session = self._is_closed = False
        # The `echo` of each unanswered request, by the id that the session gave the request.
        self._echoes: dict[int, requests.Echo] = {}
        self._last_portfolio = b""
        # Whether the session has passed on a report that is not in the send queue yet.
        self._is_forwarding = False
        self._next_portfolio_s = 0.0
        # The number of results of a query that wait to be sent.
        self._unsent_results = 0
        # Whether a request has timed out, and the exchange has not answered everything since.
        self._is_overdue = False
        # The time until which requests wait in the present outage, or None outside one.
        self._wait_until_s: float | None = None
        self._now_s = asyncio.get_running_loop().time

    async def open(self, source: str) -> None:
        """Logs in and sends `LoggedIn`. Raises `WebRequestError` if the login fails."""
        login = self._login
        self.grant, bookmark = await self._logins.open(
            login,
            source,
            faults={BridgeFault.DISCONNECT: lambda _: self._frames.connection.abort()},
            on_created=self._on_created,
            observe=login.observe,
            portfolio=login.portfolio,
            on_report=self._on_report,
            max_backlog=MAX_BACKLOG,
            max_delay_s=MAX_DELAY_S,
        )
        if not login.observe:
            self._logins.trading_sessions.add(self.session)
        user, token = self.session.user, self.grant.token
        self._send_message("LoggedIn", user=user, token=token, bookmark=bookmark, echo=login.echo)
        self._is_open.set()

    def _on_created(self, session: Session) -> None:
        self.session, self._has_session = session, True

    async def run(self) -> str:
        """Sends `Synced` after the earlier reports. Returns the reason when the session ends."""
        try:
            if self._login.guest and not self._login.observe:
                # If the accounts could not be reset, any open orders are the previous visitor's.
                await self.session.cancel_all()
            await self.session.sync()
            while self._has_other_login():
                await asyncio.sleep(_EARLIER_LOGIN_POLL_S)
                await self.session.sync()
            self._send_message("Synced")
            # This waits for ever, and raises the error that ends the session.
            await self.session.wait_for(lambda: False)
        except Exception as error:
            return str(error)
        raise AssertionError

    async def close(self) -> None:
        """Logs out of the exchange. The login's token stays valid."""
        self._is_closed = True
        try:
            await bridging.close_session(self.session)
        finally:
            # A guest user must not be lent again while this session could still see its reports.
            self._logins.release(self.grant)
            self._logins.trading_sessions.discard(self.session)

    async def execute(
        self,
        request: requests.WebOrderRequest | requests.WebCancelAll | requests.WebQuery,
        received_s: float,
    ) -> None:
        """Sends a request that was read at `received_s` to the exchange.

        It waits for the answer to a query or a `CancelAll`, but not for the answer to a request
        about one order. Raises `WebRequestError` if the request is refused.
        """
        if self._login.observe and not isinstance(request, requests.WebQuery):
            raise WebRequestError("this login only observes")
        await self._wait_for_exchange()
        can_trade = isinstance(
            request, requests.WebNewOrder | requests.WebAmend | requests.WebResume
        )
        if can_trade and self._now_s() - received_s > MAX_DELAY_S:
            text = f"the request waited for over {MAX_DELAY_S} seconds, so it was not sent"
            raise ExchangeUnreachableError(text)
        deadline = getattr(request, "deadline", None)
        if deadline is not None and server_time() > deadline:
            raise ExchangeUnreachableError("the request arrived too late, so it was not sent")
        try:
            if isinstance(request, requests.WebCancelAll | requests.WebQuery):
                await self._execute_and_answer(request)
            else:
                self._echoes[self._submit(request).id] = request.echo
        except TimeoutError:
            self._is_overdue = True
            text = "the exchange has not answered, but it may still execute the request"
            raise WebRequestError(text) from None
        except (BursaClientError, ValueError, TypeError, OverflowError) as error:
            raise WebRequestError(str(error)) from None

    def refresh(self, books: Mapping[str, Book]) -> None:
        """Notes the end of an outage, and sends `Portfolio` at the client's turn if it changed."""
        self._is_exchange_ready()
        is_due = self._now_s() >= self._next_portfolio_s
        if is_due and self.session.portfolio.known and self._frames.has_room:
            self._next_portfolio_s = float("inf")
            connection = self._frames.connection
            connection.scheduler.call_soon(connection.client, lambda: self._send_portfolio(books))

    def resume_at(self) -> str | None:
        """Returns the bookmark after everything that the client has been sent, if that is known."""
        return None if self._is_forwarding else self.session.bookmark

    def held_bytes(self) -> int:
        """Returns an estimate of the memory that this login's reports and orders take."""
        if not self._has_session:
            return 0
        held = bridging.waiting_reports(self.session) + bridging.tracked_orders(self.session)
        return (held + self._unsent_results) * HELD_REPORT_BYTES

    def _is_exchange_ready(self) -> bool:
        """Returns whether the exchange can take a request, which also ends any outage."""
        unanswered = self.session.unanswered
        self._is_overdue &= unanswered > 0
        if not self.session.connected or self._is_overdue or unanswered >= MAX_UNANSWERED:
            return False
        self._wait_until_s = None
        return True

    async def _wait_for_exchange(self) -> None:
        if self._is_exchange_ready():
            return
        self._wait_until_s = self._wait_until_s or self._now_s() + _RECONNECT_WAIT_S
        try:
            async with asyncio.timeout_at(self._wait_until_s):
                await self.session.wait_for(self._is_exchange_ready)
        except (TimeoutError, BursaClientError):
            text = "the exchange cannot be reached, so the request was not sent"
            raise ExchangeUnreachableError(text) from None

    def _send_portfolio(self, books: Mapping[str, Book]) -> None:
        def mark_of(symbol: str) -> Decimal | None:
            return books[symbol].mark if symbol in books else None

        if self._is_closed:
            return
        started_s = self._now_s()
        summary = bridging.summarize(self.session.portfolio, mark_of, MAX_LISTED)
        latest = encode_web_message(
            "Portfolio",
            profit=summary.profit,
            holdings=[holding._asdict() for holding in summary.holdings],
            orders=list(map(to_json_object, summary.orders)),
            order_count=bridging.tracked_orders(self.session),
        )
        self._next_portfolio_s = started_s + (self._now_s() - started_s) * _PORTFOLIO_PAUSE_FACTOR
        if latest != self._last_portfolio:
            self._last_portfolio = latest
            self._frames.put(latest)

    def _has_other_login(self) -> bool:
        """Returns whether this login may trade, and the same user has another one that may.

        `Synced` must wait until there is none. An earlier login that is still reconnecting could
        yet send its orders, and replace this one.
        """
        users = [session.user for session in self._logins.trading_sessions]
        return not self._login.observe and users.count(self.session.user) > 1

    def _submit(self, request: requests.WebOrderRequest) -> Pending[Any]:
        fields = structs.asdict(request)
        del fields["echo"]
        fields.pop("deadline", None)
        if isinstance(request, requests.WebNewOrder):
            order = [fields.pop(name) for name in ("symbol", "side", "qty", "price")]
            return self.session.order(*order, **cast(Terms, fields))
        fields["order"] = int(request.order)
        return _SESSION_METHODS[type(request)](self.session, **fields)

    async def _execute_and_answer(self, request: requests.WebCancelAll | requests.WebQuery) -> None:
        session = self.session
        items: Sequence[Report] = ()
        async with asyncio.timeout(MAX_DELAY_S):
            if isinstance(request, requests.WebCancelAll):
                count = await session.cancel_all(request.symbol, account=request.account)
                # This makes `Done` reach the client after the `Cancelled` reports.
                await session.sync()
            elif request.topic == "balances":
                count = len(items := await session.balances())
            elif request.topic == "fees":
                count = len(items := await bridging.fees(session, request.symbol))
            elif request.topic == "orders":
                count = len(items := await session.open_orders(request.symbol))
            else:
                closed = request.topic == "all_positions"
                count = len(items := await session.positions(request.symbol, closed=closed))
        self._unsent_results = len(items)
        for item in items:
            await self._frames.wait_for_room()
            self._frames.put(encode_message(item, echo=request.echo))
        self._unsent_results = 0
        self._send_message("Done", count=count, echo=request.echo)

    def _on_report(self, report: Report) -> Coroutine[Any, Any, None] | None:
        is_refusal = isinstance(report, reports.Rejected | reports.Duplicate)
        # `_execute_and_answer` sends the answers to the client's queries. The client library also
        # makes queries of its own, whose answers the client must not see.
        if isinstance(report, _QUERY_ANSWERS) or (is_refusal and not getattr(report, "symbol", "")):
            return None
        self._is_forwarding = True
        return self._forward_report(report)

    async def _forward_report(self, report: Report) -> None:
        await self._is_open.wait()
        # A drop copy also receives the answers to other users, whose request ids may equal ours.
        is_own = getattr(report, "user", "") == self.session.user
        echo = self._echoes.pop(getattr(report, "id", 0), None) if is_own else None
        self._frames.put(encode_message(report, bookmark=self.session.bookmark, echo=echo))
        self._is_forwarding = False
        await self._frames.wait_for_room()

    def _send_message(self, kind: str, **fields: object) -> None:
        self._frames.put(encode_web_message(kind, **fields))
