"""Measures how long a class takes to log in, when everyone does so at once from one address."""

import asyncio
import csv
import io
import subprocess
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import AsyncExitStack
from functools import partial
from typing import Final

import uvloop

from bursa_client import connect
from bursa_loadtest.bench.fairness.bridge_clients import UPGRADE
from bursa_loadtest.bench.fix import run_bridge
from bursa_loadtest.bench.measurement import BenchOptions, Measurement, scratch_directory
from bursa_loadtest.load.codecs.websocket import websocket_request
from bursa_protocol import Address
from bursa_sim.child_process import BURSA
from bursa_sim.sandbox import Sandbox

_USERS: Final = 200
_TIMEOUT_S: Final = 60

# It logs one user in, and leaves the connection open until the stack closes.
LogIn = Callable[[AsyncExitStack, str, str], Awaitable[None]]


def whole_class(options: BenchOptions) -> Iterator[Measurement]:
    """Times the first login of a roster's users, through the gateway and the web bridge."""
    users = max(int(_USERS * options.scale), 2)
    with scratch_directory(options.directory) as home, Sandbox(directory=home) as exchange:
        web = [*BURSA, "web", home, "--trading", "--listen", "127.0.0.1:0", "--with-parent"]
        with run_bridge(web) as (address, _):
            ways: dict[str, LogIn] = {
                "gateway": partial(_through_gateway, exchange.gateway),
                "web bridge": partial(_through_web, address),
            }
            for way, log_in in ways.items():
                # The server remembers a correct password, so each measurement needs new users.
                chosen, generated = (
                    uvloop.run(_time(log_in, _load_roster(home, f"{way[0]}{kind}", users, kind)))
                    for kind in ("chosen", "")
                )
                detail = f"with passwords from the file; {generated:.1f} s with generated ones"
                yield Measurement(f"{users} logins at once, through the {way}", chosen, "s", detail)


def _load_roster(home: str, group: str, users: int, password: str) -> list[dict[str, str]]:
    """Adds users with `bursa admin DIR roster`, and returns the logins that it printed."""
    rows = "".join(
        f"{group}.student{n}@example.edu,{password and f'{password}-{n}'}\n" for n in range(users)
    )
    command = [*BURSA, "admin", home, "roster", "-", "--collateral", "10000"]
    done = subprocess.run(
        command, input=f"user,password\n{rows}", stdout=subprocess.PIPE, text=True, check=True
    )
    return list(csv.DictReader(io.StringIO(done.stdout)))


async def _time(log_in: LogIn, logins: list[dict[str, str]]) -> float:
    async with AsyncExitStack() as stack, asyncio.timeout(_TIMEOUT_S):
        started_s = time.monotonic()
        await asyncio.gather(*(log_in(stack, row["user"], row["password"]) for row in logins))
        return time.monotonic() - started_s


async def _through_gateway(gateway: str, stack: AsyncExitStack, user: str, password: str) -> None:
    await stack.enter_async_context(connect(gateway, user, password))


async def _through_web(address: Address, stack: AsyncExitStack, user: str, password: str) -> None:
    reader, writer = await asyncio.open_connection(*address)
    stack.callback(writer.close)
    writer.write(UPGRADE)
    await reader.readuntil(b"\r\n\r\n")
    writer.write(websocket_request("Login", user=user, password=password))
    await reader.readuntil(b'"Synced"')
