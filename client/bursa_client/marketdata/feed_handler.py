"""Follows one partition's feed: joins it, repairs gaps, and takes a new snapshot when it must.

The handler either receives the feed as UDP datagrams, or reads the same datagrams from a TCP
stream. When the feed goes silent, the handler reconnects to the snapshot service for a new
greeting. Every greeting makes the server send a few heartbeats. If none of those arrives either,
UDP must be blocked, and the handler falls back to TCP. It keeps the UDP sockets open meanwhile, so
that it notices when it can switch back.
"""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator
from typing import Any, Final, Literal

from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.errors import DisconnectedError, describe_failure, describe_os_error
from bursa_client.marketdata import snapshots, sockets
from bursa_client.marketdata.book import Book, SpreadBook
from bursa_client.marketdata.book_builder import BookBuilder
from bursa_client.marketdata.sequencer import FeedPosition, Sequencer
from bursa_client.marketdata.snapshots import Snapshot
from bursa_protocol import (
    Address,
    Channel,
    DayEnded,
    Definition,
    ProtocolError,
    SpreadDefinition,
    Update,
    decode_update,
    mold,
)
from bursa_protocol.codec import decode_feed

# The books are stale after this long without a sign of life from the feed.
SILENCE_S: Final = 1.3
# A datagram must arrive this soon after a greeting, or UDP is considered blocked.
_PROBE_S: Final = 0.4
# Datagrams must keep arriving for this long before the handler switches back from TCP to UDP.
_STEADY_S: Final = 10.0
_TICK_S: Final = 0.02
# If the repair of a gap makes no progress for this long, a snapshot is taken instead.
_STUCK_S: Final = 0.5
_RETRY_S: Final = 0.25
# A server gets only this long to answer if there is a standby, or if the attempt will be repeated.
_SHORT_TIMEOUT_S: Final = 2

TransportChoice = Literal["auto", "udp", "tcp"]

log = logging.getLogger("bursa.client")


