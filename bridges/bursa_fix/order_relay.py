"""Joins a user's FIX session to its login at the exchange, so that all happens exactly once.

There are two streams to keep a place in, the client's messages and the exchange's reports, and two
to write to. One rule makes a crash at any instant harmless: **the places, and all that followed
from reaching them, are stored in one transaction, and nothing leaves before it is synced.**

    `take` a message   ─▶ next_in moves; a request is made, or an answer
    `_hear` a report   ─▶ the bookmark moves; an order changes; a message is numbered
    `save`             ─▶ new requests get their ids; all of the above goes to the store
       ... the acceptor commits ...
    `release`          ─▶ the requests go to the exchange, and the messages to the client

What a crash cuts off therefore never happened, as far as anyone outside can tell:

- *A message that was taken and not saved* is a gap at the next logon, and the client resends it.
- *A report that was heard and not saved* lies after the stored bookmark, and is heard again.
- *A message that was saved and not written* is a gap for the client, and is resent from the store.
- *A request that was saved* may or may not have reached the exchange, and its id decides. When a
  login has caught up, the stream has held the answer to every request that the exchange ever took
  (protocol.md#order-entry). Those answers found their requests by id. What is still in flight then
  was never executed, and is sent with a new id, which again is saved first.

An id is the client library's to give, and it uses some itself. So `save` reads `next_id` and
`release` sends with no `await` between them. The ClOrdID travels as the order's label. That lets a
drop copy show it, and tells our answers from those of another program that used the same id.

The bridge stores no password, so it is logged in to the exchange only while the client is logged
on. That gives two things for nothing. Cancel on disconnect follows the FIX connection. And reports
made while the client is away stay at the exchange and get their FIX numbers after its next Logon,
so a reset cannot wipe them. A takeover at the exchange is the client library's affair.
"""

import logging
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any, Final, Protocol, cast

import bursa_client
from bursa_client import BookmarkError
from bursa_fix.orders.blotter import Blotter
from bursa_fix.orders.order import Request
from bursa_fix.orders.replies import Replies
from bursa_fix.orders.reports import Reports
from bursa_fix.orders.requests import Requests
from bursa_fix.session.machine import Session
from bursa_fix.session.output import Resend, Reset, Sent
from bursa_fix.session.states import State
from bursa_fix.store import FixStore
from bursa_fix.wire.message import Message
from bursa_protocol import OpenOrder, Report

# Past this the client's messages wait. It also bounds what each save writes.
MAX_IN_FLIGHT: Final = 2048
# Reports that may wait for a slow client, or for one that was away.
MAX_BEHIND: Final = 2_000_000
RECONNECT_S: Final = 30
_KEPT_SOURCES: Final = 8
_UNSUPPORTED_MESSAGE_TYPE: Final = 3

# `bursa_client.connect`, with the address, the user and the password filled in.
Connect = Callable[..., Awaitable[bursa_client.Session]]

log = logging.getLogger("bursa.fix")


class Client(Protocol):
    """What a relay needs of its connection."""

    source: str

    def changed(self) -> None:
        """Asks for a commit."""

    def wait_for_room(self) -> Coroutine[Any, Any, Any] | None:
        """Something to await, if enough has been made for the client for now."""

    def fail(self, error: Exception) -> None:
        """Ends it as a crash would."""


class LogonError(Exception):
    """The logon is refused, and the client may be told this."""


