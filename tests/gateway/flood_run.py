"""One user floods a server process, a second never reads, and a third trades normally.

Run it with `python -m tests.gateway.flood_run [SECONDS]`.
"""

import asyncio
import contextlib
import itertools
import json
import socket
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import uvloop

from bursa_protocol import Address, soup
from bursa_sim import Sandbox
from tests.support.constants import TEL
from tests.support.processes import resident_mib
from tests.support.raw_client import buy, request_packet

_WARM_UP = 0.25


class Flooder:
    """Enters and cancels orders as fast as they are taken, and logs in again when dropped."""

    def __init__(self, sandbox, user, reads):
        self.logins = self.requests = 0
        self.stopping = False
        self._address = Address.parse(sandbox.gateway)
        self._login = soup.login_packet(soup.Login(user, sandbox.passwords[user]))
        self._reads = reads

    def run(self):
        # All ids have the same width, so each new burst is made cheaply by replacing bytes.
        pairs = [(buy(2**62 + n, price=390_000), 2**62 + n) for n in range(2, 2002, 2)]
        burst = b"".join(
            request_packet(order) + request_packet([2, id + 1, TEL, id]) for order, id in pairs
        )
        first = b"\xcf" + (2**62).to_bytes(8, "big")[:6]
        bursts = (
            burst.replace(first, first[:3] + number.to_bytes(4, "big"))
            for number in itertools.count()
        )
        while not self.stopping:
            with socket.create_connection(self._address) as sock:
                self.logins += 1
                with contextlib.suppress(ConnectionError):
                    self._flood(sock, bursts)

    def _flood(self, sock, bursts):
        sock.sendall(self._login)
        sock.setblocking(False)
        unsent = b""
        while not self.stopping:
            if not unsent:
                unsent = next(bursts)
                self.requests += 2000
            with contextlib.suppress(BlockingIOError):
                while self._reads and sock.recv(1 << 20):
                    pass
            try:
                unsent = unsent[sock.send(unsent) :]
            except BlockingIOError:
                time.sleep(0.005)


async def run(sandbox, seconds, at_least=0):
    """Runs for `seconds`, and until each flooder has sent `at_least` and the third user 100."""
    flooders = [Flooder(sandbox, "demo1", reads=True), Flooder(sandbox, "demo2", reads=False)]
    memory, waits_s = [], []
    idle_mib = resident_mib(sandbox.pid)
    with ThreadPoolExecutor() as pool:
        floods = [pool.submit(flooder.run) for flooder in flooders]
        try:
            async with sandbox.connect("demo3") as third, asyncio.timeout(seconds + 60):
                end_s = time.monotonic() + seconds
                while (
                    time.monotonic() < end_s
                    or len(waits_s) < 100
                    or any(f.requests < at_least for f in flooders)
                ):
                    for enter in (third.buy, third.sell):
                        started_s = time.monotonic()
                        await enter(TEL, 1, "40")
                        waits_s.append(time.monotonic() - started_s)
                    memory.append(resident_mib(sandbox.pid))
        finally:
            for flooder in flooders:
                flooder.stopping = True
    for flood in floods:
        flood.result()
    waits_s.sort()
    return {
        "flooder_requests": flooders[0].requests,
        "non_reader_requests": flooders[1].requests,
        "non_reader_logins": flooders[1].logins,
        "third_orders": len(waits_s),
        "third_trades": sandbox.view("status")["trades"],
        "third_wait_ms": {
            "median": round(statistics.median(waits_s) * 1000, 1),
            "p99": round(waits_s[len(waits_s) * 99 // 100] * 1000, 1),
            "max": round(waits_s[-1] * 1000, 1),
        },
        "server_mib": {
            "idle": round(idle_mib),
            "first_quarter": round(max(memory[: 1 + int(len(memory) * _WARM_UP)])),
            "peak": round(max(memory)),
        },
    }


if __name__ == "__main__":
    with Sandbox() as sandbox:
        sandbox.send({"do": "reference", "symbol": TEL, "price": "40"})
        print(json.dumps(uvloop.run(run(sandbox, int((sys.argv[1:] or [60])[0])))))
