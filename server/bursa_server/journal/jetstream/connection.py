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
from bursa_server.journal.jetstream.nodes import NATS_ERRORS, NatsNodes, describe_error
from bursa_server.runtime.health import Health, ServerState

_NO_RESPONDERS: Final = "503"
_MIN_RESEND_S: Final = 0.02
_MIN_SENDS_PER_TIMEOUT: Final = 8


class NatsUnavailableError(BursaError):
    """NATS did not carry out a request, or did not confirm it. A later attempt may succeed."""

    def __init__(self, text: str, state: ServerState = ServerState.UNAVAILABLE) -> None:
        super().__init__(text)
        self.health = Health(state, text)


class NoQuorumError(NatsUnavailableError):
    """NATS cannot be reached, or too few of its nodes are running."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"no quorum: {cause}", ServerState.NO_QUORUM)


def status_of(message: Msg) -> str:
    """Returns the status code of a reply, or an empty string if it is an ordinary message."""
    return (message.headers or {}).get("Status", "")


class NatsReplies(asyncio.Queue[Msg]):
    """The replies to one request.

    If several copies of the request were sent, the queue keeps only the replies to the copy that
    was answered first.
    """

    def __init__(self) -> None:
        super().__init__()
        self.first_copy: asyncio.Future[int] = asyncio.get_running_loop().create_future()

    def offer(self, copy: int, message: Msg) -> None:
        """Queues a reply to the send numbered `copy`, unless another send was answered first."""
        if not self.first_copy.done():
            self.first_copy.set_result(copy)
        if copy == self.first_copy.result():
            self.put_nowait(message)


class NatsConnection:
    """A connection to one node of the cluster, opened when a request needs it.

    After a failure, the next request connects to another node, because this one may be cut off from
    the rest. The connection never buffers or resends a write: the caller decides whether to try
    again. A request that fails or times out raises NoQuorumError.
    """

    def __init__(self, config: JetStreamConfig, directory: Path) -> None:
        self.max_payload = 0
        self._nodes = NatsNodes(config, directory)
        # Half a lease, so that a standby leaves a silent node before it has to claim the log.
        self._replica_timeout_s = config.lease_ms / 1000 / 2
        self._round_trip_s = 0.0
        self._connecting: asyncio.Task[Client] | None = None
        self._inbox = Client().new_inbox()
        self._request_numbers = itertools.count()
        self._replies_by_inbox: dict[str, NatsReplies] = {}
        self._subscriptions: dict[str, Callable[[bytes], None]] = {}

    async def request(
        self, subject: str, payload: bytes, timeout_s: float, headers: dict[str, str] | None = None
    ) -> Msg:
        """Sends a request and returns its only reply."""
        async with self.request_many(subject, payload, timeout_s, headers) as replies:
            reply = await replies.get()
            if status_of(reply) == _NO_RESPONDERS:
                raise NoQuorumError("NATS has no leader for the stream")
            return reply

    @contextlib.asynccontextmanager
    async def request_many(
        self, subject: str, payload: bytes, timeout_s: float, headers: dict[str, str] | None = None
    ) -> AsyncIterator[NatsReplies]:
        """Sends a request and yields a queue that receives any number of replies.

        The timeout also covers the caller's block. The `request` method of nats-py is not used,
        because it can swallow a cancellation.
        """
        async with self._reply_inbox(timeout_s) as (client, inbox, replies):
            await client.publish(subject, payload, f"{inbox}.0", headers)
            yield replies

    @contextlib.asynccontextmanager
    async def request_any_replica(
        self, subject: str, payload: bytes, timeout_s: float
    ) -> AsyncIterator[NatsReplies]:
        """Like `request_many`, for a read that NATS passes to a random replica.

        NATS keeps choosing a silent replica for a minute or more, so the request is repeated until
        some replica answers.
        """
        limit_s = min(self._replica_timeout_s, timeout_s)
        wait_s = min(max(2 * self._round_trip_s, _MIN_RESEND_S), limit_s / _MIN_SENDS_PER_TIMEOUT)
        sent_s: list[float] = []
        async with self._reply_inbox(timeout_s) as (client, inbox, replies):
            async with asyncio.timeout(limit_s):
                while not replies.first_copy.done():
                    sent_s.append(time.monotonic())
                    await client.publish(subject, payload, f"{inbox}.{len(sent_s) - 1}")
                    await asyncio.wait([replies.first_copy], timeout=wait_s)
            self._round_trip_s = time.monotonic() - sent_s[replies.first_copy.result()]
            yield replies

    def subscribe(self, subject: str, receive: Callable[[bytes], None]) -> None:
        """Calls `receive` with each broadcast on `subject` that arrives while connected.

        Call this before the first request, because subscriptions are made when connecting.
        """
        self._subscriptions[subject] = receive

    async def broadcast(self, subject: str, payload: bytes) -> None:
        """Publishes a message to the current subscribers, without storing it.

        It does nothing while disconnected. It also ignores errors, which the next request will
        detect.
        """
        connecting = self._connecting
        if (
            connecting
            and connecting.done()
            and not connecting.cancelled()
            and not connecting.exception()
        ):
            with contextlib.suppress(*NATS_ERRORS):
                await connecting.result().publish(subject, payload)

    async def close(self) -> None:
        self._disconnect()
        await self._nodes.wait_closed()

    @contextlib.asynccontextmanager
    async def _reply_inbox(
        self, timeout_s: float
    ) -> AsyncIterator[tuple[Client, str, NatsReplies]]:
        connecting = self._connecting = self._connecting or asyncio.create_task(self._connect())
        inbox = f"{self._inbox}.{next(self._request_numbers)}"
        replies = self._replies_by_inbox[inbox] = NatsReplies()
        try:
            try:
                client = await asyncio.shield(connecting)
                async with asyncio.timeout(timeout_s):
                    yield client, inbox, replies
            except TimeoutError:
                raise NoQuorumError("NATS did not answer in time") from None
            except NATS_ERRORS as error:
                raise NoQuorumError(f"lost NATS: {describe_error(error)}") from None
        except NatsUnavailableError:
            if self._connecting is connecting:
                self._disconnect()
            raise
        finally:
            del self._replies_by_inbox[inbox]

    def _disconnect(self) -> None:
        connecting, self._connecting = self._connecting, None
        if connecting is not None:
            self._nodes.discard(connecting)

    async def _connect(self) -> Client:
        try:
            client = await self._nodes.log_in()
        except ConnectionError as error:
            raise NoQuorumError(f"cannot reach NATS ({error})") from None
        await client.subscribe(f"{self._inbox}.>", cb=self._on_reply)
        for subject in self._subscriptions:
            await client.subscribe(subject, cb=self._on_broadcast)
        self.max_payload = client.max_payload
        return client

    async def _on_broadcast(self, message: Msg) -> None:
        self._subscriptions[message.subject](message.data)

    async def _on_reply(self, message: Msg) -> None:
        inbox, _, copy = message.subject.rpartition(".")
        replies = self._replies_by_inbox.get(inbox)
        if replies is not None:
            replies.offer(int(copy), message)
