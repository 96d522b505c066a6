"""The simulated traders' process, which `bursa serve --traders` starts and ends."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.shared.arguments import Directory
from bursa_cli.shared.credentials import check_sandbox
from bursa_cli.shared.running import on_stop, run


async def keep_traders(
    directory: Path, seed: int, json_logs: bool, on_ready: Callable[[], None]
) -> None:
    """Runs until it is cancelled. Once they have begun, the exchange can do without them."""
    import asyncio
    import logging
    import sys
    from contextlib import suppress

    from bursa_server.errors import BursaError

    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "bursa_cli", "traders", f"--seed={seed}"),
        *("--json-logs",) * json_logs,
        *("--", directory),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        # Ctrl-C is for the server.
        start_new_session=True,
    )
    try:
        assert process.stdout is not None
        if not await process.stdout.readline():
            raise BursaError("the simulated traders did not start")
        on_ready()
        status = await process.wait()
        logging.getLogger("bursa.traders").error("the traders stopped", extra={"status": status})
        await asyncio.get_running_loop().create_future()
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


def traders(
    directory: Directory,
    seed: int = 1,
    json_logs: Annotated[bool, typer.Option("--json-logs")] = False,
) -> None:
    """Prints a line when the market is quoted, and runs until its parent ends."""
    import os
    import sys
    from contextlib import AsyncExitStack

    from bursa_cli.shared.strategies import load_traders
    from bursa_server.errors import InputError
    from bursa_server.runtime import logs
    from bursa_sim.agents.live import LiveAgents
    from bursa_sim.agents.settings import TRADERS_FILE, Traders

    check_sandbox(directory)
    logs.configure(json_logs)
    # Whatever the user's own traders print joins the log.
    parent = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    path = directory / TRADERS_FILE
    live = LiveAgents(directory, load_traders(path) if path.exists() else Traders(), seed)

    async def trade() -> None:
        # There is nothing to save, and the exchange cancels their orders.
        on_stop(lambda: os._exit(0), with_parent=True)
        async with AsyncExitStack() as stack:
            try:
                await live.join(stack)
            except ValueError as error:
                raise InputError(f"{path}: {error}") from None
            os.write(parent, b"ready\n")
            await live.run()

    run(trade())
