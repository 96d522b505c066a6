"""A client that causes as much work as it can within a user's default limits."""

import socket
import threading
import time
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any, Final

from bursa_client.admin import Admin
from bursa_loadtest.load.plan import LoadError
from bursa_protocol import Address, NewOrder, Side, encode, price_to_units, soup

# The name is part of the workload, because the reports repeat it.
USER: Final = "hog"
# One burst in each interval is a little under a user's default rate limit.
_BURST: Final = 10_000
_BURST_S: Final = 0.21
_DEADLINE_S: Final = 120


class HeavyUser:
    """Sends requests in bursts, and reads the reports only to find the end of each burst.

    A load uses `admin` for the steps that the operator would take, such as moving the clock.
    """

    def __init__(self, directory: Path, gateway: str, feed: str, password: str) -> None:
        self.directory = directory
        self.admin = Admin(directory)
        self.gateway = Address.parse(gateway)
        self.feed = Address.parse(feed)
        self._password = password
        self._ids = count(1)
        self._sockets = ExitStack()
        self._connection = self.log_in()

    def close(self) -> None:
        self._sockets.close()

    def connect(self, address: Address) -> socket.socket:
        """Opens a socket that stays open until `close`."""
        return self._sockets.enter_context(socket.create_connection(address, _DEADLINE_S))

    def log_in(self, session: str = "", sequence: int = 0) -> socket.socket:
        """Opens another connection to the gateway, and logs in on it."""
        connection = self.connect(self.gateway)
        connection.sendall(soup.login_packet(soup.Login(USER, self._password, session, sequence)))
        if connection.recv(3)[2:] != bytes([soup.ACCEPTED]):
            raise LoadError("the heavy user could not log in")
        return connection

    def reconnect(self) -> None:
        """Replaces the main connection, which the server closes if a slow step leaves it idle."""
        self._connection = self.log_in()

    def request(self, kind: Any, symbol: str, *fields: Any, **terms: Any) -> bytes:
        """Returns the packet for a request of type `kind`, with the next id."""
        return soup.packet(soup.REQUEST, encode(kind(next(self._ids), symbol, *fields, **terms)))

    def order(self, symbol: str, side: Side, qty: int, price: str | int, **terms: Any) -> bytes:
        """Returns the packet for a new order. A `price` that is an int is already in units."""
        units = price if isinstance(price, int) else price_to_units(price)
        return self.request(NewOrder, symbol, side, qty, units, **terms)

    def send(self, packets: list[bytes], connection: socket.socket | None = None) -> None:
        """Sends the packets within the rate limit, and returns once all of them are answered."""
        connection = connection or self._connection
        for start in range(0, len(packets), _BURST):
            began_s = time.monotonic()
            # No series has this name, so the order is rejected and the rejection repeats the name.
            marker = f"end of {next(self._ids)}."
            data = b"".join(packets[start : start + _BURST]) + self.order(marker, Side.BUY, 1, 1)
            writer = threading.Thread(target=_write, args=(connection, data))
            writer.start()
            read_until(connection, marker.encode())
            writer.join()
            time.sleep(max(began_s + _BURST_S - time.monotonic(), 0))

    def expect(self, **minimums: int) -> None:
        """Raises LoadError if a count in the server's status is below its minimum.

        This catches a load that was rejected, and so would prove nothing.
        """
        status = self.admin.get("status")
        for name, minimum in minimums.items():
            if status[name] < minimum:
                raise LoadError(f"the load made {status[name]:,} {name}, not {minimum:,}")


def _write(connection: socket.socket, data: bytes) -> None:
    with suppress(OSError):
        connection.sendall(data)


def read_until(connection: socket.socket, marker: bytes) -> None:
    """Reads and discards data until it has seen `marker`."""
    seen = b""
    while marker not in seen:
        data = connection.recv(1 << 20)
        if not data:
            raise LoadError("a connection of the load was closed")
        seen = seen[-len(marker) :] + data
