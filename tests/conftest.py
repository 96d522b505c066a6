"""The fixtures that several folders share.

The built wheel's tests load this file too, so it may need only hypothesis and the `test` extra.
"""

import ctypes
import gc
import os
import signal
import socket
import subprocess

import hypothesis
import pytest
import uvloop

from bursa_sim import Sandbox
from tests.support.certificates import make_self_signed
from tests.support.constants import REFERENCE
from tests.support.venue import Venue

CLONE_NEWNET = 0x40000000


def pytest_configure(config):
    # The command line would prefer a developer's own password to a sandbox's.
    os.environ.pop("BURSA_PASSWORD", None)
    # A busy machine can pause a property test at any point, which must not fail it.
    too_slow = [hypothesis.HealthCheck.too_slow]
    hypothesis.settings.register_profile("untimed", deadline=None, suppress_health_check=too_slow)
    hypothesis.settings.load_profile("untimed")
    # A server that restarts needs its old ports, which a parallel test could take meanwhile. With
    # this variable, which needs root in a user namespace, each worker gets a network of its own.
    if hasattr(config, "workerinput") and os.environ.get("BURSA_ISOLATE_WORKERS"):
        if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), "cannot make a network namespace")
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


def pytest_collection_finish():
    # Otherwise each full collection of garbage examines every module and every test.
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_asyncio_loop_factories(config, item):
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture(autouse=True)
def ctrl_c():
    """Restores Python's handler for Ctrl-C.

    A shell's background job ignores the signal, and a closed uvloop leaves its own handler behind.
    """
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def sandbox():
    """Returns a server process at 11:00 on 2008-04-14, with TEL08JUN open around 40."""
    with Sandbox() as running:
        running.send(REFERENCE)
        yield running


@pytest.fixture
async def open_venue(tmp_path):
    """Returns a function that starts a server with some additions to its configuration."""
    venues = []

    async def start(settings=""):
        venues.append(Venue(tmp_path / f"exchange{len(venues)}", settings))
        return await venues[-1].start()

    yield start
    for each in venues:
        await each.close()


@pytest.fixture
async def venue(open_venue):
    return await open_venue()


@pytest.fixture
def udp():
    """Returns a function that binds a UDP socket to an address, and joins it if it is a group."""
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


@pytest.fixture(scope="session")
def tls_files(tmp_path_factory):
    """Returns the paths of a self-signed certificate for 127.0.0.1 and of its key."""
    return make_self_signed(tmp_path_factory.mktemp("tls"))
