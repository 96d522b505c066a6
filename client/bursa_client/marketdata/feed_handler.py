"""Follows one server's feed: joins it, repairs gaps, and starts afresh when it must.

It either listens to datagrams or reads the same ones from a TCP stream. Silence makes it greet the
server again, and every greeting makes the server send a few datagrams. If none of those arrives
either, it turns to the stream. The sockets stay open meanwhile, to tell when it can turn back.
"""

import asyncio
from collections.abc import AsyncGenerator
from typing import Any, Final, Literal

from bursa_client.delivery.callback import log
from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.errors import DisconnectedError, describe
from bursa_client.marketdata import snapshots, sockets
from bursa_client.marketdata.book import Book, SpreadBook
from bursa_client.marketdata.book_builder import BookBuilder
from bursa_client.marketdata.sequencer import Position, Sequencer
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
from bursa_protocol.codec import decode_updates

SILENCE_S: Final = 1.3
# How soon after a greeting a datagram must come.
_TRIAL_S: Final = 0.4
# How long datagrams must keep coming before the stream is given up for them.
_STEADY_S: Final = 10.0
_TICK_S: Final = 0.02
# How long a gap may stay as it is before a snapshot is taken instead.
_STUCK_S: Final = 0.5
_RETRY_S: Final = 0.25

Transport = Literal["auto", "udp", "tcp"]


