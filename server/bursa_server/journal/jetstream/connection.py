"""Requests to a NATS cluster, through whichever of its nodes answers."""

import asyncio
import contextlib
import itertools
import ssl
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Final

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg

from bursa_server.config.tables import JetStreamConfig
from bursa_server.errors import BursaError, InputError
from bursa_server.reading import textfile
from bursa_server.runtime.condition import Condition, State

_CONNECT_TIMEOUT_S: Final = 1
_CLOSE_TIMEOUT_S: Final = 1
_NO_RESPONDERS: Final = "503"


class UnavailableError(BursaError):
    """The cluster did not do as asked, or did not say so. It may later."""

    def __init__(self, text: str, state: State = State.UNAVAILABLE) -> None:
        super().__init__(text)
        self.condition = Condition(state, text)


class NoQuorumError(UnavailableError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"no quorum: {cause}", State.NO_QUORUM)


def status_of(message: Msg) -> str:
    return (message.headers or {}).get("Status", "")


class Connection:
    """After a failure it moves to the next node, since this one may be cut off from the rest.

    Nothing is buffered or sent again behind the caller's back.
    """

    def __init__(self, config: JetStreamConfig, directory: Path) -> None:
        self.max_payload = 0
        self._servers = list(config.servers)
        self._user = config.user
        self._password = ""
        if config.password_file:
            self._password = textfile.read_text(directory / config.password_file).strip()
        self._tls = _tls_context(config, directory)
        self._opening: asyncio.Task[Client] | None = None
        self._closing: set[asyncio.Task[None]] = set()
        self._inbox = Client().new_inbox()
        self._numbers = itertools.count()
        self._waiting: dict[str, asyncio.Queue[Msg]] = {}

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
    ) -> AsyncIterator["asyncio.Queue[Msg]"]:
        """For any number of replies. (The library's own `request` can swallow a cancellation.)"""
        opening = self._opening = self._opening or asyncio.create_task(self._open())
        inbox = f"{self._inbox}.{next(self._numbers)}"
        replies = self._waiting[inbox] = asyncio.Queue()
        try:
            try:
                client = await asyncio.shield(opening)
                async with asyncio.timeout(timeout_s):
                    await client.publish(subject, payload, inbox, headers)
                    yield replies
            except TimeoutError:
                raise NoQuorumError("NATS did not answer in time") from None
            except (OSError, nats.errors.Error) as error:
                raise NoQuorumError(f"lost NATS: {_describe(error)}") from None
        except UnavailableError:
            if self._opening is opening:
                self._move_on()
            raise
        finally:
            del self._waiting[inbox]

    async def close(self) -> None:
        self._move_on()
        await asyncio.gather(*self._closing)

    def _move_on(self) -> None:
        opening, self._opening = self._opening, None
        if opening is not None:
            self._servers.append(self._servers.pop(0))
            task = asyncio.create_task(_close_when_open(opening))
            self._closing.add(task)
            task.add_done_callback(self._closing.discard)

    async def _open(self) -> Client:
        causes = []
        for server in list(self._servers):
            client = Client()
            try:
                async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                    await self._connect(client, server)
                return client
            except (OSError, nats.errors.Error) as error:
                await _close(client)
                if not self.max_payload and _is_refusal(error):
                    problem = f"{server}: {_describe(error)}"
                    raise InputError(f"journal.jetstream: cannot log in to {problem}") from None
                causes.append(f"{server}: {_describe(error)}")
                self._servers.append(self._servers.pop(0))
        raise NoQuorumError(f"cannot reach NATS ({'; '.join(sorted(causes))})")

    async def _connect(self, client: Client, server: str) -> None:
        failures: list[Exception] = []

        async def failed(error: Exception) -> None:
            # Left alone, the library would try the same node again.
            if not client.is_connected and not client.is_closed and not failures:
                failures.append(error)
                raise error

        await client.connect(
            f"nats://{server}",
            error_cb=failed,
            name="bursa",
            allow_reconnect=False,
            pending_size=0,
            tls=self._tls,
            user=self._user or None,
            password=self._password or None,
        )
        await client.subscribe(f"{self._inbox}.*", cb=self._deliver)
        self.max_payload = client.max_payload

    async def _deliver(self, message: Msg) -> None:
        replies = self._waiting.get(message.subject)
        if replies is not None:
            replies.put_nowait(message)


async def _close_when_open(opening: "asyncio.Task[Client]") -> None:
    with contextlib.suppress(BursaError):
        await _close(await opening)


async def _close(client: Client) -> None:
    with contextlib.suppress(OSError, RuntimeError, nats.errors.Error):
        async with asyncio.timeout(_CLOSE_TIMEOUT_S):
            await client.close()


def _is_refusal(error: Exception) -> bool:
    """Whether the settings are at fault, so that waiting would not help."""
    wrong_tls = isinstance(error, ssl.SSLError | nats.errors.SecureConnWantedError)
    # NATS's protocol names its errors by fixed phrases, and has no codes for them.
    return wrong_tls or "authorization violation" in str(error).lower()


def _describe(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    return str(error).removeprefix("nats: ") or "timed out"


def _tls_context(config: JetStreamConfig, directory: Path) -> ssl.SSLContext | None:
    if not config.tls_ca:
        return None
    key = "tls_ca"
    try:
        context = ssl.create_default_context(cafile=directory / config.tls_ca)
        if config.tls_certificate:
            key = "tls_certificate"
            certificate = directory / config.tls_certificate
            context.load_cert_chain(certificate, directory / config.tls_key, password="")
    except OSError as error:
        raise InputError(f"journal.jetstream.{key}: cannot load it: {error.strerror}") from None
    return context
