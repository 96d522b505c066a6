"""Requests to a NATS cluster, through whichever of its nodes answers."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Final

from nats.aio.client import Client
from nats.aio.msg import Msg

from bursa_server.config.tables import JetStreamConfig
from bursa_server.errors import BursaError
from bursa_server.journal.jetstream.nodes import FAILURES, Nodes, describe
from bursa_server.runtime.health import Health, ServerState

_NO_RESPONDERS: Final = "503"
_SOONEST_REPEAT_S: Final = 0.02
_FEWEST_COPIES: Final = 8


class UnavailableError(BursaError):
    """The cluster did not do as asked, or did not say so. It may later."""

    def __init__(self, text: str, state: ServerState = ServerState.UNAVAILABLE) -> None:
        super().__init__(text)
        self.condition = Health(state, text)


class NoQuorumError(UnavailableError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"no quorum: {cause}", ServerState.NO_QUORUM)


def status_of(message: Msg) -> str:
    return (message.headers or {}).get("Status", "")


class NatsReplies(asyncio.Queue[Msg]):
    """Of the copies of a request, only the first to be answered is listened to."""

    def __init__(self) -> None:
        super().__init__()
        self.first_copy: asyncio.Future[int] = asyncio.get_running_loop().create_future()

    def offer(self, copy: int, message: Msg) -> None:
        if not self.first_copy.done():
            self.first_copy.set_result(copy)
        if copy == self.first_copy.result():
            self.put_nowait(message)


class NatsConnection:
    """After a failure it moves to the next node, since this one may be cut off from the rest.

    Nothing is buffered or sent again behind the caller's back.
    """

    def __init__(self, config: JetStreamConfig, directory: Path) -> None:
        self.max_payload = 0
        self._nodes = Nodes(config, directory)
        # So that a standby whose own node is silent has left it by the time that it must claim.
        self._patience_s = config.lease_ms / 1000 / 2
        self._round_trip_s = 0.0
        self._opening: asyncio.Task[Client] | None = None
        self._inbox = Client().new_inbox()
        self._numbers = itertools.count()
        self._waiting: dict[str, NatsReplies] = {}
        self._overheard: dict[str, Callable[[bytes], None]] = {}

    async def request(
        self, subject: str, payload: bytes, timeout_s: float, headers: dict[str, str] | None = None
    ) -> Msg:
        async with self.ask(subject, payload, timeout_s, headers) as replies:
            reply = await replies.get()
            if status_of(reply) == _NO_RESPONDERS:
                raise NoQuorumError("NATS has no leader for the stream")
            return reply

    @contextlib.asynccontextmanager
    async def ask(
        self, subject: str, payload: bytes, timeout_s: float, headers: dict[str, str] | None = None
    ) -> AsyncIterator[NatsReplies]:
        """For any number of replies. (The library's own `request` can swallow a cancellation.)"""
        async with self._listening(timeout_s) as (client, inbox, replies):
            await client.publish(subject, payload, f"{inbox}.0", headers)
            yield replies

    @contextlib.asynccontextmanager
    async def ask_any(
        self, subject: str, payload: bytes, timeout_s: float
    ) -> AsyncIterator[NatsReplies]:
        """For a read that NATS hands to a replica at random. It goes on choosing a silent one for
        a minute or more, so the request is repeated until some replica answers."""
        patience_s = min(self._patience_s, timeout_s)
        wait_s = min(max(2 * self._round_trip_s, _SOONEST_REPEAT_S), patience_s / _FEWEST_COPIES)
        sent_s: list[float] = []
        async with self._listening(timeout_s) as (client, inbox, replies):
            async with asyncio.timeout(patience_s):
                while not replies.first_copy.done():
                    sent_s.append(time.monotonic())
                    await client.publish(subject, payload, f"{inbox}.{len(sent_s) - 1}")
                    await asyncio.wait([replies.first_copy], timeout=wait_s)
            self._round_trip_s = time.monotonic() - sent_s[replies.first_copy.result()]
            yield replies

    def overhear(self, subject: str, receive: Callable[[bytes], None]) -> None:
        """Gets the broadcasts that come while it is connected. Call it before any request."""
        self._overheard[subject] = receive

    async def broadcast(self, subject: str, payload: bytes) -> None:
        """To whoever listens now, if it is connected. A failure is left for a request to meet."""
        opening = self._opening
        if opening and opening.done() and not opening.cancelled() and not opening.exception():
            with contextlib.suppress(*FAILURES):
                await opening.result().publish(subject, payload)

    async def close(self) -> None:
        self._move_on()
        await self._nodes.closed()

    @contextlib.asynccontextmanager
    async def _listening(self, timeout_s: float) -> AsyncIterator[tuple[Client, str, NatsReplies]]:
        opening = self._opening = self._opening or asyncio.create_task(self._open())
        inbox = f"{self._inbox}.{next(self._numbers)}"
        replies = self._waiting[inbox] = NatsReplies()
        try:
            try:
                client = await asyncio.shield(opening)
                async with asyncio.timeout(timeout_s):
                    yield client, inbox, replies
            except TimeoutError:
                raise NoQuorumError("NATS did not answer in time") from None
            except FAILURES as error:
                raise NoQuorumError(f"lost NATS: {describe(error)}") from None
        except UnavailableError:
            if self._opening is opening:
                self._move_on()
            raise
        finally:
            del self._waiting[inbox]

    def _move_on(self) -> None:
        opening, self._opening = self._opening, None
        if opening is not None:
            self._nodes.discard(opening)

    async def _open(self) -> Client:
        try:
            client = await self._nodes.log_in()
        except ConnectionError as error:
            raise NoQuorumError(f"cannot reach NATS ({error})") from None
        await client.subscribe(f"{self._inbox}.>", cb=self._deliver)
        for subject in self._overheard:
            await client.subscribe(subject, cb=self._pass_on)
        self.max_payload = client.max_payload
        return client

    async def _pass_on(self, message: Msg) -> None:
        self._overheard[message.subject](message.data)

    async def _deliver(self, message: Msg) -> None:
        inbox, _, copy = message.subject.rpartition(".")
        replies = self._waiting.get(inbox)
        if replies is not None:
            replies.offer(int(copy), message)
