"""A user's unbroken stream with one server and its standbys, across connections and days."""

import asyncio
import os
import ssl
from dataclasses import dataclass, field
from typing import Any, Final

from bursa_client.errors import DisconnectedError, LoginError
from bursa_client.mailbox import Mailbox
from bursa_client.pending import Pending
from bursa_client.wire import Wire
from bursa_protocol import Address, Report, decode_report, soup
from bursa_protocol import reports as r
from bursa_protocol.lastwords import LastWord

MAX_UNANSWERED: Final = 1_000_000

_ANSWERS: Final = frozenset(
    (r.Accepted, r.Rejected, r.Cancelled, r.Duplicate, r.Amended, r.Suspended, r.Resumed, r.Done)
)
_ITEMS: Final = frozenset((r.OpenOrder, r.Position, r.Balance, r.LastId, r.Product))
# The server's last words after which connecting again would not help, or would start a fight.
_FINAL_WORDS: Final = (LastWord.REPLACED, LastWord.DISABLED, LastWord.MALFORMED, LastWord.DAMAGED)
_FLUSH_PACKETS: Final = 512
_FIRST_RETRY_S: Final = 0.02
_LONGEST_RETRY_S: Final = 0.5
# With a standby to turn to, a silent server is given up sooner.
_FAILOVER_TIMEOUT_S: Final = 2.5
_LOGOUT_TIMEOUT_S: Final = 5


@dataclass(frozen=True)
class Credentials:
    user: str
    password: str = field(repr=False)
    tls: ssl.SSLContext | None


