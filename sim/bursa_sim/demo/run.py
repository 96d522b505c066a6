"""Starts the demo's exchange, agents and web page, and stops them at the end."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import count
from pathlib import Path
from typing import Final

from rich.console import Console
from rich.live import Live

from bursa_sim.child_process import start_child
from bursa_sim.demo import display
from bursa_sim.demo.day import DemoDayRunner
from bursa_sim.sandbox import Sandbox

# Each market starts shortly before a trading day.
_STARTS: Final = {
    "bucharest": "2008-04-14T09:00",
    "chicago": "2024-01-08T16:30",
    "crypto": "2025-01-06T08:00",
    "perpetuals": "2025-01-06T00:00",
}
# With the web page the demo starts later, so that a visitor does not wait through a long pre-open.
_WEB_STARTS: Final = _STARTS | {"bucharest": "2008-04-14T09:57"}
_REDRAW_S: Final = 0.1
# The demo's subscriber syncs after every step, and each sync is a request to the snapshot service.
_CONFIG: Final = "[feed]\nmax_snapshots_per_second = 1000"


async def run(
    seconds: float,
    seed: int,
    days: int | None,
    web: str | None,
    directory: Path | None,
    market: str,
) -> None:
    """Runs the demo for `days` trading days, or until it is cancelled if `days` is None.

    Each day takes `seconds` of real time. `web` is the address on which to serve the web page, if
    any.
    """
    async with AsyncExitStack() as stack:
        start = (_STARTS if web is None else _WEB_STARTS)[market]
        sandbox = Sandbox(start, config=_CONFIG, directory=directory, market=market)
        stack.enter_context(sandbox)
        user, password = next(iter(sandbox.passwords.items()))
        print(f"The exchange takes orders on {sandbox.gateway}; its feed is at {sandbox.feed}.")
        print(f"Log in as {user}, with the password {password}. Its directory is")
        print(f"{sandbox.directory}{'' if directory else ', which is removed at the end'}.")
        runner = DemoDayRunner(sandbox, seconds, seed)
        await runner.start(stack)
        if web is not None:
            url = await stack.enter_async_context(_web_page(sandbox, user, web))
            print(f"Watch it at {url} and trade there as a guest. Ctrl-C stops it.", flush=True)
        for _ in count() if days is None else range(days):
            await _show_day(runner)
            print("\n".join(display.settlement_lines(runner.feed, runner.settlements)), flush=True)


async def _show_day(runner: DemoDayRunner) -> None:
    feed = runner.feed
    console = Console()
    if not console.is_terminal:
        await runner.run_day(display.PlainTextDisplay(feed).show)
        return
    loop = asyncio.get_running_loop()
    last_drawn_s = 0.0
    with Live(console=console, auto_refresh=False) as live:

        def draw() -> None:
            nonlocal last_drawn_s
            if loop.time() - last_drawn_s >= _REDRAW_S:
                last_drawn_s = loop.time()
                live.update(display.market_table(feed), refresh=True)

        await runner.run_day(draw)
        live.update(display.market_table(feed), refresh=True)


@asynccontextmanager
async def _web_page(sandbox: Sandbox, reserved_user: str, address: str) -> AsyncIterator[str]:
    """Runs `bursa web` and yields its URL. Guests get every user except `reserved_user`."""
    guests_file = sandbox.directory / "guests.json"
    guests_file.touch(mode=0o600)
    guest_passwords = {
        user: password for user, password in sandbox.passwords.items() if user != reserved_user
    }
    guests_file.write_text(json.dumps(guest_passwords or sandbox.passwords))
    options = ("--guests", str(guests_file), "--listen", address, "--with-parent")
    async with start_child("the web page", "web", sandbox.directory, *options) as child:
        yield child.greeting.split()[-1]