class FeedHandler(ABC):
    """Passes each message of one partition's feed to a subclass, once and in order."""

    def __init__(
        self,
        addresses: list[Address],
        interface: str | None,
        transport: TransportChoice,
        dispatcher: Dispatcher[Update | Snapshot],
    ) -> None:
        self.sequencer = Sequencer()
        self.uses_tcp = transport == "tcp"
        self._transport = transport
        self._addresses = addresses
        self._interface = interface
        self._loop: asyncio.AbstractEventLoop
        self._dispatcher = dispatcher
        self._channel: Channel | None = None
        self._server = Address("", 0)
        self._sockets = sockets.FeedSockets(self._on_feed_datagram, self._on_datagram)
        self._join_lock = asyncio.Lock()
        # The loop time at which the live feed was last received, or None before the first join.
        self._last_live_s: float | None = None
        # Silence is measured from this time at the earliest. It is reset by each attempt to join.
        self._silence_start_s = 0.0
        # Whether the test of UDP that follows a silence has ended, because a datagram arrived or
        # `_PROBE_S` passed.
        self._probe_has_ended = False
        # The times of the first and the latest datagram in the current unbroken run of them.
        self._udp_run_s = (0.0, 0.0)
        # Why UDP does not work, for warnings and errors.
        self._udp_failure = ""
        self._last_warning = ""
        # The position of the latest snapshot.
        self._snapshot_position: FeedPosition = ("", 0)
        # This is set when another exchange may have replaced the server. Only a greeting can tell.
        self._needs_greeting = False
        # The furthest position on the live feed. Greetings and retransmissions may be ahead of it.
        self._live_position: FeedPosition = ("", 0)
        # The market's time in nanoseconds, and the loop time at which it was received.
        self._clock = (0, 0.0)

    def is_stale(self) -> bool:
        """Returns whether the partition's books may differ from the exchange's."""
        return (
            self.sequencer.position is None
            or self._needs_greeting
            or self.sequencer.has_gap()
            or self._last_live_s is None
            or self._loop.time() - self._last_live_s > SILENCE_S
            or self._dispatcher.closed
        )

    def now(self) -> int:
        """Estimates the market's time in nanoseconds, from the last time that was received."""
        speed = self._channel.speed if self._channel else 0
        return self._clock[0] + round((self._loop.time() - self._clock[1]) * 1e9) * speed

    async def join(self, snapshot: bool = True, will_retry: bool = False) -> FeedPosition:
        """Joins the first server that answers, and returns the position of its feed.

        If `snapshot` is false, a snapshot is taken only when one is needed, as when the server has
        a different history from the one followed so far. Raises DisconnectedError if no server
        answers.
        """
        self._loop = asyncio.get_running_loop()
        async with self._join_lock:
            return await self._join(snapshot, self._timeout_s(will_retry))

    def _timeout_s(self, will_retry: bool) -> float:
        has_standby = len(self._addresses) > 1
        return _SHORT_TIMEOUT_S if will_retry or has_standby else snapshots.ANSWER_TIMEOUT_S

    async def _join(self, snapshot: bool, timeout_s: float) -> FeedPosition:
        causes = []
        for address in list(self._addresses):
            known_position = self.sequencer.sender_position
            try:
                async with snapshots.connect_to_service(address, timeout_s) as service:
                    await self._apply_greeting(service, known_position)
                    if snapshot or self.sequencer.position is None:
                        self.sequencer.position = None
                        self._load_snapshot(service.channel, *await service.snapshot())
                position = (service.channel.session, service.channel.sequence)
                self._receive(position, [])
                if self._last_live_s is None and not self.uses_tcp:
                    self._last_live_s = self._loop.time()
                return position
            except (OSError, ProtocolError) as error:
                causes.append(f"{address}: {describe_failure(error)}")
                self._addresses.append(self._addresses.pop(0))
        raise DisconnectedError(f"cannot join the feed at {'; '.join(causes)}")

    async def run(self) -> None:
        """Follows the feed until the task is cancelled, or until an error closes the dispatcher."""
        try:
            while True:
                await (self._run_tcp() if self.uses_tcp else self._run_udp())
        except Exception as error:
            self._dispatcher.close(error)

    async def sync(self) -> None:
        """Waits until everything that the server has published so far has been passed on."""
        target = await self.join(snapshot=False)
        await self._dispatcher.wait_until(lambda: (self.sequencer.position or ("", 0)) >= target)

    async def earlier(self) -> AsyncGenerator[Update, None]:
        """Yields the day's updates before the latest snapshot, as far as the server has them."""
        try:
            async with snapshots.connect_to_service(self._addresses[0]) as service:
                async for message in service.messages_before(*self._snapshot_position):
                    if (update := decode_update(message)) is not None:
                        yield update
        except (OSError, ProtocolError) as error:
            raise DisconnectedError(
                f"cannot read the day's earlier updates: {describe_failure(error)}"
            ) from None

    def close(self) -> None:
        self._sockets.close()

    async def _run_udp(self) -> None:
        """Watches for gaps and silence until the handler has to fall back to TCP.

        The datagrams themselves arrive through the sockets' callbacks.
        """
        previous = self.sequencer.position
        # These two count ticks, to leave out any time in which the program blocked the loop.
        stuck_s = probe_s = 0.0
        stale = False
        self._silence_start_s = self._loop.time()
        while not self.uses_tcp:
            await asyncio.sleep(_TICK_S)
            position = self.sequencer.position
            is_stuck = self.sequencer.has_gap() and position == previous
            stuck_s = stuck_s + _TICK_S if is_stuck else 0.0
            previous = position
            silent = (
                self._loop.time() - max(self._last_live_s or 0, self._silence_start_s) > SILENCE_S
            )
            if silent and not self._needs_greeting:
                self._schedule_rejoin()
                self._probe_has_ended = False
            if stale != self.is_stale():
                stale = not stale
                self._dispatcher.wake()
            if position is None or stuck_s > _STUCK_S:
                await self._rejoin(snapshot=True)
            elif self._needs_greeting:
                await self._rejoin(snapshot=False)
            probe_s = 0.0 if self._probe_has_ended or self._needs_greeting else probe_s + _TICK_S
            if probe_s > _PROBE_S:
                self._probe_has_ended = True
                self._fall_back_to_tcp(f"no datagram arrives at {self._sockets.destination}")
            if self.sequencer.has_gap():
                self._request_retransmissions(self.sequencer.requests())

    def _fall_back_to_tcp(self, cause: str) -> None:
        self._udp_failure = cause
        if self._transport == "udp":
            self._warn(f"{cause}, so the books stay stale: transport='udp' rules out TCP")
        elif not self.uses_tcp:
            self.uses_tcp = True
            self._udp_run_s = (0.0, 0.0)

    async def _run_tcp(self) -> None:
        """Follows the feed over one TCP connection, for as long as that lasts."""
        will_retry = self._last_live_s is not None
        try:
            if self.sequencer.position is None:
                await self.join(will_retry=will_retry)
            known_position = self.sequencer.sender_position
            timeout_s = self._timeout_s(will_retry)
            async with snapshots.connect_to_service(self._addresses[0], timeout_s) as service:
                async with self._join_lock:
                    await self._apply_greeting(service, known_position)
                await self._read_stream(service)
        except (OSError, ProtocolError) as error:
            cause = " and ".join(filter(None, (self._udp_failure, "TCP fails")))
            if self._last_live_s is None:
                raise DisconnectedError(
                    f"cannot follow the feed: {cause}: {describe_failure(error)}"
                ) from None
            if isinstance(error, snapshots.StreamRefusedError):
                # An older server sends heartbeats less often than `_PROBE_S`, so UDP may be working
                # after all.
                if self.is_stale():
                    self._warn(f"the books stay stale, since {cause}: {error}")
            else:
                self._schedule_rejoin()
                self._probe_has_ended = False
            self.uses_tcp = self._sockets.destination is None
            self._dispatcher.wake()
            await asyncio.sleep(_RETRY_S)

    async def _read_stream(self, service: snapshots.SnapshotClient) -> None:
        """Reads the stream until UDP works again or a snapshot is needed."""
        sequencer = self.sequencer
        if (wanted := sequencer.position) is None:
            return
        if await service.open_stream(*wanted) != wanted:
            sequencer.position = None
            return
        if self._udp_failure:
            self._warn(f"{self._udp_failure}, so the subscriber has switched to TCP")
        while self._udp_run_s[1] - self._udp_run_s[0] < _STEADY_S:
            for header, messages in await service.datagrams(SILENCE_S):
                if sequencer is not self.sequencer or sequencer.position is None:
                    return
                if messages and header[:2] > sequencer.position:
                    sequencer.position = None
                    return
                self._last_live_s = self._loop.time()
                self._receive(header[:2], messages)
        self.uses_tcp = False

    def _schedule_rejoin(self) -> None:
        """Asks for a new greeting, and moves this server to the end of the list."""
        self._needs_greeting = True
        # A server that hangs may still accept connections, so it is tried last.
        self._addresses.append(self._addresses.pop(0))

    def _warn(self, text: str) -> None:
        """Logs a warning, unless it is the same as the last one."""
        if text != self._last_warning:
            self._last_warning = text
            log.warning("the feed at %s: %s", self._server, text)

    async def _rejoin(self, snapshot: bool) -> None:
        try:
            await self.join(snapshot, will_retry=True)
        except DisconnectedError:
            await asyncio.sleep(_RETRY_S)
        self._silence_start_s = self._loop.time()

    async def _apply_greeting(
        self, service: snapshots.SnapshotClient, known_position: FeedPosition
    ) -> None:
        """Listens where the greeting says, and starts again if the history has changed.

        The history has changed if the server has another identity, or if it is behind
        `known_position`, as after a restore from a backup.
        """
        old, new = self._channel, service.channel
        destination = Address(new.host, new.port)
        if self._transport != "tcp" and destination != self._sockets.destination:
            interface = self._interface or service.local_host
            try:
                await self._sockets.open(destination, interface, service.local_host)
            except OSError as error:
                if self._transport == "udp":
                    raise
                self._fall_back_to_tcp(
                    f"{destination} cannot be joined on {interface} ({describe_os_error(error)})"
                )
        if (
            old is None
            or old.identity != new.identity
            or (new.session, new.sequence) < known_position
        ):
            self.sequencer = Sequencer()
            self.sequencer.sender_position = self._live_position = (new.session, new.sequence)
        self._channel = new
        self._needs_greeting = False
        self._server = Address(service.server_host, new.request_port)
        self._clock = (new.time, self._loop.time())

    def _on_feed_datagram(self, data: bytes, source: Any) -> None:
        """Handles a datagram of the live feed.

        Only these count as a sign of life, because retransmissions alone cannot keep a book
        current.
        """
        if self._channel is None or self._channel.source not in ("", source[0]):
            return
        header = self._on_datagram(data, source)
        if header is None:
            return
        self._probe_has_ended = True
        now_s = self._loop.time()
        if self.uses_tcp:
            began_s, latest_s = self._udp_run_s
            self._udp_run_s = (now_s if now_s - latest_s > SILENCE_S else began_s, now_s)
            return
        if self._last_warning:
            self._warn("datagrams arrive again, so the subscriber is using UDP")
            self._last_warning = ""
        if header.end == self.sequencer.sender_position:
            self._last_live_s = now_s
        # If the server restarts a session or reports an earlier position, either it has a different
        # history or this datagram was merely late.
        shows_position = header.sequence == 1 or header.messages == mold.HEARTBEAT
        if shows_position and header[:2] < self._live_position:
            self._needs_greeting = True
        self._live_position = max(self._live_position, header.end)

    def _on_datagram(self, data: bytes, source: Any) -> mold.Header | None:
        """Handles a live or retransmitted datagram. Returns its header, or None if ignored."""
        # Another exchange may be sending to the same group.
        if source[1] != self._server.port:
            return None
        try:
            header, messages = mold.parse_datagram(data)
        except ProtocolError:
            return None
        if not self.uses_tcp:
            self._receive(header[:2], messages)
        return header

    def _receive(self, start: FeedPosition, messages: list[bytes]) -> None:
        sequencer = self.sequencer
        sender_position = sequencer.sender_position
        self._apply(sequencer.receive(start, messages))
        while sequencer.has_gap() and (released := sequencer.release()):
            self._apply(released)
        if start > sender_position:
            self._request_retransmissions(sequencer.requests(since=sender_position))
        self._dispatcher.wake()

    def _request_retransmissions(self, requests: list[mold.Header]) -> None:
        if not self.uses_tcp:
            for request in requests:
                self._sockets.request_retransmission(self._server, request)

    def _load_snapshot(self, channel: Channel, header: mold.Header, messages: list[bytes]) -> None:
        self._take_snapshot(channel, header[:2], messages)
        self.sequencer.position = self._snapshot_position = header[:2]
        self._receive(self._snapshot_position, [])

    def _apply(self, messages: list[bytes]) -> None:
        """Passes on the messages that the sequencer has just released."""
        if not messages or (end := self.sequencer.position) is None:
            return
        try:
            last = next(filter(None, map(decode_update, reversed(messages))), None)
            # `DayEnded` is always the last message of its session.
            if type(last) is DayEnded:
                self.sequencer.position = (last.next_session, 1)
            self._take_messages((end[0], end[1] - len(messages)), messages)
        except (KeyError, ProtocolError):
            # An update is malformed or does not fit the books, so a new snapshot is needed.
            self.sequencer.position = None
            return
        if last is not None and last.time > self.now():
            self._clock = (last.time, self._loop.time())

    @abstractmethod
    def _take_snapshot(
        self, channel: Channel, position: FeedPosition, messages: list[bytes]
    ) -> None:
        """Starts afresh from a snapshot, after which the feed continues at `position`."""

    @abstractmethod
    def _take_messages(self, position: FeedPosition, messages: list[bytes]) -> None:
        """Takes the feed's next messages, of which the first is at `position`."""


