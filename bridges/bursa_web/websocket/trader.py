"""One login: its requests go to a session of the client library, and its reports come back."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Final, cast

from msgspec import structs

from bursa_client import Book, BursaClientError, Holding, Pending, Portfolio, Session, Terms
from bursa_protocol import Report, reports
from bursa_web.websocket import forms, requests
from bursa_web.websocket.logins import Grant, Logins
from bursa_web.websocket.outbox import Outbox
from bursa_web.websocket.requests import RefusedError, UnreachableError

MAX_BACKLOG: Final = 50_000
MAX_UNANSWERED: Final = 1000
# Of a portfolio's orders, and of its holdings.
MAX_LISTED: Final = 200
# Nobody wants a click to be carried out long after.
MAX_DELAY_S: Final = 5
# The connection to the exchange is made anew at each change of day, which is no outage.
_RECONNECTION_S: Final = 1
_RIVAL_POLL_S: Final = 0.05
_ORDERS_PER_FRAME: Final = 1000
_OF_QUERIES: Final = (
    reports.OpenOrder,
    reports.Position,
    reports.Balance,
    reports.LastId,
    reports.Product,
    reports.Allowance,
    reports.Done,
)


class Trader:
    def __init__(self, logins: Logins, login: requests.Login, outbox: Outbox) -> None:
        self.session: Session
        self.grant: Grant
        self._logins = logins
        self._login = login
        self._outbox = outbox
        self._is_open = asyncio.Event()
        self._echoes: dict[int, requests.Echo] = {}
        self._portfolio = b""
        self._frames_to_skip = 0

    async def open(self, source: str) -> None:
        login = self._login
        self.session, self.grant = await self._logins.open(
            login,
            source,
            bookmark=login.bookmark,
            observe=login.observe,
            portfolio=login.portfolio,
            on_report=self._hear,
            max_backlog=MAX_BACKLOG,
            max_delay_s=MAX_DELAY_S,
        )
        if not login.observe:
            self._logins.trading.add(self.session)
        user, token, bookmark = self.session.user, self.grant.token, self.session.bookmark
        self._say("LoggedIn", user=user, token=token, bookmark=bookmark, echo=login.echo)
        self._is_open.set()

    async def run(self) -> str:
        """Returns why the session has ended."""
        try:
            if self._login.guest and not self._login.observe:
                # They are the last visitor's.
                await self.session.cancel_all()
            await self.session.sync()
            while self._has_rival():
                await asyncio.sleep(_RIVAL_POLL_S)
                await self.session.sync()
            self._say("Synced")
            await self.session.wait_for(lambda: False)
        except Exception as error:
            return str(error)
        raise AssertionError

    async def close(self) -> None:
        self._logins.release(self.grant)
        try:
            with suppress(BursaClientError):
                await self.session.close()
        finally:
            self._logins.trading.discard(self.session)

    async def carry_out(
        self, request: requests.OrderRequest | requests.CancelAll | requests.Query
    ) -> None:
        if self._login.observe and not isinstance(request, requests.Query):
            raise RefusedError("this login only observes")
        session = self.session
        try:
            async with asyncio.timeout(_RECONNECTION_S):
                await session.wait_for(lambda: session.connected)
                if len(self._echoes) >= MAX_UNANSWERED:
                    await session.sync()
        except (TimeoutError, BursaClientError):
            raise UnreachableError("the exchange cannot be reached, so it was not sent") from None
        try:
            if isinstance(request, requests.CancelAll | requests.Query):
                await self._answer(request)
            else:
                self._echoes[self._send(request).id] = request.echo
        except TimeoutError:
            raise RefusedError("no answer has come; it may still be carried out") from None
        except (BursaClientError, ValueError, TypeError, OverflowError) as error:
            raise RefusedError(str(error)) from None

    def send_portfolio(self, books: Mapping[str, Book]) -> None:
        """If it has changed. A large one is looked at less often."""
        portfolio = self.session.portfolio
        self._frames_to_skip -= 1
        if self._frames_to_skip > 0 or not portfolio.known or not self._outbox.has_room:
            return
        orders, holdings = portfolio.orders(), portfolio.holdings()
        self._frames_to_skip = len(orders) // _ORDERS_PER_FRAME + len(holdings) // 10
        latest = forms.own(
            "Portfolio",
            profit=portfolio.profit({symbol: book.mark for symbol, book in books.items()}),
            holdings=[_marked(portfolio, each, books) for each in holdings[:MAX_LISTED]],
            orders=list(map(forms.fields, orders[-MAX_LISTED:])),
            order_count=len(orders),
        )
        if latest != self._portfolio:
            self._portfolio = latest
            self._outbox.put(latest)

    def _has_rival(self) -> bool:
        """An earlier login that is reconnecting may yet send its orders, and replace this one."""
        users = [each.user for each in self._logins.trading]
        return not self._login.observe and users.count(self.session.user) > 1

    def _send(self, request: requests.OrderRequest) -> Pending[Any]:
        session = self.session
        given = structs.asdict(request)
        del given["echo"]
        if isinstance(request, requests.NewOrder):
            order = [given.pop(name) for name in ("symbol", "side", "qty", "price")]
            return session.order(*order, **cast(Terms, given))
        verb = getattr(session, type(request).__name__.lower())
        return cast(Pending[Any], verb(**given | {"order": int(request.order)}))

    async def _answer(self, request: requests.CancelAll | requests.Query) -> None:
        session = self.session
        items: Sequence[Report] = ()
        async with asyncio.timeout(MAX_DELAY_S):
            if isinstance(request, requests.CancelAll):
                count = await session.cancel_all(request.symbol, account=request.account)
                # So that `Done` comes after the cancellations.
                await session.sync()
            elif request.topic == "balances":
                count = len(items := await session.balances())
            else:
                ask = session.open_orders if request.topic == "orders" else session.positions
                count = len(items := await ask(request.symbol))
        for item in items:
            await self._outbox.room()
            self._outbox.put(forms.encode(item, echo=request.echo))
        self._say("Done", count=count, echo=request.echo)

    async def _hear(self, report: Report) -> None:
        await self._is_open.wait()
        is_refusal = isinstance(report, reports.Rejected | reports.Duplicate)
        # Queries are answered to whoever asked, and the library makes some of its own.
        if isinstance(report, _OF_QUERIES) or (is_refusal and not getattr(report, "symbol", "")):
            return
        # A drop copy also hears the answers to others, whose ids may be the same.
        is_mine = getattr(report, "user", "") == self.session.user
        echo = self._echoes.pop(getattr(report, "id", 0), None) if is_mine else None
        self._outbox.put(forms.encode(report, bookmark=self.session.bookmark, echo=echo))
        await self._outbox.room()

    def _say(self, kind: str, **values: object) -> None:
        self._outbox.put(forms.own(kind, **values))


def _marked(portfolio: Portfolio, holding: Holding, books: Mapping[str, Book]) -> dict[str, Any]:
    """At the feed's latest price, and not that of the user's last report."""
    book = books.get(holding.symbol)
    if book is not None and book.mark is not None:
        account, marks = holding.account, {holding.symbol: book.mark}
        moved = portfolio.profit(marks, account=account) - portfolio.profit(account=account)
        holding = holding._replace(mark=book.mark, unsettled=holding.unsettled + moved)
    return holding._asdict()
