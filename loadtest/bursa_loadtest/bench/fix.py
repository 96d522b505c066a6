"""Compares the FIX bridge and the exchange with a QuickFIX acceptor that only acknowledges."""

import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from subprocess import DEVNULL, PIPE
from typing import Final

from bursa_loadtest.bench import servers
from bursa_loadtest.bench.measurement import BenchOptions, Measurement, scratch_directory
from bursa_loadtest.load.codecs.fix import encode_fix, fix_time
from bursa_loadtest.load.plan import LoadError
from bursa_loadtest.replicated.nats import free_port
from bursa_protocol import Address
from bursa_sim.child_process import BURSA

_WINDOW: Final = 2000
_ACCEPTED: Final = b"\x01150=0\x01"
_TIMEOUT_S: Final = 30

# Starts an acceptor, and yields its address and the password to log on with.
_StartAcceptor = Callable[[BenchOptions], AbstractContextManager[tuple[Address, str]]]


def against_quickfix(options: BenchOptions) -> Iterator[Measurement]:
    """Measures the rate of pipelined FIX orders, and the round trip of a single order."""
    acceptors = (_bridge, _quickfix, partial(_quickfix, mode="bare"))
    ours, usual, bare = options.interleave(*(partial(_rate, options, start) for start in acceptors))
    detail = (
        f"{ours.median:,.0f} resting orders a second, matched and synced at the bridge and the "
        f"exchange; QuickFIX answers {usual.median:,.0f}, and syncs nothing"
    )
    yield Measurement("FIX orders a second, against QuickFIX", ours.ratio_to(usual), "x", detail)
    detail = f"QuickFIX answers {bare.median:,.0f}"
    yield Measurement(
        "The same, if it has no dictionary and no files", ours.ratio_to(bare), "x", detail
    )
    trips_ms = [_round_trip_ms(options, start) for start in (_bridge, _quickfix)]
    detail = f"it waits for three syncs; QuickFIX answers in {trips_ms[1]:.2f} ms"
    yield Measurement("One FIX order's round trip", trips_ms[0], "ms", detail)


@contextmanager
def run_bridge(command: Sequence[object]) -> Iterator[tuple[Address, int]]:
    """Runs a bridge or another acceptor, yields its address and process id, and kills it on exit.

    The first line that the command prints must end with the address, or with a URL.
    """
    arguments = [str(word) for word in command]
    with subprocess.Popen(arguments, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, text=True) as process:
        assert process.stdout is not None
        try:
            if not (line := process.stdout.readline()):
                raise LoadError("the bridge did not start")
            yield Address.parse(line.split()[-1].removeprefix("http://").rstrip("/")), process.pid
        finally:
            process.kill()


@contextmanager
def _bridge(options: BenchOptions) -> Iterator[tuple[Address, str]]:
    with servers.run_exchange(options) as exchange, scratch_directory(options.directory) as store:
        flags = ["--gateway", exchange.gateway, "--feed", exchange.feed, "--store", store]
        command = [*BURSA, "fix", *flags, "--listen", "127.0.0.1:0", "--with-parent"]
        with run_bridge(command) as (address, _):
            yield address, exchange.passwords["demo1"]


@contextmanager
def _quickfix(options: BenchOptions, mode: str = "usual") -> Iterator[tuple[Address, str]]:
    module = [sys.executable, "-P", "-m", "bursa_loadtest.bench.quickfix_acceptor"]
    with (
        scratch_directory(options.directory) as store,
        run_bridge([*module, store, free_port(), mode]) as (address, _),
    ):
        yield address, "any"


class _RawFixClient:
    """A FIX client that encodes its orders beforehand, and only counts the acceptances."""

    def __init__(self, connection: socket.socket, password: str, count: int) -> None:
        now = fix_time()
        terms = f"21=1|55=TEL08JUN|54=1|60={now}|40=2|59=0"
        self.orders = [
            encode_fix(
                "demo1", "D", n + 2, now, f"11=order-{n}|{terms}|38={1 + n % 9}|44=39.{1 + n % 7}|"
            )
            for n in range(count)
        ]
        self.accepted = 0
        self.send = connection.sendall
        self._connection = connection
        self._tail = b""
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.send(encode_fix("demo1", "A", 1, now, "98=0|108=30|", password))
        if b"\x0135=A\x01" not in connection.recv(4096):
            raise LoadError("the FIX acceptor refused the logon")

    def wait_for(self, accepted: int) -> None:
        """Reads until `accepted` orders have been accepted in total."""
        while self.accepted < accepted:
            data = self._connection.recv(1 << 20)
            if not data or b"\x0158=" in data:
                raise LoadError(f"the FIX acceptor refused an order: {data[-300:]!r}")
            data = self._tail + data
            self.accepted += data.count(_ACCEPTED)
            self._tail = data[1 - len(_ACCEPTED) :]


@contextmanager
def _client(options: BenchOptions, start: _StartAcceptor, count: int) -> Iterator[_RawFixClient]:
    with (
        start(options) as (address, password),
        socket.create_connection(address, _TIMEOUT_S) as connection,
    ):
        yield _RawFixClient(connection, password, count)


def _rate(options: BenchOptions, start: _StartAcceptor) -> float:
    with _client(options, start, options.count(60_000)) as client:
        orders, step = client.orders, _WINDOW // 8
        started = time.perf_counter()
        for first in range(0, len(orders), step):
            client.wait_for(first + step - _WINDOW)
            client.send(b"".join(orders[first : first + step]))
        client.wait_for(len(orders))
        return len(orders) / (time.perf_counter() - started)


def _round_trip_ms(options: BenchOptions, start: _StartAcceptor) -> float:
    trips = []
    with _client(options, start, options.count(1000)) as client:
        for order in client.orders:
            started = time.perf_counter()
            client.send(order)
            client.wait_for(client.accepted + 1)
            trips.append(time.perf_counter() - started)
    return 1000 * statistics.median(trips)
