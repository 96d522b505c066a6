"""A user's unbroken stream with one server and its standbys, across connections and days."""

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
    describe,
)
from bursa_client.trading.portfolio_tracker import PortfolioTracker
from bursa_client.trading.report_handler import ReportHandler
from bursa_client.trading.request_sender import RequestSender
from bursa_client.trading.transport import GatewayTransport
from bursa_protocol import Address, Report, decode_report, soup
from bursa_protocol.deframer import Deframer
from bursa_protocol.disconnect_reasons import DisconnectReason

# The server's last words after which connecting again would not help, or would start a fight.
_FINAL_WORDS: Final = (
    DisconnectReason.REPLACED,
    DisconnectReason.DISABLED,
    DisconnectReason.MALFORMED,
    DisconnectReason.DAMAGED,
)
_FIRST_RETRY_S: Final = 0.02
_LONGEST_RETRY_S: Final = 0.5
# With a standby to turn to, a silent server is given up sooner.
_FAILOVER_TIMEOUT_S: Final = 2.5
# And one that refuses is asked more often, since it may be about to take over.
_FAILOVER_RETRY_S: Final = 0.1


@dataclass(frozen=True)
class ConnectOptions:
    """Those of `connect` that hold for every partition."""

    user: str
    password: str = field(repr=False)
    tls: ssl.SSLContext | None
    observe: bool
    portfolio: bool
    reconnect_s: float | None
    max_delay_s: float | None


