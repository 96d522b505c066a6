"""Tests `bursa watch`, in a pipe and on a terminal."""

import asyncio
import contextlib
import os
import pty
import re
import signal

from bursa_sim import Sandbox
from tests.support.cli import run_cli
from tests.support.constants import TEL
from tests.support.processes import start_bursa
from tests.support.traffic import cross


async def lines_until(process, ending):
    lines = []
    while not lines or not lines[-1].endswith(ending):
        line = await process.stdout.readline()
        assert line, (lines, await process.stderr.read())
        lines.append(line.decode().rstrip())
    return lines


async def test_a_pipe_gets_plain_lines(sandbox):
    async with start_bursa("watch", "--feed", sandbox.feed, TEL.lower()) as watch:
        assert await lines_until(watch, "ask none") == [
            f"2008-04-14T11:00:00 - live following the feed at {sandbox.feed}",
            "2008-04-14T11:00:00 TEL08JUN phase continuous",
            "2008-04-14T11:00:00 TEL08JUN reference 40.000 limits 34.000 46.000",
            "2008-04-14T11:00:00 TEL08JUN bid none",
            "2008-04-14T11:00:00 TEL08JUN ask none",
        ]
        await cross(sandbox, 2, "40.1")
        await lines_until(watch, "2008-04-14T11:00:00 TEL08JUN trade 2 at 40.100 buy")
        await cross(sandbox, 3, "45")
        sandbox.send({"do": "bust", "trade": 2})
        await lines_until(watch, "2008-04-14T11:00:00 TEL08JUN busted 3 at 45.000")
        sandbox.go_to("16:30")
        await lines_until(watch, "TEL08JUN settlement 40.100 trades 2008-04-14")
        sandbox.send({"do": "last_trading_day", "symbol": TEL, "date": "2008-04-15"})
        sandbox.go_to("2008-04-15T12:00")
        for price in ("41", "42"):
            sandbox.send({"do": "final_price", "symbol": TEL, "price": price})
            await lines_until(watch, f"TEL08JUN settlement {price}.000 final 2008-04-15")
        watch.send_signal(signal.SIGINT)
        assert await watch.wait() == 0


@contextlib.asynccontextmanager
async def on_a_terminal(*arguments):
    """Yields the process, and a function that waits until the screen shows the given texts."""
    ours, theirs = pty.openpty()
    output = asyncio.StreamReader()
    loop = asyncio.get_running_loop()
    loop.add_reader(ours, lambda: output.feed_data(os.read(ours, 1 << 16)))

    async def shown(*wanted):
        while True:
            frame = re.sub(r"\x1b\[[\d;?]*\w", "", (await output.readuntil(b"\x1b[H")).decode())
            lines = [" ".join(line.split()) for line in frame.splitlines()]
            if all(any(text in line for line in lines) for text in wanted):
                return

    terminal = {"PATH": os.defpath, "TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    try:
        async with start_bursa(*arguments, stdout=theirs, env=os.environ | terminal) as process:
            yield process, shown
    finally:
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)


async def test_a_terminal_gets_a_ladder_or_an_overview_and_a_warning(sandbox):
    async with (
        on_a_terminal("watch", sandbox.directory, TEL) as (watch, ladder),
        on_a_terminal("watch", sandbox.directory) as (_, overview),
    ):
        await ladder("LIVE Mon 14 Apr 2008 11:00:00", "Lower limit 34.000 Upper limit 46.000")
        await cross(sandbox, 2, "40.1")
        async with sandbox.connect() as trader:
            await trader.buy(TEL, 8, "39.9")
            await trader.sell(TEL, 4, "40.2")
        await ladder(
            "TEL08JUN Continuous 40.100 +0.100 +0.25%",
            "40.200 4 ■■■■",
            "■■■■■■■■ 8 39.900",
            "11:00:00 40.100 2 buy",
        )
        await overview("TEL08JUN Continuous 40.100 +0.25% 39.900 40.200 2", "USD08SEP")
        sandbox.kill()
        await ladder("STALE", "is silent", "8 39.900")
        watch.terminate()
        assert await watch.wait() == 0


def test_an_unknown_symbol_is_answered_with_the_known_ones(sandbox):
    failure = run_cli("watch", sandbox.directory, "TEL99JUN").failure
    assert failure.startswith("bursa: TEL99JUN is not listed")
    assert TEL in failure


async def test_times_are_in_the_markets_time_zone():
    with Sandbox(market="chicago", users=2) as sandbox:
        sandbox.set_references({"ES": "4700"})
        async with (
            start_bursa("watch", "--feed", sandbox.feed, "ES24MAR") as watch,
            sandbox.connect() as trader,
        ):
            await lines_until(watch, "2024-01-08T09:00:00 ES24MAR ask none")
            await trader.sell("ES24MAR", 1, "4700")
            await trader.buy("ES24MAR", 1, "4700")
            await lines_until(watch, "2024-01-08T09:00:00 ES24MAR trade 1 at 4700.00 buy")


async def test_a_spread_shows_its_leg_prices_and_implied_prices():
    near, far, spread = "ES24MAR", "ES24JUN", "ES24MAR-ES24JUN"
    with Sandbox(market="chicago", users=2) as sandbox:
        sandbox.set_references({"ES": "4700"})
        async with (
            start_bursa("watch", "--feed", sandbox.feed, spread.lower()) as pipe,
            on_a_terminal("watch", sandbox.directory, spread) as (_, ladder),
            on_a_terminal("watch", sandbox.directory) as (_, overview),
            sandbox.connect() as trader,
        ):
            await lines_until(pipe, f"{spread} ask none")
            await ladder("Lower limit -658.00 Upper limit 658.00")
            await trader.buy(near, 5, "4700")
            await trader.sell(far, 3, "4750")
            await lines_until(pipe, f"{spread} implied_bid 3 at -50.00")
            await trader.sell(spread, 1, "-50")
            await trader.sell(spread, 4, "0")
            await lines_until(pipe, f"{spread} trade 1 at -50.00 legs 4700.00 4750.00 sell")
            await ladder("Implied bid 2 at -50.00", "0.00 4 ■", "09:00:00 -50.00 1 sell")
            await overview(f"{spread} Continuous -50.00 - - 0.00 1")
