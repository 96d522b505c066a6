"""Connects to one node of a NATS cluster, skipping any that is dead, silent or misconfigured."""

import asyncio
import contextlib
import logging
import ssl
from pathlib import Path
from typing import Final

import nats.errors
from nats.aio.client import Client

from bursa_server.config.tables import JetStreamConfig
from bursa_server.errors import BursaError, InputError
from bursa_server.reading import textfile

NATS_ERRORS: Final = (OSError, nats.errors.Error)

_CONNECT_TIMEOUT_S: Final = 1
# The next node is tried in parallel after this delay, so a silent node cannot use up a lease.
_STAGGER_S: Final = 0.1
_CLOSE_TIMEOUT_S: Final = 1

log = logging.getLogger("bursa.journal")


class NatsNodes:
    """The configured nodes of a cluster, and the credentials for logging in to them."""

    def __init__(self, config: JetStreamConfig, directory: Path) -> None:
        self._servers = list(dict.fromkeys(config.servers))
        self._user = config.user
        self._password = ""
        if config.password_file:
            self._password = textfile.read_text(directory / config.password_file).strip()
        self._tls = _tls_context(config, directory)
        self._has_logged_in = False
        self._warned_servers: set[str] = set()
        self._closing: set[asyncio.Task[None]] = set()

    async def log_in(self) -> Client:
        """Returns a client that is logged in to the first node that accepts it.

        The next call tries that node last. If no node accepts, it raises ConnectionError. It raises
        InputError instead if no login has succeeded yet and most nodes refused the credentials or
        TLS.
        """
        untried = list(self._servers)
        attempts: dict[asyncio.Task[Client], str] = {}
        failures: dict[str, Exception] = {}
        try:
            while untried or attempts:
                if untried:
                    server = untried.pop(0)
                    attempts[asyncio.create_task(self._connect(server))] = server
                done, _ = await asyncio.wait(
                    attempts,
                    timeout=_STAGGER_S if untried else None,
                    return_when=asyncio.FIRST_COMPLETED,
                )
                for attempt in done:
                    server = attempts.pop(attempt)
                    try:
                        client = attempt.result()
                    except NATS_ERRORS as error:
                        failures[server] = error
                    else:
                        self._rotate_past(server)
                        return client
        finally:
            for attempt in attempts:
                self.discard(attempt)
        raise self._login_error(failures)

    def discard(self, connecting: "asyncio.Task[Client]") -> None:
        """Closes a connection in the background.

        An attempt that is still connecting is left to finish first, because nats-py can swallow a
        cancellation.
        """
        task = asyncio.create_task(_close_when_open(connecting))
        self._closing.add(task)
        task.add_done_callback(self._closing.discard)

    async def wait_closed(self) -> None:
        """Waits until every discarded connection is closed."""
        while self._closing:
            await asyncio.wait(self._closing)

    def _rotate_past(self, server: str) -> None:
        self._has_logged_in = True
        after = self._servers.index(server) + 1
        self._servers = self._servers[after:] + self._servers[:after]

    def _login_error(self, failures: dict[str, Exception]) -> Exception:
        causes = "; ".join(f"{node}: {describe_error(failures[node])}" for node in sorted(failures))
        # If only a minority refuses, those nodes may be at fault, so keep waiting for the others.
        majority_refuses = 2 * sum(map(_is_refusal, failures.values())) > len(failures)
        if majority_refuses and not self._has_logged_in:
            return InputError(f"journal.jetstream: cannot log in to {causes}")
        return ConnectionError(causes)

    async def _connect(self, server: str) -> Client:
        client = Client()
        failures: list[Exception] = []

        async def on_error(error: Exception) -> None:
            # Raising the first error stops nats-py from trying the same node again.
            if not client.is_connected and not client.is_closed and not failures:
                failures.append(error)
                raise error

        try:
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                await client.connect(
                    f"nats://{server}",
                    error_cb=on_error,
                    name="bursa",
                    allow_reconnect=False,
                    connect_timeout=_CONNECT_TIMEOUT_S,
                    pending_size=0,
                    tls=self._tls,
                    user=self._user or None,
                    password=self._password or None,
                )
        except NATS_ERRORS as error:
            await _close(client)
            if _is_refusal(error) and server not in self._warned_servers:
                self._warned_servers.add(server)
                details = {"node": server, "cause": describe_error(error)}
                log.warning("cannot log in to a NATS node", extra=details)
            raise
        self._warned_servers.discard(server)
        return client


def describe_error(error: Exception) -> str:
    """Returns the cause of a connection error in a few words."""
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    return str(error).removeprefix("nats: ") or "timed out"


async def _close_when_open(connecting: "asyncio.Task[Client]") -> None:
    with contextlib.suppress(BursaError, *NATS_ERRORS):
        await _close(await connecting)


async def _close(client: Client) -> None:
    with contextlib.suppress(RuntimeError, *NATS_ERRORS):
        async with asyncio.timeout(_CLOSE_TIMEOUT_S):
            await client.close()


def _is_refusal(error: Exception) -> bool:
    """Returns whether our settings or the node's are at fault, so waiting would not help."""
    wrong_tls = isinstance(error, ssl.SSLError | nats.errors.SecureConnWantedError)
    # The NATS protocol has no error codes, only fixed phrases.
    return wrong_tls or "authorization violation" in str(error).lower()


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
