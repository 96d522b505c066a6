"""The metrics that every bridge has. See monitoring.md#monitor-a-bridge."""

from typing import Any

from bursa_bridge.logins import ExchangeLogins
from bursa_net.listener import TcpListener

# A metric's name, its description and its value. A name that ends in `_total` is a counter.
BridgeMetric = tuple[str, str, float]


def common_metrics(
    listener: TcpListener[Any], logins: ExchangeLogins | None, users: int, requests: int
) -> list[BridgeMetric]:
    """`logins` is None for a bridge on which nobody can trade."""
    connections = listener.connections
    return [
        ("connections", "Client connections", len(connections)),
        ("connections_refused_total", "Connections turned away", connections.refused),
        ("users", "Connections that are logged in", users),
        ("failed_logins_total", "Logins refused", logins.failures if logins else 0),
        ("requests_total", "Requests handled", requests),
        ("queued_bytes", "Bytes that wait for slow clients", listener.queued_memory.size),
    ]
