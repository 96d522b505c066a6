"""Joins a user's FIX session to its login at the exchange, with exactly-once delivery both ways.

The relay reads two streams and keeps a position in each. Its position in the client's messages is
the next MsgSeqNum, and its position in the exchange's reports is a bookmark. It also writes to both
parties. One rule makes a crash harmless at any instant: **both positions, and every effect of
reaching them, are stored in one transaction, and nothing is sent until that has been synced.**

    `handle_message`  ─▶ next_in advances; a request is queued, or the client is answered
    `_on_report`      ─▶ the bookmark advances; an order changes; a FIX message gets its number
    `save`            ─▶ new requests get their ids; all of the above is written to the store
       ... the acceptor commits ...
    `release`         ─▶ the requests go to the exchange, and then the messages to the client

Work that a crash interrupts has therefore had no effect that anyone outside can see:

- A client's message that was handled but not saved is a gap at the next logon, so the client
  resends it.
- A report that was handled but not saved lies after the stored bookmark, so it is delivered again.
- A FIX message that was saved but not written is a gap for the client, and the bridge resends it
  from the store. If the client resets its numbers instead, `_repeat_reports` sends it again.
- A request that was saved may or may not have reached the exchange, and its id tells which. Once a
  new login has caught up, it has received the answer to every request that the exchange executed
  (see protocol.md#order-entry), and those answers have been matched to their requests by id. A
  request that is still in flight then was never executed. It is sent again under a new id, which is
  also saved first.

The client library assigns request ids, and it uses some for its own requests. So there must be no
`await` between `save`, which reads `next_id`, and `release`, which sends. Each ClOrdID is sent as
the request's label. This lets drop copies and exports show it, and it distinguishes the answer to a
new order from the answer to another program that used the same id.

The bridge stores no passwords, so it is logged in to the exchange only while the client is logged
on. This has two useful results. Cancel on disconnect follows the FIX connection. Also, reports that
are made while the client is away stay at the exchange, and get their FIX numbers only after the
next Logon, so a reset of the numbers cannot erase them. The client library deals with a takeover by
a standby.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Iterator
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import Any, Final, Protocol, cast

from msgspec.structs import replace

import bursa_client
from bursa_bridge.logins import HELD_REPORT_BYTES
from bursa_client import BookmarkError
from bursa_client.bridging import can_relabel, close_session, scales_for, waiting_reports
from bursa_fix.inquiries import FixInquiries
from bursa_fix.orders.blotter import FixBlotter
from bursa_fix.orders.order import FixRequest
from bursa_fix.orders.replies import FixReplyWriter
from bursa_fix.orders.reports import ExchangeReportHandler
from bursa_fix.orders.requests import FixHandler, OrderMessageHandler
from bursa_fix.session.delivery import POSS_RESEND, FixDelivery, is_repeated
from bursa_fix.session.fix_session import FixSession
from bursa_fix.session.output import ResendRange, SentMessage, SeqNumReset
from bursa_fix.session.states import FixSessionState
from bursa_fix.store import FixStore
from bursa_fix.wire.dictionary import MsgType
from bursa_fix.wire.message import FixMessage
from bursa_net.scheduler import FairScheduler
from bursa_protocol import FundingPayment, InsurancePayment, OpenOrder, Reason, Rejected, Report
from bursa_protocol.requests import OrderChange

# With this many unanswered requests, the client's messages wait. This also bounds the size of each
# save.
MAX_IN_FLIGHT: Final = 2048
# The most reports that may wait for a client that is slow or was away.
MAX_REPORT_BACKLOG: Final = 2_000_000
RECONNECT_S: Final = 30
# Against the rate limit, a stored answer counts once for each started piece of this size.
ANSWER_BYTES: Final = 256
# The reports that are handled in one turn of the client, and an estimate of the time they take.
_REPORTS_PER_TURN: Final = 512
_REPORTS_TURN_S: Final = 0.01
# When the relay starts from the exchange's live orders, it writes this many at a time.
_ORDERS_PER_WRITE: Final = 256
# BusinessRejectReason.
_UNSUPPORTED_MESSAGE_TYPE: Final = 3
_APPLICATION_NOT_AVAILABLE: Final = 4

# `bursa_client.connect`, with the address, the user and the password filled in.
Connect = Callable[..., Awaitable[bursa_client.Session]]

log = logging.getLogger("bursa.fix")


class RelayConnection(Protocol):
    """The part of `FixConnection` that an order relay uses."""

    scheduler: FairScheduler

    @property
    def client(self) -> Hashable:
        """The key of the client's turns in `scheduler`."""

    def charge(self, answers: int) -> None:
        """Counts stored answers against the user's rate limit."""

    def request_commit(self) -> None:
        """Asks the acceptor to commit soon, and then to send the output."""

    def wait_for_room(self) -> Coroutine[Any, Any, Any] | None:
        """Returns something to await if too much output is waiting, and otherwise None."""

    def fail(self, error: Exception) -> None:
        """Ends the connection without saving its state, as a crash would."""


