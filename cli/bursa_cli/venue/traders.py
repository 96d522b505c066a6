"""The child process in which `bursa serve --traders` runs the simulated traders."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.shared.arguments import Directory
from bursa_cli.shared.credentials import check_sandbox
from bursa_cli.shared.running import on_stop, run


async def run_traders_process(
    directory: Path, seed: int, json_logs: bool, on_ready: Callable[[], None]
) -> None:
    """Starts the traders' process, and kills it when this task is cancelled.

    `on_ready` is called once the traders are quoting. Raises `BursaError` if they fail before that.
    If they stop later, that is only logged, and the exchange keeps running.
    """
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
        # In a session of its own, the child does not receive the server's Ctrl-C.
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
    """Run the simulated traders for `bursa serve --traders`.

    This command prints a line once the market is quoted, and runs until its parent process exits.
    """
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
    # Standard output is kept for the parent. Anything that the user's own strategies print is sent
    # to standard error, with the log.
    parent_pipe = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    path = directory / TRADERS_FILE
    agents = LiveAgents(directory, load_traders(path) if path.exists() else Traders(), seed)

    async def trade() -> None:
        # The traders can exit at once. They have nothing to save, and the exchange cancels their
        # orders.
        on_stop(lambda: os._exit(0), with_parent=True)
        async with AsyncExitStack() as stack:
            try:
                await agents.start(stack)
            except ValueError as error:
                raise InputError(f"{path}: {error}") from None
            os.write(parent_pipe, b"ready\n")
            await agents.run()

    run(trade())
