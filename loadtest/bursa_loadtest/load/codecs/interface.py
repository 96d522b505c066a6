"""What the generator needs of a protocol, and what the codecs share."""

import socket
from functools import lru_cache
from typing import Protocol

from bursa_loadtest.load.flow import FlowRequest
from bursa_loadtest.load.plan import LoadError
from bursa_loadtest.load.tracker import OrderTracker
from bursa_protocol import Topic
from bursa_protocol.message import FINE_TAG_OFFSET
from bursa_protocol.units import FINE, STANDARD


class LoadCodec(Protocol):
    """Translates one user's requests to bytes, and the bytes that come back to a tracker's calls.

    Its methods raise LoadError if the other side refuses the login or ends the session.
    """

    # The most requests that one connection keeps in flight when there is no fixed rate.
    window: int
    # The queries that must be answered before the first order.
    first_queries: tuple[Topic, ...]

    def log_in(self, sock: socket.socket, host: str, password: str) -> None:
        """Logs in on a blocking socket that is connected to `host`."""

    def encode(self, requests: list[FlowRequest]) -> bytes: ...

    def query(self, id: int, topic: Topic) -> bytes: ...

    def heartbeat(self) -> bytes: ...

    def decode(self, data: bytes, tracker: OrderTracker) -> bytes:
        """Passes the reports in `data` to the tracker, and returns what must be sent in reply."""


def read_during_login(sock: socket.socket, user: str, max_bytes: int = 1 << 16) -> bytes:
    if not (data := sock.recv(max_bytes)):
        raise LoadError(
            f"the server closed the connection during the login of {user}; check that --protocol "
            "and --tls-ca fit its address"
        )
    return data


@lru_cache(maxsize=1 << 14)
def price_text(tag: int, units: int) -> str:
    """Formats the price of a request that has this tag."""
    return f"{(FINE if tag > FINE_TAG_OFFSET else STANDARD).from_units(units):f}"


def bridge_reason(text: str) -> str:
    """Returns the reason under which to count a request that a bridge itself refused."""
    return f"bridge ({text[:80]})"