class LogonRefusedError(Exception):
    """The logon is refused. The error's text may be sent to the client."""


class OrderRelay:
    """Carries one user's orders to the exchange and its reports back, for one FIX connection."""

    def __init__(self, session: FixSession, store: FixStore, client: RelayConnection) -> None:
        # The handlers of application messages, by MsgType.
        self.handlers: dict[str, FixHandler] = {}
        self._user = session.user
        self._session = session
        self._store = store
        self._client = client
        self._user_state = state = store.user_state(self._user)
        # A store of format 1 did not record what had arrived, and its bridge assumed that all had.
        self._delivery = state.delivery = state.delivery or FixDelivery(state.next_out - 1)
        # The offset of the next messages to save. It lags while a reset waits in the output.
        self._offset = self._delivery.offset
        self._exchange_session: bursa_client.Session | None = None
        # New reports wait for this during the logon, and while earlier ones are being repeated.
        self._may_report = asyncio.Event()
        self._repeating: asyncio.Task[None] | None = None
        self._backlog_at_logon = self._reports_in_turn = 0
        self._blotter = FixBlotter(self._user, self._delivery)
        self._has_caught_up = False
        self._to_release: list[FixRequest] = []
        # A question about positions or money that has not been answered, and the task that does so.
        self._inquiry: FixMessage | None = None
        self._answering: asyncio.Task[None] | None = None

    @property
    def has_room(self) -> bool:
        """Whether the relay can accept another request.

        It accepts none until the requests of the user's previous connection have been resolved,
        or while it answers an inquiry or repeats reports.
        """
        if not self._has_caught_up or self._inquiry is not None or self._delivery.to_repeat:
            return False
        return len(self._blotter.in_flight) + len(self._blotter.unsent) < MAX_IN_FLIGHT

    def backlog_bytes(self) -> int:
        """Returns the memory of the reports that wait, beyond those that the logon fetched."""
        assert self._exchange_session is not None
        grown = waiting_reports(self._exchange_session) - self._backlog_at_logon
        return max(grown, 0) * HELD_REPORT_BYTES

    async def log_in(self, connect: Connect) -> None:
        """Logs in to the exchange, which checks the password, and then admits the FIX session.

        If the user has no usable bookmark, the relay starts from the exchange's live orders. Raises
        LogonRefusedError or an error of the client library.
        """
        user_state, orders, loss = self._user_state, None, None
        if user_state.bookmark:
            try:
                await self._connect(connect)
            except BookmarkError as error:
                loss = error
        if self._exchange_session is None:
            orders, user_state.bookmark = await self._fetch_live_orders(connect)
            await self._connect(connect)
        await self._client.scheduler.run_steps(self._client.client, self._load(orders))
        if self._session.state is not FixSessionState.AUTHENTICATING:
            raise LogonRefusedError("the logon took too long")
        self._session.delivery = self._delivery
        self._session.on_reject = self._requests.record_refusal
        self._session.admit(user_state.next_in, user_state.next_out)
        self._may_report.set()
        if loss is not None:
            log.error("reports were lost", extra={"user": self._user, "cause": loss})
            advice = "Reconcile your trades with the operator, and ask for the status of all orders"
            self._replies.news("Reports were lost", f"{loss}. {advice}")

    async def run(self) -> None:
        """Catches up with the exchange, and retries the requests that it never received.

        The method then waits until the login is lost for good, and raises the cause.
        """
        assert self._exchange_session is not None
        await self._exchange_session.sync()
        if self._session.is_open:
            self._requests.retry_in_flight()
        self._has_caught_up = True
        self._client.request_commit()
        await self._exchange_session.wait_for(lambda: False)

    async def close(self) -> None:
        """Logs out of the exchange."""
        self._may_report.set()
        for task in filter(None, (self._answering, self._repeating)):
            task.cancel()
        if self._exchange_session is not None:
            # Unanswered requests are in the store, and the next logon resolves them.
            await close_session(self._exchange_session)
        self._blotter.release_memory()

    def handle_message(self, message: FixMessage) -> Iterator[object] | None:
        """Handles an application message, or rejects it if its MsgType is not supported.

        If the answer is long, this returns the steps that make it.
        """
        handler = self.handlers.get(message.msg_type)
        if handler is not None:
            return handler(message)
        if message.msg_type in self._inquiries.handlers:
            self._inquiry = message
            return None
        # Two engines that rejected each other's rejects would never stop.
        if message.msg_type != MsgType.BUSINESS_MESSAGE_REJECT:
            reason = f"MsgType {message.msg_type} is not supported"
            self._replies.business_reject(message, _UNSUPPORTED_MESSAGE_TYPE, reason)
        return None

    def save(self) -> None:
        """Assigns ids to new requests, and writes all changes to the store without committing."""
        assert self._exchange_session is not None
        user, store, blotter, user_state = self._user, self._store, self._blotter, self._user_state
        self._to_release = blotter.assign_ids(self._exchange_session.next_id)
        for output_type, run in groupby(self._session.output, type):
            if output_type is SeqNumReset:
                self._offset = cast(SeqNumReset, list(run)[-1]).offset
            elif output_type is not ResendRange:
                store.put_sent(user, self._offset, cast(Iterator[SentMessage], run))
        store.put_orders(user, blotter.changed.values(), blotter.forgotten)
        blotter.changed.clear()
        blotter.forgotten.clear()
        user_state.next_in, user_state.next_out = self._session.next_in, self._session.next_out
        user_state.in_flight = list(blotter.in_flight.values())
        user_state.executions = self._replies.executions
        store.put_user_state(user, user_state)

    def release(self) -> int:
        """Sends the saved requests to the exchange, and returns their number.

        The store must have been committed.
        """
        exchange = self._exchange_session
        assert exchange is not None
        requests, self._to_release = self._to_release, []
        # If the login has just ended, the requests stay in flight, as they would after a crash.
        with suppress(bursa_client.BursaClientError):
            for request in requests:
                wire = request.exchange_request
                if isinstance(wire, OrderChange) and not can_relabel(exchange, wire.symbol):
                    wire = replace(wire, label="")
                exchange.send(wire)
            exchange.flush()
        # The repetition reads the store, which only now has every message from before the reset.
        if self._delivery.to_repeat and self._repeating is None and self._session.is_open:
            self._repeating = asyncio.create_task(self._repeat_reports(*self._delivery.to_repeat))
        # An inquiry starts only now, so that its answer covers the orders that came before it.
        if self._inquiry is not None and self._answering is None:
            self._answering = asyncio.create_task(self._answer(self._inquiry))
        return len(requests)

    async def _repeat_reports(self, first: int, last: int) -> None:
        """Sends the reports at these positions again, with new numbers and PossResend."""
        try:
            for message in self._store.sent(self._user, first, last):
                if not self._session.is_open:
                    return
                if is_repeated(message):
                    _, msg_type, _, text = message
                    self._session.send(msg_type, POSS_RESEND + text.removeprefix(POSS_RESEND))
                    # Otherwise a client could fill the store by resetting again and again.
                    self._client.charge(text.startswith(POSS_RESEND))
                if wait := self._pace_output():
                    await wait
            self._delivery.to_repeat = None
        except Exception as error:
            self._client.fail(error)
        finally:
            self._repeating = None
            self._may_report.set()
            self._client.request_commit()

    async def _answer(self, inquiry: FixMessage) -> None:
        assert self._exchange_session is not None
        try:
            answer = await self._inquiries.handlers[inquiry.msg_type](inquiry)
            # The answer must not overtake the reports of the fills that it includes.
            await self._exchange_session.sync()
            for msg_type, text in answer:
                if not self._session.is_open:
                    return
                self._session.send(msg_type, text)
                self._client.charge(1 + len(text) // ANSWER_BYTES)
                if wait := self._after_report():
                    await wait
        except bursa_client.BursaClientError as error:
            if self._session.is_open:
                self._replies.business_reject(inquiry, _APPLICATION_NOT_AVAILABLE, str(error))
        except Exception as error:
            self._client.fail(error)
        finally:
            self._inquiry = self._answering = None
            self._client.request_commit()

    async def _fetch_live_orders(self, connect: Connect) -> tuple[list[OpenOrder], str]:
        """Returns the user's live orders, and the bookmark at which that list is correct."""
        observer = await connect(observe=True)
        try:
            if observer.user != self._user:
                raise LogonRefusedError(f"SenderCompID must be spelt {observer.user}")
            return observer.portfolio.orders(), observer.bookmark
        finally:
            await close_session(observer)

    async def _connect(self, connect: Connect) -> None:
        self._exchange_session = await connect(
            bookmark=self._user_state.bookmark,
            on_report=self._on_report,
            max_backlog=MAX_REPORT_BACKLOG,
            reconnect_s=RECONNECT_S,
            portfolio=False,
        )
        self._backlog_at_logon = waiting_reports(self._exchange_session)

    def _load(self, live_orders: list[OpenOrder] | None) -> Iterator[None]:
        """Builds the user's blotter and handlers in steps, from the store or from `live_orders`."""
        user, session, user_state = self._user, self._session, self._user_state
        blotter = self._blotter
        yield from blotter.restore(self._store.orders(user), user_state.in_flight)
        self._blotter.near_prices = user_state.near_prices
        self._replies = FixReplyWriter(user, session.send, user_state.executions)
        assert self._exchange_session is not None
        scales = partial(scales_for, self._exchange_session)
        self._requests = OrderMessageHandler(self._blotter, self._replies, session.clock, scales)
        self._inquiries = FixInquiries(self._exchange_session, self._replies.next_id)
        self._reports = ExchangeReportHandler(self._blotter, self._replies, self._requests)
        self._reports.handlers |= dict.fromkeys((FundingPayment, InsurancePayment), self._payment)
        self.handlers |= self._requests.handlers
        if live_orders is None:
            return
        for _ in self._reports.replace_all_orders(live_orders):
            if len(blotter.changed) >= _ORDERS_PER_WRITE:
                # These may be stored before the new bookmark is. After a crash, the next logon
                # would find the old bookmark unusable again, and would replace them.
                self._store.put_orders(user, blotter.changed.values(), ())
                blotter.changed.clear()
            yield

    def _on_report(self, report: Report) -> Coroutine[Any, Any, Any] | None:
        """Handles a report. Returns a wait that delays the next report if the client is behind."""
        if self._exchange_session is None:
            # The client library delivers reports during the login only if its backlog is full.
            raise BookmarkError(
                f"over {MAX_REPORT_BACKLOG:,} reports were made since the last logon"
            )
        if self._delivery.to_repeat and self._session.is_open:
            self._may_report.clear()
        if not self._may_report.is_set():
            return self._on_report_later(report)
        if not self._session.is_open:
            # The bookmark does not advance, so the next logon receives this report again.
            return None
        try:
            if handler := self._reports.handlers.get(report.kind):
                handler(report)
        except Exception as error:
            self._client.fail(error)
        if type(report) is Rejected and report.reason is Reason.RATE:
            self._client.charge(1)
        return self._after_report()

    def _payment(self, payment: FundingPayment | InsurancePayment) -> None:
        self._session.send(MsgType.POSITION_REPORT.value, self._inquiries.payment_report(payment))

    def _after_report(self) -> Coroutine[Any, Any, Any] | None:
        """Advances the bookmark, and returns any wait that must come before the next report."""
        assert self._exchange_session is not None
        self._user_state.bookmark = self._exchange_session.bookmark
        return self._pace_output()

    def _pace_output(self) -> Coroutine[Any, Any, Any] | None:
        """Asks for a commit. Returns a wait if the client is behind or its turn is over."""
        self._client.request_commit()
        self._reports_in_turn += 1
        if (wait := self._client.wait_for_room()) or self._reports_in_turn < _REPORTS_PER_TURN:
            return wait
        self._reports_in_turn = 0
        return self._client.scheduler.turn(self._client.client, _REPORTS_TURN_S)

    async def _on_report_later(self, report: Report) -> None:
        await self._may_report.wait()
        if wait := self._on_report(report):
            await wait
