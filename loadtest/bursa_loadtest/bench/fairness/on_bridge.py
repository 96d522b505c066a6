"""Measures how the worst loads on a bridge affect another user of the same bridge."""

import asyncio
import json
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import count
from pathlib import Path
from typing import Final

from bursa_loadtest.bench.fairness import on_server
from bursa_loadtest.bench.fairness.bridge_clients import UPGRADE, Crowd
from bursa_loadtest.bench.fairness.bridge_loads import BRIDGE_LOADS, PERPETUALS, BridgeLoadContext
from bursa_loadtest.bench.fairness.heavy_user import USER, read_until
from bursa_loadtest.bench.fix import run_bridge
from bursa_loadtest.bench.measurement import BenchOptions, Measurement
from bursa_loadtest.bench.rest import read_answer, signed_request
from bursa_loadtest.load.codecs.fix import FixWriter
from bursa_loadtest.load.codecs.websocket import websocket_request
from bursa_sim.child_process import BURSA

_TIMEOUT_S: Final = 120


def under_bridge_loads(options: BenchOptions) -> Iterator[Measurement]:
    """Runs each load once. Reports the worst wait and the worst memory of the bridges."""
    size = int(on_server.DEFAULT_OPEN_ORDERS * options.scale)
    results = {
        name: asyncio.run(measure_bridge_load(name, size, options.directory))
        for name in options.chosen_loads(BRIDGE_LOADS)
    }
    for what, field, unit in (
        ("Another user's longest wait, through a bridge", "wait_ms", "ms"),
        ("A bridge's peak memory", "memory_mib", "MiB"),
    ):
        if values := {name: getattr(result, field) for name, result in results.items()}:
            yield Measurement(what, max(values.values()), unit, on_server.by_load(values))


async def measure_bridge_load(name: str, size: int, directory: Path) -> on_server.FairnessResult:
    """Runs one load on a new server and bridge, while another user times its orders there."""
    bridge = name.split()[0]
    with ExitStack() as cleanup:
        config = PERPETUALS if bridge == "rest" else ""
        _, user, password = await on_server.start_servers(cleanup, directory, False, config)
        command = [*BURSA, bridge, user.directory, "--listen", "127.0.0.1:0", "--with-parent"]
        if bridge == "web":
            command.append("--trading")
        elif bridge == "rest":
            user.admin.send(*({"do": "index", "root": root, "price": "1000"} for root in "XY"))
            # A sandbox's passwords are its API keys.
            keys = json.dumps(dict.fromkeys((USER, "demo1"), password))
            (user.directory / "credentials.json").write_text(keys)
        address, pid = cleanup.enter_context(run_bridge(command))
        sock = cleanup.enter_context(socket.create_connection(address, _TIMEOUT_S))
        trade = _TRADERS[bridge](sock, password)
        crowd = cleanup.enter_context(closing(Crowd(address)))
        steps = BRIDGE_LOADS[name](BridgeLoadContext(user, password, crowd, size))
        with ThreadPoolExecutor(1) as pool:
            # The first round is the load's preparation, and only the second one counts.
            for _ in range(2):
                running, wait_s = pool.submit(next, steps, None), 0.0
                while not running.done():
                    sent_s = time.monotonic()
                    trade()
                    wait_s = max(wait_s, time.monotonic() - sent_s)
                    time.sleep(on_server.PAUSE_S)
                running.result()
        return on_server.FairnessResult(1000 * wait_s, on_server.peak_mib(pid), 0)


def _web_trader(sock: socket.socket, password: str) -> Callable[[], None]:
    """Logs in on a WebSocket, and returns a function that has one order accepted."""
    sock.sendall(UPGRADE)
    read_until(sock, b"\r\n\r\n")
    sock.sendall(websocket_request("Login", user="demo1", password=password))
    read_until(sock, b'"Synced"')
    terms = {
        "symbol": on_server.OTHER_SYMBOL,
        "side": "buy",
        "qty": 1,
        "price": "155",
        "tif": "ioc",
    }

    def trade() -> None:
        sock.sendall(websocket_request("NewOrder", **terms))
        read_until(sock, b'"Accepted"')

    return trade


def _fix_trader(sock: socket.socket, password: str) -> Callable[[], None]:
    """Logs on with FIX, and returns a function that has one order accepted."""
    writer, names = FixWriter("demo1"), count()
    sock.sendall(writer.logon(password))
    read_until(sock, b"\x0135=A\x01")

    def trade() -> None:
        sock.sendall(writer.order(next(names), on_server.OTHER_SYMBOL, "155", "59=3|"))
        read_until(sock, b"\x01150=0\x01")

    return trade


def _rest_trader(sock: socket.socket, password: str) -> Callable[[], None]:
    """Returns a function that has one signed order accepted."""

    def trade() -> None:
        order = "symbol=YRON&side=BUY&type=LIMIT&timeInForce=IOC&quantity=1&price=1000"
        sock.sendall(signed_request("demo1", password, "POST /fapi/v1/order", order))
        read_answer(sock)

    trade()
    return trade


_TRADERS: Final = {"web": _web_trader, "fix": _fix_trader, "rest": _rest_trader}
