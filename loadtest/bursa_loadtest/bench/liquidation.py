"""Measures an exchange that liquidates, while it is quiet and when it restarts.

Its heavy moments are among the loads of the fairness benchmark.
"""

import asyncio
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Final

from bursa_loadtest.bench.fairness import large_market
from bursa_loadtest.bench.fairness.on_server import start_servers
from bursa_loadtest.bench.in_process import MarketDriver
from bursa_loadtest.bench.measurement import BenchOptions, Measurement
from bursa_loadtest.load.flow import NEW
from bursa_loadtest.load.plan import LoadError
from bursa_protocol import price_to_units

_INDEX_PRICES_PER_SECOND: Final = 10
_ACCOUNTS_AT_ONCE: Final = 200
_MONTH_LATER: Final = "2008-05-14T11:00"


def quiet_second(options: BenchOptions) -> Iterator[Measurement]:
    """Times a second in which the mark price moves and no account is liquidated."""
    size, seconds = options.count(100_000), options.count(2000)
    driver = _with_positions(size)
    # The mark price follows the index from 980 to 1020 and back.
    prices = [970 + abs(number % 120 - 60) for number in range(seconds * _INDEX_PRICES_PER_SECOND)]
    actions = [{"do": "index", "root": "X", "price": price} for price in prices]
    index_s = check_s = 0.0
    for first in range(0, len(actions), _INDEX_PRICES_PER_SECOND):
        index_s += driver.operate(*actions[first : first + _INDEX_PRICES_PER_SECOND])
        check_s += driver.wait_a_second()
    if driver.market.last_trade != size // 2 or driver.market.watchlist.at_risk:
        raise LoadError("an account lacked margin in a second that should have been quiet")
    yield Measurement(
        f"A second in which the mark price moves, with {size:,} positions",
        1000 * (index_s + check_s) / seconds,
        "ms",
        f"{_INDEX_PRICES_PER_SECOND} index prices {1e6 * index_s / seconds:.0f} µs, "
        f"and the check {1e6 * check_s / seconds:.0f} µs",
    )


def _with_positions(size: int) -> MarketDriver:
    """Returns a market whose accounts each hold one contract, and can bear a move of 5 to 50%."""
    driver = MarketDriver(toml=large_market.LEVERAGED, symbols=())
    driver.operate({"do": "index", "root": "X", "price": large_market.PRICE})
    terms = (1, price_to_units(large_market.PRICE))
    for first in range(0, size, _ACCOUNTS_AT_ONCE):
        names = {n + 1: f"client {n}" for n in range(first, min(first + _ACCOUNTS_AT_ONCE, size))}
        driver.operate(
            *({"do": "account", "name": names[id], "collateral": 100 + id % 450} for id in names),
            {"do": "user", "name": "bench", "accounts": list(names.values())},
        )
        driver.run(
            [(NEW, id, large_market.PERPETUAL, 1 + id % 2, *terms, names[id]) for id in names]
        )
    driver.wait_a_second()
    return driver


def restart_after_a_month(options: BenchOptions) -> Iterator[Measurement]:
    """Times a server's start when it has missed 90 funding times and a month's closes."""
    for size in (options.count(1000), options.count(10_000)):
        seconds = asyncio.run(_restart_s(size, options.directory))
        label = f"A restart after a month's downtime, with {size:,} positions"
        yield Measurement(label, seconds, "s", "until the server is healthy")


async def _restart_s(size: int, directory: Path) -> float:
    with ExitStack() as cleanup:
        config = "[market]\nweekends = true\n" + large_market.LEVERAGED
        [server], user, _ = await start_servers(cleanup, directory, False, config)
        await asyncio.to_thread(large_market.open_perpetual_positions, user, size)
        await server.stop()
        server.options = ["--clock", _MONTH_LATER, "--speed", "0"]
        started = time.perf_counter()
        server.start()
        await server.becomes("ok")
        seconds = time.perf_counter() - started
        if not (await server.view("status"))["time"].startswith(_MONTH_LATER):
            raise LoadError("the server did not catch up with its clock")
        return seconds