class PartitionConnection:
    """`on_change` is called when something that the server said of itself may no longer hold."""

    def __init__(
        self,
        addresses: list[Address],
        start: tuple[str, int],
        options: ConnectOptions,
        mailbox: Dispatcher[Report],
        on_change: Callable[[], None],
    ) -> None:
        self.ledger = PortfolioTracker(on_change)
        self.inbox = ReportHandler(options.user, options.observe, start, mailbox, self.ledger)
        self.inbox.on_session_end = self._day_ended
        self.outbox = RequestSender(self.inbox, mailbox, options.max_delay_s)
        # Connected, and in possession of every answer that the server has given so far.
        self.ready = False
        self.logins = 0
        self._addresses = addresses
        self._options = options
        self._mailbox = mailbox
        self._on_change = on_change
        self._wire: GatewayTransport | None = None
        self._progressed = False
        self._accepted_session = ""

    async def run(self) -> None:
        """Connects, and connects again, until there is no point. It ends by raising why."""
        loop = asyncio.get_running_loop()
        reconnect_s = self._options.reconnect_s
        lost_at = loop.time()
        retry_s = 0.0
        longest_s = _FAILOVER_RETRY_S if len(self._addresses) > 1 else _LONGEST_RETRY_S
        while True:
            causes = []
            for address in list(self._addresses):
                cause = await self._connect(address)
                causes.append(f"{address}: {cause}")
                if self.outbox.is_shut and not self.outbox.owes_answers():
                    return
                # A server that hangs may still accept connections, so it is tried last.
                if not self._progressed or (self._wire is not None and self._wire.fell_silent):
                    self._addresses.append(self._addresses.pop(0))
                if self._progressed:
                    lost_at, retry_s = loop.time(), 0.0
                    break
            else:
                retry_s = min(max(retry_s * 2, _FIRST_RETRY_S), longest_s)
            if not self._accepted_session:
                raise DisconnectedError(f"cannot connect to {'; '.join(causes)}")
            day_changed = self._progressed and self.inbox.session != self._accepted_session
            if not day_changed and reconnect_s is not None and loop.time() - lost_at >= reconnect_s:
                raise DisconnectedError(f"lost the connection to {'; '.join(causes)}")
            await asyncio.sleep(retry_s)

    async def log_out(self) -> None:
        """Returns once every request is answered, over as many connections as that takes."""
        outbox, mailbox = self.outbox, self._mailbox
        outbox.is_shut = True
        while not mailbox.closed and (self.ready or outbox.owes_answers()):
            outbox.flush()
            if self.ready and self._wire is not None and not outbox.backlog:
                # The server answers what it has been sent before it hangs up.
                wire = self._wire
                wire.write(soup.packet(soup.LOGOUT))
                await asyncio.wait([wire.ended])
                if self._wire is wire:
                    self._go_down()
            else:
                await mailbox.until(
                    lambda: (
                        mailbox.closed
                        or (not outbox.backlog if self.ready else not outbox.owes_answers())
                    )
                )

    async def _connect(self, address: Address) -> str:
        """Lasts as long as the connection. Returns why it ended, or raises if that is final."""
        timeout_s = _FAILOVER_TIMEOUT_S if len(self._addresses) > 1 else soup.TIMEOUT_S
        options, inbox = self._options, self.inbox
        session = soup.OBSERVER + inbox.session if options.observe else inbox.session
        login = soup.login_packet(
            soup.Login(options.user, options.password, session, inbox.sequence)
        )
        wire = self._wire = GatewayTransport(self._receive, timeout_s)
        self._progressed = False
        inbox.forget_aside()
        try:
            async with asyncio.timeout(timeout_s):
                await asyncio.get_running_loop().create_connection(
                    lambda: wire, *address, ssl=options.tls
                )
            wire.write(login)
            why = await asyncio.shield(wire.ended)
        except OSError as error:
            why = describe(error)
        finally:
            self._go_down()
            wire.end("closed")
        if isinstance(why, Exception):
            raise why
        return why

    def _go_down(self) -> None:
        self.ready = False
        self.outbox.pause()
        self._mailbox.wake()

    def _day_ended(self) -> None:
        self._progressed = True
        self._go_down()

    def _receive(self, packets: Deframer) -> None:
        try:
            self.inbox.take_packets(packets, self._control)
        finally:
            self._mailbox.wake()

    def _control(self, kind: int, payload: bytes) -> None:
        assert self._wire is not None
        if kind == soup.ASIDE:
            self.inbox.take_aside(decode_report(payload))
        elif kind == soup.ACCEPTED:
            self._accepted(*soup.parse_accepted(payload))
        elif kind == soup.SERVER_HEARTBEAT and not self.ready and not self._mailbox.closed:
            self.ready = self._progressed = True
            self.logins += 1
            self.outbox.resume(self._wire.write)
            self._on_change()
        elif kind == soup.REJECTED:
            raise self._refusal(payload)
        elif kind == soup.END_OF_SESSION:
            self._ended_session()
        elif kind == soup.TEXT:
            text = payload.decode("ascii", "replace")
            if DisconnectReason.parse(text) in _FINAL_WORDS:
                raise DisconnectedError(text)

    def _accepted(self, session: str, sequence: int) -> None:
        inbox = self.inbox
        if inbox.sequence and sequence != inbox.sequence:
            raise BookmarkError(
                f"the server's stream for {session} ends before report {inbox.sequence - 1}, "
                "which is taken as received: was its data replaced, or restored from a backup?"
            )
        self._accepted_session = inbox.session = session
        inbox.sequence = sequence

    def _ended_session(self) -> None:
        assert self._wire is not None
        if self.inbox.session == self._accepted_session:
            # The login was for the very end of an old session, past the name of the next.
            self.inbox.session, self.inbox.sequence = "", 1
            self._progressed = True
        self._wire.end("the session ended")

    def _refusal(self, code: bytes) -> Exception:
        if code != soup.NO_SUCH_SESSION:
            return LoginError(
                f"login refused for {self._options.user!r}: a wrong user or password, "
                "a disabled user, or too many failed attempts"
            )
        if not self.inbox.session and self._options.observe:
            return UnsupportedError("the server is of a release that takes no observers")
        doubt = ", or takes no observers" if self._options.observe else ""
        return BookmarkError(f"the server does not have session {self.inbox.session}{doubt}")
