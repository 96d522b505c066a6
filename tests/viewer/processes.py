"""Runs `bursa` commands as child processes, and makes trades for them to show."""

import asyncio
import contextlib
import sys

BURSA = (sys.executable, "-P", "-m", "bursa_cli")
SYMBOL = "TEL08JUN"


@contextlib.asynccontextmanager
async def started(*arguments, **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.PIPE)
    process = await asyncio.create_subprocess_exec(*BURSA, *map(str, arguments), **pipes | options)
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


@contextlib.asynccontextmanager
async def web(*arguments, listen="127.0.0.1:0"):
    """Starts `bursa web`, and yields the process and its URL."""
    async with started("web", *arguments, "--listen", listen, "--with-parent") as process:
        line = await process.stdout.readline()
        assert line, await process.stderr.read()
        yield process, line.decode().split()[-1]


async def cross(sandbox, qty, price):
    """Makes one trade, in which the buyer is the aggressor."""
    async with sandbox.connect("demo1") as buyer, sandbox.connect("demo2") as seller:
        await seller.sell(SYMBOL, qty, price)
        await buyer.buy(SYMBOL, qty, price)
