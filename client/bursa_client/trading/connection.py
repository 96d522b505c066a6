"""A user's connection to one partition, kept up across lost connections and trading days."""

import asyncio
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.errors import (
    BookmarkError,
    DisconnectedError,
    LoginError,
    UnsupportedError,
    describe_os_error,
)
from bursa_client.trading.portfolio_tracker import PortfolioTracker
from bursa_client.trading.report_handler import ReportHandler
from bursa_client.trading.request_sender import RequestSender
from bursa_client.trading.transport import GatewayTransport
from bursa_protocol import Address, Report, decode_report, soup
from bursa_protocol.deframer import Deframer
from bursa_protocol.disconnect_reasons import DisconnectReason
from bursa_protocol.faults import FaultNotice
from bursa_protocol.login_options import NO_OPTIONS, LoginOptions, login_packets

# After these reasons for a disconnection, connecting again would not help, or would in turn
# disconnect the user's newer login.
_FINAL_REASONS: Final = (
    DisconnectReason.REPLACED,
    DisconnectReason.DISABLED,
    DisconnectReason.MALFORMED,
    DisconnectReason.DAMAGED,
)
RECONNECT_S: Final = 300
_FIRST_RETRY_S: Final = 0.02
_MAX_RETRY_S: Final = 0.5
# If there is a standby, a silent server is abandoned sooner.
_FAILOVER_TIMEOUT_S: Final = 2.5
# Retries are then also more frequent, because a standby that refuses may be about to take over.
_FAILOVER_RETRY_S: Final = 0.1


@dataclass(frozen=True)
class ConnectOptions:
    """The options of `connect` that apply to every partition."""

    user: str
    password: str = field(repr=False)
    tls: ssl.SSLContext | None
    observe: bool = False
    portfolio: bool = True
    reconnect_s: float | None = RECONNECT_S
    max_delay_s: float | None = None
    # Only a bridge gives these two. `on_fault` is called when a sandbox injects one of the faults
    # that the login options list.
    login_options: LoginOptions = field(default=NO_OPTIONS, repr=False)
    on_fault: Callable[[FaultNotice], None] = lambda _: None


