"""Makes two hosts out of network namespaces, for tests that need a real link between them.

A test calls `run_in_namespace` to start a module in a new, outer namespace. That module then calls
`inner_namespace`, which adds the second host and two links to it, `log0` and `own0`. The addresses
exist only inside these namespaces.
"""

import shutil
import subprocess
from contextlib import contextmanager

import pytest

from tests.support.processes import run_module

NATS_HOST, OUTER_HOST, INNER_HOST = "10.71.1.1", "10.71.2.1", "10.71.2.2"
_UNSHARE = ["unshare", "--map-root-user", "--net"]
# If the test is killed, so is everything that it started.
_CONTAINED = [*_UNSHARE, "--pid", "--fork", "--kill-child", "--mount-proc"]


def ip(command, inside=()):
    subprocess.run([*inside, "ip", *command.split()], check=True)


@contextmanager
def inner_namespace():
    """Creates the inner namespace, and yields the command that enters it."""
    hold = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
    with subprocess.Popen(hold, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        inside = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
        ip("link set lo up")
        ip("link set lo up", inside)
        for link, near, far in (("log", NATS_HOST, "10.71.1.2"), ("own", OUTER_HOST, INNER_HOST)):
            ip(f"link add {link}0 type veth peer name {link}1 netns {holder.pid}")
            for end, address, where in ((f"{link}0", near, ()), (f"{link}1", far, inside)):
                ip(f"address add {address}/30 dev {end}", where)
                ip(f"link set {end} up", where)
        yield inside


def run_in_namespace(module, *arguments):
    """Runs a module in a new network namespace, or skips the test if that is not possible here."""
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        pytest.skip("it needs unshare, nsenter and ip")
    probe = [*_CONTAINED, "ip", "link", "add", "a0", "type", "veth", "peer", "name", "a1"]
    if subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("this user cannot make network namespaces")
    return run_module(module, *arguments, launcher=_CONTAINED)
