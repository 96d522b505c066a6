import socket

import pytest

from tests.gateway.conftest import open_venue, venue

__all__ = ["open_venue", "venue"]


@pytest.fixture
def udp():
    """Gives a function that binds a UDP socket to an address, and joins it if it is a group."""
    made = []

    def make(address=("127.0.0.1", 0)):
        sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        made.append(sock)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind(address)
        if address[0].startswith("239."):
            group = socket.inet_aton(address[0]) + socket.inet_aton("127.0.0.1")
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
        sock.setblocking(False)
        return sock

    yield make
    for sock in made:
        sock.close()
