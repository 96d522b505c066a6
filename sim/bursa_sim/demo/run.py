"""Puts the demo together, and takes it apart again."""

import asyncio
import datetime as dt
import subprocess
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Final

from rich.console import Console
from rich.live import Live

from bursa_client import BursaClientError, Subscriber
from bursa_protocol import Settlement
from bursa_sim.demo import display
from bursa_sim.demo.day import FIRST_DAY, TradingFloor
from bursa_sim.sandbox import BURSA, Sandbox

_REDRAW_S: Final = 0.1
# The demo's subscriber keeps in step by asking the snapshot service where the feed is.
_CONFIG: Final = "[feed]\nmax_snapshots_per_second = 1000"


async def run(seconds: float, seed: int, days: int | None, web: str | None) -> None:
    """Runs `days` days, or until cancelled. `web` is an address to serve the page on."""
    received: list[Settlement] = []

    def keep_settlements(update: object) -> None:
        if isinstance(update, Settlement):
            received.append(update)

    async with AsyncExitStack() as stack:
        sandbox = stack.enter_context(Sandbox(f"{FIRST_DAY}T09:00", config=_CONFIG))
        print(f"The exchange takes orders on {sandbox.gateway}; its feed is at {sandbox.feed}.")
        feed = await stack.enter_async_context(sandbox.subscribe(on_update=keep_settlements))
        if web is not None:
            url = await stack.enter_async_context(_web_page(sandbox.feed, web))
            print(f"Watch it at {url} and stop it with Ctrl-C.", flush=True)
        floor = TradingFloor(sandbox, feed, seed)
        await floor.log_in(stack)
        day, done = FIRST_DAY, 0
        while days is None or done < days:
            received.clear()
            await _show_day(floor, feed, day, seconds)
            print(f"\nSettlement prices of {day}, as the subscriber received them:")
            print("\n".join(display.settlement_lines(feed, received)), flush=True)
            day, done = await floor.end_day(day), done + 1


async def _show_day(floor: TradingFloor, feed: Subscriber, day: dt.date, seconds: float) -> None:
    console = Console()
    if not console.is_terminal:
        await floor.run_day(day, seconds, display.PlainLines(feed).show)
        return
    loop = asyncio.get_running_loop()
    drawn = 0.0
    with Live(console=console, auto_refresh=False) as live:

        def draw() -> None:
            nonlocal drawn
            if loop.time() - drawn >= _REDRAW_S:
                drawn = loop.time()
                live.update(display.market_table(feed), refresh=True)

        await floor.run_day(day, seconds, draw)
        live.update(display.market_table(feed), refresh=True)


@asynccontextmanager
async def _web_page(feed: str, address: str) -> AsyncIterator[str]:
    """Runs `bursa web`, and gives its URL."""
    process = await asyncio.create_subprocess_exec(
        *(*BURSA, "web", "--feed", feed, "--listen", address, "--with-parent"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
    )
    try:
        assert process.stdout is not None
        words = (await process.stdout.readline()).split()
        if not words:
            raise BursaClientError("the web page did not start")
        yield words[-1].decode()
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        await process.wait()