class Link:
    def __init__(
        self,
        addresses: list[Address],
        credentials: Credentials,
        mailbox: Mailbox[Report],
        session: str,
        sequence: int,
    ) -> None:
        self.session = session
        self.sequence = sequence
        self.unanswered: dict[int, Pending[Any]] = {}
        # Connected, and in possession of every answer that the server has given so far.
        self.ready = False
        self.logins = 0
        self._addresses = addresses
        self._credentials = credentials
        self._mailbox = mailbox
        self._outgoing: list[bytes] = []
        self._items: list[Report] = []
        self._wire: Wire | None = None
        self._progressed = False
        self._accepted_session = ""
        self._leaving = False

    def send(self, id: int, symbol: str, payload: bytes) -> Pending[Any]:
        if self._mailbox.closed:
            raise self._mailbox.error()
        if len(self.unanswered) >= MAX_UNANSWERED:
            raise BufferError(f"{MAX_UNANSWERED} requests are unanswered: await drain() first")
        packet = (len(payload) + 1).to_bytes(2, "big") + b"U" + payload
        pending: Pending[Any] = Pending(self, id, symbol, packet)
        self.unanswered[id] = pending
        if self.ready:
            outgoing = self._outgoing
            outgoing.append(packet)
            if len(outgoing) == 1:
                asyncio.get_running_loop().call_soon(self.flush)
            elif len(outgoing) >= _FLUSH_PACKETS:
                self.flush()
        return pending

    def flush(self) -> None:
        if self._outgoing and self._wire is not None:
            self._wire.write(b"".join(self._outgoing))
            self._outgoing.clear()

    async def run(self, reconnect_s: float | None) -> None:
        """Connects, and connects again, until there is no point. It ends by raising why."""
        loop = asyncio.get_running_loop()
        lost_at = loop.time()
        retry_s = 0.0
        while True:
            causes = []
            for address in list(self._addresses):
                cause = await self._connect(address)
                causes.append(f"{address}: {cause}")
                if self._leaving:
                    return
                # A server that hangs may still accept connections, so it is tried last.
                if not self._progressed or (self._wire is not None and self._wire.fell_silent):
                    self._addresses.append(self._addresses.pop(0))
                if self._progressed:
                    lost_at, retry_s = loop.time(), 0.0
                    break
            else:
                retry_s = min(max(retry_s * 2, _FIRST_RETRY_S), _LONGEST_RETRY_S)
            if not self._accepted_session:
                raise DisconnectedError(f"cannot connect to {'; '.join(causes)}")
            day_changed = self._progressed and self.session != self._accepted_session
            if not day_changed and reconnect_s is not None and loop.time() - lost_at >= reconnect_s:
                raise DisconnectedError(f"lost the connection to {'; '.join(causes)}")
            await asyncio.sleep(retry_s)

    async def log_out(self) -> None:
        """The server answers what it has been sent before it hangs up."""
        self._leaving = True
        if self.ready and self._wire is not None:
            self.flush()
            self._wire.write(soup.packet(soup.LOGOUT))
            await asyncio.wait([self._wire.ended], timeout=_LOGOUT_TIMEOUT_S)

    def abandon(self, error: Exception) -> None:
        for pending in self.unanswered.values():
            pending._resolve(error)
        self.unanswered.clear()

    async def _connect(self, address: Address) -> str:
        """Lasts as long as the connection. Returns why it ended, or raises if that is final."""
        timeout_s = _FAILOVER_TIMEOUT_S if len(self._addresses) > 1 else soup.TIMEOUT_S
        user, password = self._credentials.user, self._credentials.password
        login = soup.login_packet(soup.Login(user, password, self.session, self.sequence))
        wire = self._wire = Wire(self._receive, timeout_s)
        self._progressed = False
        try:
            async with asyncio.timeout(timeout_s):
                await asyncio.get_running_loop().create_connection(
                    lambda: wire, *address, ssl=self._credentials.tls
                )
            wire.write(login)
            why = await asyncio.shield(wire.ended)
        except OSError as error:
            why = describe(error)
        finally:
            self.ready = False
            self._outgoing.clear()
            wire.end("closed")
        if isinstance(why, Exception):
            raise why
        return why

    def _receive(self, packets: list[tuple[int, bytes]]) -> None:
        try:
            for kind, payload in packets:
                if kind == soup.REPORT:
                    self.sequence += 1
                    self._take(decode_report(payload))
                else:
                    self._control(kind, payload)
        finally:
            self._mailbox.wake()

    def _take(self, report: Any) -> None:
        kind = type(report)
        if kind in _ANSWERS:
            # A drop copy also sees the answers to other users' requests.
            mine = report.user == self._credentials.user
            pending = self.unanswered.pop(report.id, None) if mine else None
            if pending is not None:
                pending._resolve(report)
                if pending._items is not None:
                    pending._items, self._items = self._items, []
                    return
            if self._items:
                # The replay of a query that an earlier program made.
                items, self._items = self._items, []
                for item in items:
                    self._mailbox.put(item)
        elif kind in _ITEMS:
            self._items.append(report)
            return
        elif kind is r.SessionEnded:
            self.ready = False
            self._progressed = True
            self.session, self.sequence = report.next_session, 1
        elif report is None:
            return
        self._mailbox.put(report)

    def _control(self, kind: int, payload: bytes) -> None:
        assert self._wire is not None
        if kind == soup.ACCEPTED:
            self._accepted(*soup.parse_accepted(payload))
        elif kind == soup.SERVER_HEARTBEAT and not self.ready:
            self.ready = self._progressed = True
            self.logins += 1
            self._outgoing = [pending._packet for pending in self.unanswered.values()]
            self.flush()
        elif kind == soup.REJECTED:
            raise LoginError(self._why_rejected(payload))
        elif kind == soup.END_OF_SESSION:
            self._ended_session()
        elif kind == soup.TEXT:
            text = payload.decode("ascii", "replace")
            if LastWord.of(text) in _FINAL_WORDS:
                raise DisconnectedError(text)

    def _accepted(self, session: str, sequence: int) -> None:
        if self.sequence and sequence != self.sequence:
            raise DisconnectedError(
                f"the server's stream for {session} ends before report {self.sequence - 1}, "
                "which is taken as received: was its data replaced, or restored from a backup?"
            )
        self._accepted_session = self.session = session
        self.sequence = sequence

    def _ended_session(self) -> None:
        assert self._wire is not None
        if self.session == self._accepted_session:
            # The login was for the very end of an old session, past the name of the next.
            self.session, self.sequence = "", 1
            self._progressed = True
        self._wire.end("the session ended")

    def _why_rejected(self, code: bytes) -> str:
        if code == soup.NO_SUCH_SESSION:
            return f"the server does not have session {self.session}"
        return (
            f"login refused for {self._credentials.user!r}: a wrong user or password, "
            "a disabled user, or too many failed attempts"
        )


def describe(error: OSError) -> str:
    if isinstance(error, ssl.SSLError) or not error.errno or error.errno < 0:
        return str(error) or "timed out"
    return os.strerror(error.errno)
