"""Asking each NATS node whether it syncs a write before it acknowledges it."""

import contextlib
import json
import logging
from typing import Any, Final

from bursa_server.errors import InputError
from bursa_server.journal.jetstream.connection import NatsConnection, UnavailableError, status_of

# Where deploy/cluster/ lets us ask the nodes how they are set up.
_NODES_SUBJECT: Final = "bursa.nodes"
_TIMEOUT_S: Final = 0.5

log = logging.getLogger("bursa.journal")


async def check_sync(connection: NatsConnection, replicas: int) -> None:
    """Refuses a cluster in which any node does not, since NATS may put a replica on any."""
    nodes = replicas
    heard: set[str] = set()
    with contextlib.suppress(UnavailableError):
        async with connection.ask(_NODES_SUBJECT, b"{}", _TIMEOUT_S) as replies:
            while len(heard) < nodes and not status_of(reply := await replies.get()):
                answer = json.loads(reply.data)
                name, jetstream = answer["server"]["name"], answer.get("data", {})
                # A node without JetStream only passes messages on.
                if not jetstream.get("disabled"):
                    _require_sync(name, jetstream)
                    heard.add(name)
                    nodes = max(nodes, jetstream.get("meta_cluster", {}).get("cluster_size", 0))
    if len(heard) < nodes:
        unknown = {"nodes": nodes - len(heard)}
        log.warning("cannot confirm that every NATS node has sync_interval: always", extra=unknown)


def _require_sync(name: str, jetstream: Any) -> None:
    if not jetstream.get("config", {}).get("sync_always"):
        raise InputError(
            f"the NATS node {name} could lose answered requests in a power cut: "
            "give it `sync_interval: always`"
        )
