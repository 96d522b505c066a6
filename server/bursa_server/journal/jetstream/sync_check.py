"""Checks that every NATS node syncs a write to disk before it acknowledges the write."""

import contextlib
import json
import logging
from typing import Any, Final

from bursa_server.errors import InputError
from bursa_server.journal.jetstream.connection import (
    NatsConnection,
    NatsUnavailableError,
    status_of,
)

# The files in deploy/cluster/ map this subject to a query for the settings of every node.
_NODES_SUBJECT: Final = "bursa.nodes"
_TIMEOUT_S: Final = 0.5

log = logging.getLogger("bursa.journal")


async def check_sync(connection: NatsConnection, replicas: int) -> None:
    """Raises InputError if a node does not sync, and logs a warning if one does not answer.

    Every node of the cluster is checked, because NATS may put a replica on any of them.
    """
    nodes = replicas
    confirmed: set[str] = set()
    with contextlib.suppress(NatsUnavailableError):
        async with connection.request_many(_NODES_SUBJECT, b"{}", _TIMEOUT_S) as replies:
            while len(confirmed) < nodes and not status_of(reply := await replies.get()):
                answer = json.loads(reply.data)
                name, jetstream = answer["server"]["name"], answer.get("data", {})
                # A node without JetStream stores nothing. It only forwards messages.
                if not jetstream.get("disabled"):
                    _require_sync(name, jetstream)
                    confirmed.add(name)
                    nodes = max(nodes, jetstream.get("meta_cluster", {}).get("cluster_size", 0))
    if len(confirmed) < nodes:
        unknown = {"nodes": nodes - len(confirmed)}
        log.warning("cannot confirm that every NATS node has sync_interval: always", extra=unknown)


def _require_sync(name: str, jetstream: Any) -> None:
    if not jetstream.get("config", {}).get("sync_always"):
        raise InputError(
            f"the NATS node {name} could lose answered requests in a power cut: "
            "give it `sync_interval: always`"
        )