class PartitionConnection:
    """Keeps one unbroken stream of reports from a partition's server or its standbys.

    `start` is the position of the first report to ask for. `on_change` is called when the router
    should repeat its queries: after each login, and when the portfolio is out of date.
    """

    def __init__(
        self,
        addresses: list[Address],
        start: tuple[str, int],
        options: ConnectOptions,
        dispatcher: Dispatcher[Report],
        on_change: Callable[[], None],
    ) -> None:
        self.tracker = PortfolioTracker(on_change)
        self.reports = ReportHandler(options.user, options.observe, start, dispatcher, self.tracker)
        self.reports.on_session_end = self._day_ended
        self.sender = RequestSender(self.reports, dispatcher, options.max_delay_s)
        # True while the user is logged in and the replay of earlier reports is complete.
        self.ready = False
        self.logins = 0
        self._addresses = addresses
        self._options = options
        self._dispatcher = dispatcher
        self._on_change = on_change
        self._transport: GatewayTransport | None = None
        # Whether the latest attempt finished its replay or reached the end of a session.
        self._made_progress = False
        # The session of the latest accepted login. It is empty until the first one.
        self._accepted_session = ""

    async def run(self) -> None:
        """Connects, and reconnects whenever the connection is lost.

        It returns after a logout. It raises DisconnectedError if the first attempt fails at every
        address, if `reconnect_s` passes without a connection, or if connecting again would not
        help.
        """
        loop = asyncio.get_running_loop()
        reconnect_s = self._options.reconnect_s
        lost_at = loop.time()
        retry_s = 0.0
        max_retry_s = _FAILOVER_RETRY_S if len(self._addresses) > 1 else _MAX_RETRY_S
        while True:
            causes = []
            for address in list(self._addresses):
                cause = await self._connect(address)
                causes.append(f"{address}: {cause}")
                if self.sender.is_closed and not self.sender.has_unanswered_requests():
                    return
                # A server that hangs may still accept connections, so it is tried last.
                timed_out = self._transport is not None and self._transport.timed_out
                if timed_out or not self._made_progress:
                    self._addresses.append(self._addresses.pop(0))
                if self._made_progress:
                    lost_at, retry_s = loop.time(), 0.0
                    break
            else:
                retry_s = min(max(retry_s * 2, _FIRST_RETRY_S), max_retry_s)
            if not self._accepted_session:
                raise DisconnectedError(f"cannot connect to {'; '.join(causes)}")
            day_changed = self._made_progress and self.reports.session != self._accepted_session
            if not day_changed and reconnect_s is not None and loop.time() - lost_at >= reconnect_s:
                raise DisconnectedError(f"lost the connection to {'; '.join(causes)}")
            await asyncio.sleep(retry_s)

    async def log_out(self) -> None:
        """Logs out, and returns once every request is answered, even if that takes a new login."""
        sender, dispatcher = self.sender, self._dispatcher
        sender.is_closed = True
        while not dispatcher.closed and (self.ready or sender.has_unanswered_requests()):
            sender.flush()
            if self.ready and self._transport is not None and not sender.backlog:
                # The server answers all earlier requests before it closes the connection.
                transport = self._transport
                transport.write(soup.packet(soup.LOGOUT))
                await asyncio.wait([transport.ended])
                if self._transport is transport:
                    self._mark_down()
            else:
                await dispatcher.wait_until(self._can_finish_logout)

    def _can_finish_logout(self) -> bool:
        if self._dispatcher.closed:
            return True
        return not self.sender.backlog if self.ready else not self.sender.has_unanswered_requests()

    async def _connect(self, address: Address) -> str:
        """Logs in at `address`, and returns the cause when that connection ends.

        It raises instead if connecting again would not help.
        """
        timeout_s = _FAILOVER_TIMEOUT_S if len(self._addresses) > 1 else soup.TIMEOUT_S
        options, reports = self._options, self.reports
        session = soup.OBSERVER + reports.session if options.observe else reports.session
        login = login_packets(
            soup.Login(options.user, options.password, session, reports.sequence),
            options.login_options,
        )
        transport = self._transport = GatewayTransport(self._receive, timeout_s)
        self._made_progress = False
        reports.discard_unsequenced()
        try:
            async with asyncio.timeout(timeout_s):
                await asyncio.get_running_loop().create_connection(
                    lambda: transport, *address, ssl=options.tls
                )
            transport.write(login)
            cause = await asyncio.shield(transport.ended)
        except OSError as error:
            cause = describe_os_error(error)
        finally:
            self._mark_down()
            transport.end("closed")
        if isinstance(cause, Exception):
            raise cause
        return cause

    def _mark_down(self) -> None:
        self.ready = False
        self.sender.pause()
        self._dispatcher.wake()

    def _day_ended(self) -> None:
        self._made_progress = True
        self._mark_down()

    def _receive(self, packets: Deframer) -> None:
        try:
            self.reports.handle_packets(packets, self._handle_control_packet)
        finally:
            self._dispatcher.wake()

    def _handle_control_packet(self, kind: int, payload: bytes) -> None:
        assert self._transport is not None
        if kind == soup.ASIDE:
            self.reports.handle_unsequenced(decode_report(payload))
        elif kind == soup.ACCEPTED:
            self._login_accepted(*soup.parse_accepted(payload))
        elif kind == soup.SERVER_HEARTBEAT and not self.ready and not self._dispatcher.closed:
            # The first heartbeat marks the end of the replay.
            self.ready = self._made_progress = True
            self.logins += 1
            self.sender.resume(self._transport.write)
            self._on_change()
        elif kind == soup.REJECTED:
            raise self._login_error(payload)
        elif kind == soup.END_OF_SESSION:
            self._end_of_session()
        elif kind == soup.TEXT:
            text = payload.decode("ascii", "replace")
            if DisconnectReason.parse(text) in _FINAL_REASONS:
                raise DisconnectedError(text)
            if notice := FaultNotice.parse(text):
                self._options.on_fault(notice)

    def _login_accepted(self, session: str, sequence: int) -> None:
        reports = self.reports
        if reports.sequence and sequence != reports.sequence:
            raise BookmarkError(
                f"the server's stream for {session} ends before report {reports.sequence - 1}, "
                "which the client has received: "
                "was the server's data replaced, or restored from a backup?"
            )
        self._accepted_session = reports.session = session
        reports.sequence = sequence

    def _end_of_session(self) -> None:
        assert self._transport is not None
        if self.reports.session == self._accepted_session:
            # The login asked for the very end of an old session, after the report that names the
            # next session. So the next login asks for the start of the current one.
            self.reports.session, self.reports.sequence = "", 1
            self._made_progress = True
        self._transport.end("the session ended")

    def _login_error(self, code: bytes) -> Exception:
        if code != soup.NO_SUCH_SESSION:
            return LoginError(
                f"login refused for {self._options.user!r}: a wrong user or password, "
                "a disabled user, or too many failed attempts"
            )
        if not self.reports.session and self._options.observe:
            return UnsupportedError("the server's release does not support observers")
        alternative = ", or does not support observers" if self._options.observe else ""
        return BookmarkError(
            f"the server does not have session {self.reports.session}{alternative}"
        )
