"""Plays the scenario of `bursa serve --scenario`. See backtests.md#scenarios."""

import asyncio
import hashlib
import logging
from collections import Counter
from collections.abc import Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any, Final

from bursa_client.admin import Admin, AdminError
from bursa_server.errors import InputError
from bursa_server.runtime.clock import Clock
from bursa_sim.scenario import ScenarioLine, parse_scenario

ScenarioJob = Callable[[list[asyncio.Event]], Coroutine[Any, Any, None]]

# The operator can move the clock at any moment, so it is polled.
_POLL_S: Final = 0.01

log = logging.getLogger("bursa.serve")


def prepare_scenario(path: Path, directory: Path, zone: str, clock: Clock) -> ScenarioJob:
    """Reads a scenario, and returns the job that plays it. Raises InputError for a bad line."""
    try:
        return partial(_play, parse_scenario(path, zone), directory, clock)
    except ValueError as error:
        raise InputError(str(error)) from None


async def _play(
    lines: list[ScenarioLine], directory: Path, clock: Clock, started: list[asyncio.Event]
) -> None:
    """Waits for `started`, sends each line at its time, and then runs until it is cancelled."""
    for event in started:
        await event.wait()
    admin = Admin(directory)
    repeats: Counter[str] = Counter()
    for place, time, action in lines:
        while clock.now() < time:
            await asyncio.sleep(_POLL_S)
        # The idempotency key keeps a restart from applying the line again.
        digest = hashlib.sha256(repr((time, action)).encode()).hexdigest()[:16]
        repeats[digest] += 1
        key = f"scenario {digest} {repeats[digest]}"
        try:
            await asyncio.to_thread(admin.send, action | {"key": key})
        except AdminError as error:
            log.error("a scenario's line was refused", extra={"line": place, "cause": str(error)})
    await asyncio.get_running_loop().create_future()
