"""The servers that the benchmarks start."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from typing import Final

from bursa_client import BursaClientError
from bursa_client.admin import read_endpoints
from bursa_loadtest.bench.measurement import BenchOptions, scratch_directory
from bursa_loadtest.load.plan import LoadTarget
from bursa_protocol import Address
from bursa_sim.config_merge import merge_config
from bursa_sim.sandbox import REFERENCES, Sandbox

# These limits are never reached. They are set so that their checks run.
_CHECKED_USER: Final = """
[accounts.{user}]
collateral = "100000000000"
[users.{user}]
max_open_orders = 10_000_000
max_requests_per_second = 100_000_000
"""


@dataclass(frozen=True)
class ExchangeTarget(LoadTarget):
    """A running exchange, including the address of its admin API."""

    admin: str = ""


class _ReleaseSandbox(Sandbox):
    """A sandbox that may run another release, which therefore writes its own configuration."""

    def _initialise(self) -> None:
        options = ["--sandbox", "--free-ports", f"--users={self._users}"]
        command = [*self._command, "init", str(self.directory), *options]
        done = subprocess.run(command, capture_output=True)
        if done.returncode:
            raise BursaClientError(done.stderr.decode(errors="replace").strip())


@contextmanager
def run_exchange(
    options: BenchOptions, users: int = 1, config: str = ""
) -> Iterator[ExchangeTarget]:
    """Runs a new `bursa serve` with a running clock, and with margin and every limit checked."""
    checks = "".join(_CHECKED_USER.format(user=f"demo{n}") for n in range(1, users + 1))
    with scratch_directory(options.directory) as directory:
        sandbox = _ReleaseSandbox(
            speed=1, users=users, config=merge_config(checks, config), directory=directory
        )
        sandbox._command = options.command
        with sandbox:
            sandbox.set_references(REFERENCES)
            admin = read_endpoints(sandbox.directory)["admin"]
            gateway = Address.parse(sandbox.gateway)
            yield ExchangeTarget(gateway, sandbox.feed, sandbox.passwords, admin=admin)
            sandbox.kill()


def longest_pauses_ms(target: ExchangeTarget) -> list[float]:
    """Returns the longest garbage collection and snapshot pauses, as the server timed them."""
    with closing(HTTPConnection(target.admin, timeout=10)) as connection:
        connection.request("GET", "/metrics")
        lines = connection.getresponse().read().decode().splitlines()
    metrics = dict(line.rsplit(" ", 1) for line in lines)
    return [1000 * float(metrics[f"bursa_{c}_pause_seconds"]) for c in ("collector", "snapshot")]


@contextmanager
def run_floor(options: BenchOptions, sync: bool = True) -> Iterator[LoadTarget]:
    """Runs the floor server. The target has no feed, and accepts any password."""
    with scratch_directory(options.directory) as directory:
        command = [sys.executable, "-P", "-m", "bursa_loadtest.bench.floor", f"{directory}/journal"]
        command += ["--no-sync"] * (not sync)
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            assert process.stdout is not None
            port = int(process.stdout.readline())
            yield LoadTarget(Address("127.0.0.1", port), "", {"demo1": "any"})
