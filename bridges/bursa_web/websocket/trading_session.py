"""One WebSocket client's login. It passes requests to the exchange, and reports to the client.

See websocket.md#trading.
"""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Final, cast

from msgspec import structs

from bursa_client import Book, BursaClientError, Holding, Pending, Portfolio, Session, Terms
from bursa_protocol import Report, reports
from bursa_web.websocket import requests
from bursa_web.websocket.encoding import encode_message, encode_web_message, to_json_object
from bursa_web.websocket.logins import LoginGrant, WebLoginManager
from bursa_web.websocket.requests import ExchangeUnreachableError, WebRequestError
from bursa_web.websocket.send_queue import WebSendQueue

# The most reports that may wait for a slow client, or be replayed from a bookmark.
MAX_BACKLOG: Final = 50_000
MAX_UNANSWERED: Final = 1000
# A `Portfolio` message lists at most this many orders, and at most this many holdings.
MAX_LISTED: Final = 200
# An order that cannot be sent within this time is rejected, because nobody wants a click to take
# effect much later. It is also the timeout of a query or a `CancelAll`.
MAX_DELAY_S: Final = 5
# A request waits this long for the session to reconnect. The session reconnects at every change of
# trading day, and that should not look like an outage.
_RECONNECT_WAIT_S: Final = 1
_EARLIER_LOGIN_POLL_S: Final = 0.05
# A large portfolio is sent less often. One refresh is skipped for every this many orders or
# holdings.
_ORDERS_PER_SKIPPED_REFRESH: Final = 1000
_HOLDINGS_PER_SKIPPED_REFRESH: Final = 10
_QUERY_ANSWERS: Final = (
    reports.OpenOrder,
    reports.Position,
    reports.Balance,
    reports.LastId,
    reports.Product,
    reports.Allowance,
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


class WebTradingSession:
    """Connects one WebSocket to one session of the client library.

    Call `open` first, then keep `run` running while requests go to `execute`, and finally `close`.
    """

    def __init__(
        self, logins: WebLoginManager, login: requests.WebLogin, queue: WebSendQueue
    ) -> None:
        self.session: Session
        self.grant: LoginGrant
        self._logins = logins
        self._login = login
        self._queue = queue
        self._is_open = asyncio.Event()
        # The `echo` of each unanswered request, by the id that the session gave the request.
        self._echoes: dict[int, requests.Echo] = {}
        self._last_portfolio = b""
        self._refreshes_to_skip = 0

    async def open(self, source: str) -> None:
        """Logs in and sends `LoggedIn`. Raises `WebRequestError` if the login fails."""
        login = self._login
        self.session, self.grant = await self._logins.open(
            login,
            source,
            bookmark=login.bookmark,
            observe=login.observe,
            portfolio=login.portfolio,
            on_report=self._forward_report,
            max_backlog=MAX_BACKLOG,
            max_delay_s=MAX_DELAY_S,
        )
        if not login.observe:
            self._logins.trading_sessions.add(self.session)
        user, token, bookmark = self.session.user, self.grant.token, self.session.bookmark
        self._send_message("LoggedIn", user=user, token=token, bookmark=bookmark, echo=login.echo)
        self._is_open.set()

    async def run(self) -> str:
        """Sends `Synced` after the earlier reports. Returns the reason when the session ends."""
        try:
            if self._login.guest and not self._login.observe:
                # A guest user's open orders belong to the previous visitor.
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
        self._logins.release(self.grant)
        try:
            with suppress(BursaClientError):
                await self.session.close()
        finally:
            self._logins.trading_sessions.discard(self.session)

    async def execute(
        self, request: requests.WebOrderRequest | requests.WebCancelAll | requests.WebQuery
    ) -> None:
        """Sends a request to the exchange, or raises `WebRequestError`.

        It waits for the answer to a query or a `CancelAll`, but not for the answer to a request
        about one order.
        """
        if self._login.observe and not isinstance(request, requests.WebQuery):
            raise WebRequestError("this login only observes")
        session = self.session
        try:
            async with asyncio.timeout(_RECONNECT_WAIT_S):
                await session.wait_for(lambda: session.connected)
                if len(self._echoes) >= MAX_UNANSWERED:
                    await session.sync()
        except (TimeoutError, BursaClientError):
            text = "the exchange cannot be reached, so the request was not sent"
            raise ExchangeUnreachableError(text) from None
        try:
            if isinstance(request, requests.WebCancelAll | requests.WebQuery):
                await self._execute_and_answer(request)
            else:
                self._echoes[self._submit(request).id] = request.echo
        except TimeoutError:
            text = "the exchange has not answered, but it may still execute the request"
            raise WebRequestError(text) from None
        except (BursaClientError, ValueError, TypeError, OverflowError) as error:
            raise WebRequestError(str(error)) from None

    def send_portfolio(self, books: Mapping[str, Book]) -> None:
        """Sends `Portfolio` if it has changed. A large portfolio is checked less often."""
        portfolio = self.session.portfolio
        self._refreshes_to_skip -= 1
        if self._refreshes_to_skip > 0 or not portfolio.known or not self._queue.has_room:
            return
        orders, holdings = portfolio.orders(), portfolio.holdings()
        self._refreshes_to_skip = (
            len(orders) // _ORDERS_PER_SKIPPED_REFRESH
            + len(holdings) // _HOLDINGS_PER_SKIPPED_REFRESH
        )
        latest = encode_web_message(
            "Portfolio",
            profit=portfolio.profit({symbol: book.mark for symbol, book in books.items()}),
            holdings=[_revalue(portfolio, holding, books) for holding in holdings[:MAX_LISTED]],
            orders=list(map(to_json_object, orders[-MAX_LISTED:])),
            order_count=len(orders),
        )
        if latest != self._last_portfolio:
            self._last_portfolio = latest
            self._queue.put(latest)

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
            else:
                query = session.open_orders if request.topic == "orders" else session.positions
                count = len(items := await query(request.symbol))
        for item in items:
            await self._queue.wait_for_room()
            self._queue.put(encode_message(item, echo=request.echo))
        self._send_message("Done", count=count, echo=request.echo)

    async def _forward_report(self, report: Report) -> None:
        await self._is_open.wait()
        is_refusal = isinstance(report, reports.Rejected | reports.Duplicate)
        # `_execute_and_answer` sends the answers to the client's queries. The client library also
        # makes queries of its own, whose answers the client must not see.
        if isinstance(report, _QUERY_ANSWERS) or (is_refusal and not getattr(report, "symbol", "")):
            return
        # A drop copy also receives the answers to other users, whose request ids may equal ours.
        is_own = getattr(report, "user", "") == self.session.user
        echo = self._echoes.pop(getattr(report, "id", 0), None) if is_own else None
        self._queue.put(encode_message(report, bookmark=self.session.bookmark, echo=echo))
        await self._queue.wait_for_room()

    def _send_message(self, kind: str, **fields: object) -> None:
        self._queue.put(encode_web_message(kind, **fields))


def _revalue(portfolio: Portfolio, holding: Holding, books: Mapping[str, Book]) -> dict[str, Any]:
    """Returns a holding's fields at the feed's mark price, not that of the user's last report."""
    book = books.get(holding.symbol)
    if book is not None and book.mark is not None:
        account, marks = holding.account, {holding.symbol: book.mark}
        change = portfolio.profit(marks, account=account) - portfolio.profit(account=account)
        holding = holding._replace(mark=book.mark, unsettled=holding.unsettled + change)
    return holding._asdict()