class FeedHandler:
    def __init__(
        self,
        addresses: list[Address],
        interface: str | None,
        transport: Transport,
        books: dict[str, Book],
        spreads: dict[str, SpreadBook],
        mailbox: Dispatcher[Update | Snapshot],
    ) -> None:
        self.sequencer = Sequencer()
        self.streams = transport == "tcp"
        self._transport = transport
        self._addresses = addresses
        self._interface = interface
        self._board = BookBuilder(books, self.is_stale, spreads)
        self._loop: asyncio.AbstractEventLoop
        self._mailbox = mailbox
        self._channel: Channel | None = None
        self._server = Address("", 0)
        self._sockets = sockets.Pair(self._published, self._datagram)
        self._joining = asyncio.Lock()
        self._heard_s: float | None = None
        # When it last had reason to wait for datagrams afresh.
        self._waiting_s = 0.0
        # Whether one has come since silence was last noticed.
        self._reached = False
        # When the present run of datagrams began, and when the latest came.
        self._run_s = (0.0, 0.0)
        self._why_not_udp = ""
        self._said = ""
        # Where the latest snapshot was taken.
        self._began: Position = ("", 0)
        # Another exchange may have taken the server's place. Only a greeting can tell.
        self._doubted = False
        # How far the live feed has been heard to get; greetings and repairs may be ahead of it.
        self._live: Position = ("", 0)
        # The market's time, and ours when we learned it.
        self._clock = (0, 0.0)

    def is_stale(self) -> bool:
        return (
            self.sequencer.position is None
            or self._doubted
            or self.sequencer.has_gap()
            or self._heard_s is None
            or self._loop.time() - self._heard_s > SILENCE_S
            or self._mailbox.closed
        )

    def now(self) -> int:
        speed = self._channel.speed if self._channel else 0
        return self._clock[0] + round((self._loop.time() - self._clock[1]) * 1e9) * speed

    async def join(self, snapshot: bool = True) -> Position:
        """Finds the server, and returns how far it has got. Without `snapshot`, one is taken only
        if the feed is not the one that was being followed."""
        self._loop = asyncio.get_running_loop()
        async with self._joining:
            return await self._join(snapshot)

    async def _join(self, snapshot: bool) -> Position:
        causes = []
        for address in list(self._addresses):
            heard = self.sequencer.frontier
            try:
                async with snapshots.greet(address) as service:
                    await self._tune(service, heard)
                    if snapshot or self.sequencer.position is None:
                        self.sequencer.position = None
                        self._load(*await service.snapshot())
                position = (service.channel.session, service.channel.sequence)
                self._receive(position, [])
                if self._heard_s is None and not self.streams:
                    self._heard_s = self._loop.time()
                return position
            except (OSError, ProtocolError) as error:
                causes.append(f"{address}: {_cause(error)}")
                self._addresses.append(self._addresses.pop(0))
        raise DisconnectedError(f"cannot join the feed at {'; '.join(causes)}")

    async def run(self) -> None:
        while True:
            await (self._stream() if self.streams else self._listen())

    async def earlier(self) -> AsyncGenerator[Update, None]:
        """What the server still holds of the latest snapshot's session, up to that snapshot."""
        try:
            async with snapshots.greet(self._addresses[0]) as service:
                async for message in service.leading_to(*self._began):
                    if (update := decode_update(message)) is not None:
                        yield update
        except (OSError, ProtocolError) as error:
            raise DisconnectedError(f"cannot read the day so far: {_cause(error)}") from None

    def close(self) -> None:
        self._sockets.close()

    async def _listen(self) -> None:
        """Looks after the datagrams, which come by themselves, until it must turn to the stream."""
        before = self.sequencer.position
        # Both are counted in ticks, so that time in which the program held the loop is left out.
        stuck_s = trial_s = 0.0
        stale = False
        self._waiting_s = self._loop.time()
        while not self.streams:
            await asyncio.sleep(_TICK_S)
            position = self.sequencer.position
            waiting = self.sequencer.has_gap() and position == before
            stuck_s = stuck_s + _TICK_S if waiting else 0.0
            before = position
            silent = self._loop.time() - max(self._heard_s or 0, self._waiting_s) > SILENCE_S
            if silent and not self._doubted:
                self._doubt()
                self._reached = False
            if stale != self.is_stale():
                stale = not stale
                self._mailbox.wake()
            if position is None or stuck_s > _STUCK_S:
                await self._rejoin(snapshot=True)
            elif self._doubted:
                await self._rejoin(snapshot=False)
            trial_s = 0.0 if self._reached or self._doubted else trial_s + _TICK_S
            if trial_s > _TRIAL_S:
                self._reached = True
                self._turn(f"no datagram comes to {self._sockets.destination}")
            if self.sequencer.has_gap():
                self._ask(self.sequencer.requests())

    def _turn(self, why: str) -> None:
        self._why_not_udp = why
        if self._transport == "udp":
            self._say(f"{why}, so the books stay stale: transport='udp' rules out TCP")
        elif not self.streams:
            self.streams = True
            self._run_s = (0.0, 0.0)

    async def _stream(self) -> None:
        """One connection, for as long as it lasts."""
        try:
            if self.sequencer.position is None:
                await self.join()
            heard = self.sequencer.frontier
            async with snapshots.greet(self._addresses[0]) as service:
                async with self._joining:
                    await self._tune(service, heard)
                await self._read(service)
        except (OSError, ProtocolError) as error:
            why = " and ".join(filter(None, (self._why_not_udp, "TCP fails")))
            if self._heard_s is None:
                raise DisconnectedError(f"cannot follow the feed: {why}: {_cause(error)}") from None
            if isinstance(error, snapshots.RefusedError):
                # An older server's heartbeats are rarer than a trial is long, so all may be well.
                if self.is_stale():
                    self._say(f"the books stay stale, since {why}: {error}")
            else:
                self._doubt()
                self._reached = False
            self.streams = self._sockets.destination is None
            self._mailbox.wake()
            await asyncio.sleep(_RETRY_S)

    async def _read(self, service: snapshots.Service) -> None:
        sequencer = self.sequencer
        if (wanted := sequencer.position) is None:
            return
        if await service.open_stream(*wanted) != wanted:
            sequencer.position = None
            return
        if self._why_not_udp:
            self._say(f"{self._why_not_udp}, so it is followed over TCP")
        while self._run_s[1] - self._run_s[0] < _STEADY_S:
            for header, messages in await service.datagrams(SILENCE_S):
                if sequencer is not self.sequencer or sequencer.position is None:
                    return
                if messages and header[:2] > sequencer.position:
                    sequencer.position = None
                    return
                self._heard_s = self._loop.time()
                self._receive(header[:2], messages)
        self.streams = False

    def _doubt(self) -> None:
        self._doubted = True
        # A server that hangs may still accept connections, so it is tried last.
        self._addresses.append(self._addresses.pop(0))

    def _say(self, text: str) -> None:
        if text != self._said:
            self._said = text
            log.warning("the feed at %s: %s", self._server, text)

    async def _rejoin(self, snapshot: bool) -> None:
        try:
            await self.join(snapshot)
        except DisconnectedError:
            await asyncio.sleep(_RETRY_S)
        self._waiting_s = self._loop.time()

    async def _tune(self, service: snapshots.Service, heard: Position) -> None:
        """Listens where the greeting says, and forgets what it `heard` of another history."""
        old, new = self._channel, service.channel
        destination = Address(new.host, new.port)
        if self._transport != "tcp" and destination != self._sockets.destination:
            interface = self._interface or service.local_host
            try:
                await self._sockets.open(destination, interface, service.local_host)
            except OSError as error:
                if self._transport == "udp":
                    raise
                self._turn(f"{destination} cannot be joined on {interface} ({describe(error)})")
        if old is None or old.identity != new.identity or (new.session, new.sequence) < heard:
            self.sequencer = Sequencer()
            self.sequencer.frontier = self._live = (new.session, new.sequence)
        self._channel = new
        self._doubted = False
        self._server = Address(service.server_host, new.request_port)
        self._clock = (new.time, self._loop.time())

    def _published(self, data: bytes, source: Any) -> None:
        """Only the live feed counts as a sign of life: repairs alone cannot keep a book fresh."""
        if self._channel is None or self._channel.source not in ("", source[0]):
            return
        header = self._datagram(data, source)
        if header is None:
            return
        self._reached = True
        now_s = self._loop.time()
        if self.streams:
            began_s, latest_s = self._run_s
            self._run_s = (now_s if now_s - latest_s > SILENCE_S else began_s, now_s)
            return
        if self._said:
            self._say("datagrams come again, and are followed")
            self._said = ""
        if header.end == self.sequencer.frontier:
            self._heard_s = now_s
        # A server that begins a session again, or says that it is behind us, has another history
        # unless the datagram was merely late.
        if (header.sequence == 1 or header.messages == mold.HEARTBEAT) and header[:2] < self._live:
            self._doubted = True
        self._live = max(self._live, header.end)

    def _datagram(self, data: bytes, source: Any) -> mold.Header | None:
        # Another exchange may be sending to the same group.
        if source[1] != self._server.port:
            return None
        try:
            header, messages = mold.parse_datagram(data)
        except ProtocolError:
            return None
        if not self.streams:
            self._receive(header[:2], messages)
        return header

    def _receive(self, start: Position, messages: list[bytes]) -> None:
        sequencer = self.sequencer
        frontier = sequencer.frontier
        self._apply(sequencer.receive(start, messages))
        while sequencer.has_gap() and (released := sequencer.release()):
            self._apply(released)
        if start > frontier:
            self._ask(sequencer.requests(since=frontier))
        self._mailbox.wake()

    def _ask(self, requests: list[mold.Header]) -> None:
        if not self.streams:
            for request in requests:
                self._sockets.ask(self._server, request)

    def _load(self, header: mold.Header, messages: list[bytes]) -> None:
        updates = decode_updates(messages)
        definitions = {each.symbol: each for each in updates if isinstance(each, Definition)}
        spreads = {each.symbol for each in updates if isinstance(each, SpreadDefinition)}
        self._board.clear(definitions, spreads)
        self._mailbox.put(Snapshot(self.now(), tuple(definitions)))
        try:
            self._board.take_in(updates, self._mailbox.put)
        except KeyError as error:
            raise ProtocolError(f"the snapshot names {error} before it gives it") from None
        self.sequencer.position = self._began = header[:2]
        self._receive(self._began, [])

    def _apply(self, messages: list[bytes]) -> None:
        try:
            updates = decode_updates(messages)
            if not updates:
                return
            last = updates[-1]
            # Nothing follows it in its session.
            if type(last) is DayEnded:
                self.sequencer.position = (last.next_session, 1)
            self._board.take_in(updates, self._mailbox.put)
        except (KeyError, ProtocolError):
            # It does not fit the books, so they cannot be trusted.
            self.sequencer.position = None
            return
        if last.time > self.now():
            self._clock = (last.time, self._loop.time())


def _cause(error: Exception) -> str:
    return describe(error) if isinstance(error, OSError) else str(error)
