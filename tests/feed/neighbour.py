"""Prints whether another host receives the feed, first without and then with a local subscriber.

The script creates both hosts, so run it in a network namespace of its own.
"""

import socket
import subprocess
import sys

from bursa_sim import Sandbox
from tests.support.namespaces import INNER_HOST, OUTER_HOST, inner_namespace

GROUP = ("239.255.71.1", 7101)
MARK = b"nothing more"


def joined(interface):
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind(GROUP)
    membership = socket.inet_aton(GROUP[0]) + socket.inet_aton(interface)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    sock.settimeout(60)
    return sock


def listen():
    with joined(INNER_HOST) as sock:
        print(flush=True)
        print("no" if sock.recv(2048) == MARK else "yes", flush=True)


def reaches_neighbour(sandbox, inside, price):
    """Returns "yes" if the other host receives the feed, and otherwise "no".

    A marker that always leaves the machine follows the feed, so no timeout is needed.
    """
    command = [*inside, sys.executable, "-m", "tests.feed.neighbour", "listen"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as neighbour:
        neighbour.stdout.readline()
        sandbox.send({"do": "reference", "symbol": "TEL08JUN", "price": price})
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as marker:
            marker.setsockopt(
                socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(OUTER_HOST)
            )
            marker.sendto(MARK, GROUP)
        return neighbour.stdout.readline()


def main(ttl):
    feed = (
        f'listen = "{OUTER_HOST}:7102"\ninterface = "{OUTER_HOST}"\ndestination = "{GROUP[0]}:7101"'
    )
    with inner_namespace() as inside, Sandbox(config=f"[feed]\n{feed}\n{ttl}") as sandbox:
        print(reaches_neighbour(sandbox, inside, "40"))
        with joined(OUTER_HOST) as local:
            print(reaches_neighbour(sandbox, inside, "41"))
            assert local.recv(2048) != MARK


if __name__ == "__main__":
    listen() if sys.argv[1] == "listen" else main(sys.argv[1])