class OrderRelay:
    def __init__(self, session: Session, store: FixStore, client: Client) -> None:
        self.handlers: dict[str, Callable[[Message], None]] = {}
        self._user = session.user
        self._session = session
        self._store = store
        self._client = client
        self._standing = store.standing(self._user)
        self._trader: bursa_client.Session | None = None
        self._has_caught_up = False
        self._leaving: list[Request] = []

    @property
    def knows_source(self) -> bool:
        return self._client.source in self._standing.sources

    @property
    def has_room(self) -> bool:
        """New requests wait until those of an earlier connection have been settled."""
        if not self._has_caught_up:
            return False
        return len(self._blotter.in_flight) + len(self._blotter.unsent) < MAX_IN_FLIGHT

    async def log_in(self, connect: Connect) -> None:
        """Has the exchange check the password, and then admits the client."""
        standing, orders, loss = self._standing, None, None
        if standing.bookmark:
            try:
                await self._connect(connect)
            except BookmarkError as error:
                loss = error
        if self._trader is None:
            orders, standing.bookmark = await self._survey(connect)
            await self._connect(connect)
        if self._session.state is not State.CHECKING:
            raise LogonError("the logon took too long")
        self._load()
        self._session.admit(standing.next_in, standing.next_out)
        if orders is not None:
            self._reports.start_from(orders)
        if loss is not None:
            log.error("reports were lost", extra={"user": self._user, "cause": loss})
            advice = "Reconcile your trades with the operator, and ask for the status of all orders"
            self._replies.news("Reports were lost", f"{loss}. {advice}")

    async def run(self) -> None:
        """Lasts until the exchange is lost for good, and raises why."""
        assert self._trader is not None
        await self._trader.sync()
        if self._session.is_open:
            self._requests.ask_again()
        self._has_caught_up = True
        self._client.changed()
        await self._trader.wait_for(lambda: False)

    async def close(self) -> None:
        if self._trader is not None:
            # What is unanswered is in the store, for the next logon.
            with suppress(bursa_client.BursaClientError):
                await self._trader.close()

    def take(self, message: Message) -> None:
        handler = self.handlers.get(message.kind)
        if handler is None:
            why = f"MsgType {message.kind} is not supported"
            self._replies.business_reject(message, _UNSUPPORTED_MESSAGE_TYPE, why)
        else:
            handler(message)

    def save(self) -> None:
        assert self._trader is not None
        user, store, blotter, standing = self._user, self._store, self._blotter, self._standing
        self._leaving = blotter.number(self._trader.next_id)
        for kind, run in groupby(self._session.output, type):
            if kind is Reset:
                store.drop_sent(user)
            elif kind is not Resend:
                store.put_sent(user, cast(Iterator[Sent], run))
        store.put_orders(user, blotter.changed.values(), blotter.forgotten)
        blotter.changed.clear()
        blotter.forgotten.clear()
        standing.next_in, standing.next_out = self._session.next_in, self._session.next_out
        standing.in_flight = list(blotter.in_flight.values())
        standing.executions = self._replies.executions
        store.put_standing(user, standing)

    def release(self) -> None:
        assert self._trader is not None
        leaving, self._leaving = self._leaving, []
        # If the login has just ended, they stay in flight as after a crash.
        with suppress(bursa_client.BursaClientError):
            for request in leaving:
                self._trader.send(request.wire)
            self._trader.flush()

    async def _survey(self, connect: Connect) -> tuple[list[OpenOrder], str]:
        """For a user with no usable bookmark: its live orders, and the place where that is true."""
        observer = await connect(observe=True)
        try:
            if observer.user != self._user:
                raise LogonError(f"SenderCompID must be spelt {observer.user}")
            return observer.portfolio.orders(), observer.bookmark
        finally:
            await observer.close()

    async def _connect(self, connect: Connect) -> None:
        self._trader = await connect(
            bookmark=self._standing.bookmark,
            on_report=self._hear,
            max_backlog=MAX_BEHIND,
            reconnect_s=RECONNECT_S,
            portfolio=False,
        )

    def _load(self) -> None:
        user, session, standing = self._user, self._session, self._standing
        self._blotter = Blotter(user, self._store.orders(user), standing.in_flight)
        self._blotter.near_prices = standing.near_prices
        self._replies = Replies(user, session.send, standing.executions)
        self._requests = Requests(self._blotter, self._replies, session.clock)
        self._reports = Reports(self._blotter, self._replies, self._requests)
        self.handlers |= self._requests.handlers
        others = [each for each in standing.sources if each != self._client.source]
        standing.sources = [self._client.source, *others][:_KEPT_SOURCES]

    def _hear(self, report: Report) -> Coroutine[Any, Any, Any] | None:
        if self._trader is None:
            raise BookmarkError(f"over {MAX_BEHIND:,} reports were made since the last logon")
        if not self._session.is_open:
            # The bookmark stays, so this report is for the next logon.
            return None
        try:
            if handler := self._reports.handlers.get(type(report)):
                handler(report)
        except Exception as error:
            self._client.fail(error)
        self._standing.bookmark = self._trader.bookmark
        self._client.changed()
        return self._client.wait_for_room()