class BookFeedHandler(FeedHandler):
    """Keeps one partition's books up to date, and delivers its updates to the program."""

    def __init__(
        self,
        addresses: list[Address],
        interface: str | None,
        transport: TransportChoice,
        books: dict[str, Book],
        spreads: dict[str, SpreadBook],
        dispatcher: Dispatcher[Update | Snapshot],
        max_event_updates: int,
    ) -> None:
        super().__init__(addresses, interface, transport, dispatcher)
        self._builder = BookBuilder(books, self.is_stale, spreads, max_event_updates)

    def _take_snapshot(
        self, channel: Channel, position: FeedPosition, messages: list[bytes]
    ) -> None:
        updates = decode_feed(messages)
        definitions = {
            update.symbol: update for update in updates if isinstance(update, Definition)
        }
        spreads = {update.symbol for update in updates if isinstance(update, SpreadDefinition)}
        self._builder.clear(definitions, spreads)
        self._dispatcher.put(Snapshot(self.now(), tuple(definitions)))
        try:
            self._builder.apply_and_deliver(updates, self._dispatcher.put)
        except KeyError as error:
            raise ProtocolError(f"the snapshot refers to {error} before defining it") from None

    def _take_messages(self, position: FeedPosition, messages: list[bytes]) -> None:
        self._builder.apply_and_deliver(decode_feed(messages), self._dispatcher.put)
