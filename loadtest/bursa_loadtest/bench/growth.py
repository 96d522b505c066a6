"""Measures how time and memory grow when an exchange is ten times as large in one respect."""

import asyncio
import datetime as dt
import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Final, NamedTuple

from bursa_client.admin import Admin
from bursa_loadtest.bench.fairness import large_market
from bursa_loadtest.bench.fairness.heavy_user import USER, HeavyUser
from bursa_loadtest.bench.fairness.on_server import peak_mib
from bursa_loadtest.bench.measurement import BenchOptions, Measurement, scratch_directory
from bursa_loadtest.replicated.processes import ServerProcess, server_processes
from bursa_protocol import Side
from bursa_sim.child_process import BURSA

_FACTOR: Final = 10
_FIRST_DAY: Final = dt.date(2008, 4, 14)
_EVERY_DAY: Final = '[market]\nweekends = true\nholidays = "none"\n'
# This series is listed from the first day, and has not expired by the last.
_MONTH: Final = "08JUL"


class Size(NamedTuple):
    """Each product has four series, and each account a position. Half of the orders trade."""

    products: int
    accounts: int
    days: int
    orders: int


_USUAL: Final = Size(products=100, accounts=5000, days=5, orders=20_000)


class Costs(NamedTuple):
    """The processor time and the peak memory of each job."""

    seconds: dict[str, float]
    memory_mib: dict[str, float]


def ten_times_the_size(options: BenchOptions) -> Iterator[Measurement]:
    """Yields the largest ratios to the usual size. Linear growth gives a ratio of at most 10."""
    usual = Size(*(max(int(count * options.scale), 2) for count in _USUAL))
    base = asyncio.run(measure(usual, options.directory))
    for name, count in usual._asdict().items():
        large = asyncio.run(measure(usual._replace(**{name: _FACTOR * count}), options.directory))
        for what, unit, before, after in (
            ("Processor time", "s", base.seconds, large.seconds),
            ("Peak memory", "MiB", base.memory_mib, large.memory_mib),
        ):
            ratios = {job: after[job] / before[job] for job in before}
            detail = "; ".join(
                f"{job} {ratio:.1f} ({before[job]:.1f} to {after[job]:.1f} {unit})"
                for job, ratio in ratios.items()
            )
            label = f"{what} with {_FACTOR * count:,} {name} instead of {count:,}"
            yield Measurement(label, max(ratios.values()), "times", detail)


async def measure(size: Size, directory: Path) -> Costs:
    """Runs an exchange, checks and exports its history, and rebuilds it from the journal alone."""
    costs = Costs({}, {})
    config = _EVERY_DAY + large_market.products_config(size.products, 4)
    with (
        scratch_directory(directory) as home,
        server_processes(Path(home), config, count=1) as ([server], passwords),
    ):
        with _timed(costs, "server"):
            server.start()
            await server.becomes("ok")
            await asyncio.to_thread(_trade, server, passwords["demo1"], size)
            costs.memory_mib["server"] = await _stop(server)
        for job, *arguments in (["verify"], ["export", "statements"]):
            with _timed(costs, job):
                command = [*BURSA, job, str(server.directory), *arguments]
                subprocess.run(command, check=True, capture_output=True)
        for folder in ("snapshots", "streams", "reports"):
            shutil.rmtree(server.directory / folder)
        with _timed(costs, "rebuild"):
            server.start()
            await server.becomes("ok")
            costs.memory_mib["rebuild"] = await _stop(server)
    return costs


def _trade(server: ServerProcess, password: str, size: Size) -> None:
    user_line = {"do": "user", "name": USER, "accounts": [USER], "password": password}
    admin = Admin(server.directory)
    admin.send({"do": "account", "name": USER}, user_line | {"max_open_orders": 0})
    symbols, price = [root + _MONTH for root in large_market.roots(size.products)], 1000
    with closing(HeavyUser(server.directory, server.gateway, server.feed, password)) as user:
        large_market.price_products(user, size.products)
        admin.send(*({"do": "reference", "symbol": each, "price": price} for each in symbols))
        large_market.open_positions(user, size.accounts, symbols, str(price))
        terms = [(Side.BUY, 0), (Side.SELL, 0), (Side.BUY, -1), (Side.SELL, 1)]
        user.send(
            [
                user.order(symbols[number % len(symbols)], side, 1, str(price + offset))
                for number in range(size.orders // len(terms))
                for side, offset in terms
            ]
        )
        user.expect(open_orders=size.orders // len(terms) * 2)
    for days in range(1, size.days + 1):
        admin.move_clock(f"{_FIRST_DAY + dt.timedelta(days)}T11:00")


async def _stop(server: ServerProcess) -> float:
    """Stops a server, and returns its peak memory."""
    peak = peak_mib(int((server.directory / "lock").read_text()))
    await server.stop()
    return peak


@contextmanager
def _timed(costs: Costs, job: str) -> Iterator[None]:
    """Records the processor time of the child processes that end meanwhile, and of theirs."""
    before = os.times()
    yield
    after = os.times()
    costs.seconds[job] = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
