"""One user's login at the exchange, which all of that user's requests and streams share."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, Final, NamedTuple, NoReturn, Protocol, TypeVar

from bursa_bridge.logins import HELD_REPORT_BYTES, ExchangeLogins, LoginThrottledError
from bursa_client import (
    BacklogError,
    BookmarkError,
    BursaClientError,
    DisconnectedError,
    LoginError,
    RejectedError,
    Session,
)
from bursa_client.bridging import abort_session, close_session, waiting_reports
from bursa_net.scheduler import FairScheduler
from bursa_protocol import Balance, Position, ProtocolError, Report
from bursa_protocol.faults import BridgeFault
from bursa_rest.blotter import RestBlotter
from bursa_rest.contracts import Json
from bursa_rest.errors import ApiError, Problem, rejection_error
from bursa_rest.formats import account_event, order_event
from bursa_rest.funds import Funds
from bursa_rest.market import RestMarket
from bursa_rest.store import Fill, RestOrder, RestStore
from bursa_rest.unanswered import ANSWER_S, UnansweredRequests

_T = TypeVar("_T")

# The most reports that may wait to be handled, which includes those that a login has missed.
# They must fit into the memory that the listener leaves to the client that holds most.
MAX_BACKLOG: Final = 125_000
_REPORTS_PER_TURN: Final = 100
# Estimates of the time that those reports take, and that a batch of orders takes.
_TURN_S: Final = 0.003
_BATCH_S: Final = 0.001
# The least time between two account updates on the user's stream.
_UPDATE_S: Final = 0.1

log = logging.getLogger("bursa.rest")


class ApiKey(NamedTuple):
    """The secret that goes with an API key, and the login for which it stands."""

    secret: str
    user: str
    password: str


class UserStreams(Protocol):
    """The part of the streams that an account uses."""

    def has_listeners(self, user: str) -> bool: ...

    def send_to(self, user: str, event: Json) -> None: ...

    def disconnect(self, user: str) -> None: ...


class RestAccount:
    """Logs in at the user's first request, and again at the first one after a login has ended.

    The account is a `MemoryHolder`, because the reports that it has not handled yet take memory.
    """

    def __init__(
        self,
        user: str,
        logins: ExchangeLogins,
        store: RestStore,
        market: RestMarket,
        streams: UserStreams,
        scheduler: FairScheduler,
    ) -> None:
        self.user = user
        self.blotter = RestBlotter(store, user, self._on_order, self._on_money)
        self.session: Session
        # The account's name at the exchange.
        self.name = ""
        # Whether the blotter has caught up with the exchange, and still follows it.
        self.is_ready = False
        # This is held from a check of the margin until the order's answer.
        self.margin_lock = asyncio.Lock()
        self.store = store
        self.unanswered = UnansweredRequests()
        self._has_session = False
        self._logins = logins
        self._market = market
        self._streams = streams
        self._scheduler = scheduler
        self._client = ("user", user)
        self._task: asyncio.Task[None] | None = None
        self._login: asyncio.Future[ApiError | None]
        # Reports wait while the account's name is unknown, and while the blotter is corrected.
        self._takes_reports = asyncio.Event()
        self._reports = 0
        self._defect: Exception | None = None
        self._money_changed = asyncio.Event()
        self._money_reason = ""

    async def log_in(self, source: str, key: ApiKey) -> None:
        """Returns once requests can be sent. Raises ApiError if that takes too long."""
        if self.is_ready and self.session.connected:
            return
        try:
            async with asyncio.timeout(ANSWER_S):
                if self.is_ready:
                    # The client library logs in again by itself, as it must at each change of day.
                    with suppress(BursaClientError, ProtocolError):
                        await self.session.wait_for(lambda: self.session.connected)
                if not (self.is_ready and self.session.connected):
                    await self._start_login(source, key)
        except TimeoutError:
            raise ApiError(Problem.UNAVAILABLE, "the login at the exchange is not done") from None
        # Many requests may have waited, and they must not all run at once.
        await self.take_turn()

    async def take_turn(self) -> None:
        """Lets other users go first, before work such as a batch of orders."""
        await self._scheduler.turn(self._client, _BATCH_S)

    async def log_out(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])

    def check(self) -> None:
        """Gives up on late answers, and prepares for a commit.

        It raises any unexpected error that has ended a login. The blotter may then hold half of a
        report, so the bridge must stop without committing.
        """
        if self._defect is not None:
            raise self._defect
        self.unanswered.give_up_on_late()
        # This moves the bookmark past the answers to queries, which the blotter never gets.
        if self.is_ready and self.session.connected and not waiting_reports(self.session):
            self.blotter.state.bookmark = self.session.bookmark

    def unqueued_bytes(self) -> int:
        return waiting_reports(self.session) * HELD_REPORT_BYTES if self._has_session else 0

    def abort(self, cause: str) -> None:
        """Ends the login. The next one reads the dropped reports again, from the bookmark."""
        if self._has_session:
            self.is_ready = False
            abort_session(self.session, cause)

    def check_unused(self, client_id: str) -> None:
        """Raises ApiError if an order has this client order id, or may soon have it."""
        if client_id:
            self.unanswered.check_answered(client_id)
            if self.blotter.orders.is_taken(client_id):
                raise ApiError(Problem.DUPLICATE, f"there is already an order {client_id}")

    async def wait_for_reports(self) -> None:
        """Waits until the blotter has the reports that have arrived."""
        if waiting_reports(self.session):
            await self.ask(self.session.sync(), Problem.OUTCOME_UNKNOWN)

    async def send(
        self, request: Callable[[Session], object], client_id: str = "", is_immediate: bool = False
    ) -> int:
        """Sends the request that a function makes, and returns its id once the blotter shows it.

        Raises ApiError if the request is refused, or if its outcome is unknown.
        """
        self.unanswered.check_room()
        if not (self.is_ready and self.session.connected):
            raise ApiError(Problem.UNAVAILABLE, "the connection to the exchange was lost")
        self.check_unused(client_id)
        id = self.session.next_id
        request(self.session)
        if error := await self.unanswered.add(id, client_id, is_immediate):
            raise error
        return id

    async def ask(self, question: Awaitable[_T], problem: Problem = Problem.UNAVAILABLE) -> _T:
        """Awaits a call of the session. Without an answer, it raises ApiError with `problem`."""
        try:
            async with asyncio.timeout(ANSWER_S):
                return await question
        except RejectedError as error:
            raise rejection_error(error.report) from None
        except (BursaClientError, ProtocolError, TimeoutError) as error:
            raise ApiError(problem, str(error) or "the exchange has not answered in time") from None

    async def funds(self) -> Funds:
        before = self._reports
        balances, positions = await self.ask(self._query_money())
        is_current = self._reports == before and not waiting_reports(self.session)
        if is_current and self.blotter.needs_positions:
            self.blotter.set_positions(positions)
        return Funds(balances, positions, self._market.by_symbol, self.blotter.state.leverages)

    async def _start_login(self, source: str, key: ApiKey) -> None:
        """Starts a login unless one is in progress, and waits until it has caught up."""
        if self._task is not None and self._login.done():
            await asyncio.wait([self._task])
        if self._task is None:
            self._login = asyncio.get_running_loop().create_future()
            self._task = asyncio.create_task(self._run(source, key))
        if error := await asyncio.shield(self._login):
            raise ApiError(error.problem, str(error))

    async def _query_money(self) -> tuple[list[Balance], list[Position]]:
        # The queries leave together, so that the exchange answers both in the same state.
        balances, positions = await asyncio.gather(
            self.session.balances(), self.session.positions(closed=True)
        )
        return (
            [balance for balance in balances if balance.account == self.name],
            [position for position in positions if position.account == self.name],
        )

    async def _run(self, source: str, key: ApiKey) -> None:
        """Holds one login until it ends."""
        failure = ApiError(Problem.UNAVAILABLE, "the bridge has logged out")
        updates = None
        try:
            await self._catch_up(source, key)
            self.is_ready = True
            self._login.set_result(None)
            updates = asyncio.create_task(self._send_account_updates())
            await self.session.wait_for(lambda: False)
        except (BursaClientError, LoginThrottledError, ProtocolError) as error:
            problem = Problem.API_KEY if isinstance(error, LoginError) else Problem.UNAVAILABLE
            failure = ApiError(problem, f"the login at the exchange failed: {error}")
            log.warning("a login ended", extra={"user": self.user, "cause": error})
        except Exception as error:
            self._defect = error
        finally:
            self.is_ready = False
            if updates is not None:
                updates.cancel()
            if not self._login.done():
                self._login.set_result(failure)
            self.unanswered.give_up_on_all()
            self._streams.disconnect(self.user)
            await self._close_session()
            self.unanswered.clear()
            self._task = None

    async def _catch_up(self, source: str, key: ApiKey) -> None:
        """Logs in at the bookmark, or else at the start of the day, or else at the present."""
        state = self.blotter.state
        if state.bookmark:
            try:
                await self._connect(source, key, bookmark=state.bookmark)
            except (BookmarkError, BacklogError) as error:
                log.error("reports were lost", extra={"user": self.user, "cause": error})
            else:
                if not state.is_partial:
                    return None
                return await self._reconcile(state.serial)
        # Part of a long day may have been handled already, and must not be handled twice.
        is_new, state.is_partial, serial = not state.bookmark, True, state.serial
        try:
            await self._connect(source, key, sequence=int(is_new))
        except BacklogError:
            await self._connect(source, key)
        return await self._reconcile(serial)

    async def _connect(self, source: str, key: ApiKey, **start: object) -> None:
        await self._close_session()
        try:
            await self._logins.connect(
                source,
                key.user,
                key.password,
                {BridgeFault.DISCONNECT: _end_login},
                on_created=self._on_created,
                on_report=self._on_report,
                portfolio=False,
                reconnect_s=ANSWER_S,
                max_backlog=MAX_BACKLOG,
                **start,
            )
        except ValueError as error:
            # The key's password cannot be sent, or the bookmark is for other partitions.
            raise LoginError(str(error)) from None
        if not (balances := await self.session.balances()):
            raise LoginError(f"{key.user} has no account")
        self.name = balances[0].account
        self._takes_reports.set()
        await self.session.sync()

    async def _reconcile(self, serial: int) -> None:
        """Corrects the blotter from the exchange's live orders and positions.

        It asks again until no report arrives meanwhile, so that the answers match one bookmark.
        """
        session, state = self.session, self.blotter.state
        while True:
            before = self._reports
            orders = await session.open_orders()
            balances, positions = await self._query_money()
            await session.sync()
            if self._reports == before:
                break
        own = [o for o in orders if (o.user, o.account) == (session.user, self.name)]
        bookmark = session.bookmark
        self._takes_reports.clear()
        steps = self.blotter.reconcile(own, positions, serial, balances[0].time)
        await self._scheduler.run_steps(self._client, steps)
        state.bookmark, state.is_partial = bookmark, False
        # Without a bookmark on the disk, a restart could miss an order and let it be sent again.
        self.store.commit(sync=True)
        self._takes_reports.set()

    def _on_created(self, session: Session) -> None:
        self.session, self._has_session = session, True

    async def _close_session(self) -> None:
        if self._has_session:
            await close_session(self.session)
            self._has_session = False
        self._takes_reports.clear()

    def _on_report(self, report: Report) -> Coroutine[Any, Any, None] | None:
        """Handles a report. Returns a wait if the next one must let other users have a turn."""
        if not self._takes_reports.is_set():
            return self._on_report_later(report)
        self.blotter.apply(report, self.session.user, self.name)
        self.blotter.state.bookmark = self.session.bookmark
        self.unanswered.on_report(report)
        self._reports += 1
        if self._reports % _REPORTS_PER_TURN:
            return None
        return self._scheduler.turn(self._client, _TURN_S)

    async def _on_report_later(self, report: Report) -> None:
        await self._takes_reports.wait()
        if wait := self._on_report(report):
            await wait

    def _on_order(self, order: RestOrder, change: str, fill: Fill | None) -> None:
        if not order.is_live:
            self.unanswered.resolve(order.id)
        if self._streams.has_listeners(self.user) and order.symbol in self._market.by_symbol:
            contract = self._market.by_symbol[order.symbol]
            self._streams.send_to(self.user, order_event(contract, order, change, fill))

    def _on_money(self, reason: str) -> None:
        if self._streams.has_listeners(self.user) or self.blotter.needs_positions:
            self._money_reason = reason
            self._money_changed.set()

    async def _send_account_updates(self) -> None:
        """Asks the exchange for the balance and the positions whenever they have changed."""
        while await self._money_changed.wait():
            self._money_changed.clear()
            try:
                funds = await self.funds()
            except ApiError:
                self._money_changed.set()
            else:
                self._streams.send_to(self.user, account_event(funds, self._money_reason))
            if self.blotter.needs_positions:
                self._money_changed.set()
            await asyncio.sleep(_UPDATE_S)


def _end_login(times: int) -> NoReturn:
    """Carries out a sandbox's fault. The client library ends the session with this error."""
    raise DisconnectedError("an injected fault")
