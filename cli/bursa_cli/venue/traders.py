"""The child process in which `bursa serve --traders` runs the simulated traders."""

from typing import Annotated

import typer

from bursa_cli.shared.arguments import Directory
from bursa_cli.shared.credentials import check_simulation_allowed
from bursa_cli.shared.running import on_stop, run


def traders(
    directory: Directory,
    seed: int = 1,
    json_logs: Annotated[bool, typer.Option("--json-logs")] = False,
) -> None:
    """Run the simulated traders for `bursa serve --traders`.

    This command prints a line once the market is quoted, and runs until its parent process exits.
    Meanwhile it answers the parent's lines, as `TradersProcess` describes.
    """
    import asyncio
    import json
    import os
    import sys
    from contextlib import AsyncExitStack

    from bursa_cli.shared.strategies import traders_of
    from bursa_client import BursaClientError
    from bursa_server.errors import InputError
    from bursa_server.runtime import logs
    from bursa_server.runtime.tasks import supervise
    from bursa_sim.agents.live import LiveAgents
    from bursa_sim.agents.settings import TRADERS_FILE

    check_simulation_allowed(directory)
    logs.configure(json_logs)
    # Standard output is kept for the parent. Anything that the user's own strategies print is sent
    # to standard error, with the log.
    parent_pipe = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    agents = LiveAgents(directory, traders_of(directory), seed)

    async def answer_parent() -> None:
        reader = asyncio.StreamReader()
        protocol = asyncio.StreamReaderProtocol(reader)
        await asyncio.get_running_loop().connect_read_pipe(lambda: protocol, sys.stdin)
        async for line in reader:
            problem = ""
            try:
                await agents.prepare_for(json.loads(line))
            except (ValueError, BursaClientError) as error:
                problem = " ".join(str(error).split())
            os.write(parent_pipe, f"{problem}\n".encode())
        os._exit(0)

    async def trade() -> None:
        async with AsyncExitStack() as stack:
            try:
                await agents.start(stack)
            except ValueError as error:
                raise InputError(f"{directory / TRADERS_FILE}: {error}") from None
            os.write(parent_pipe, b"ready\n")
            await agents.run()

    async def main() -> None:
        # The traders can exit at once. They have nothing to save, and the exchange cancels their
        # orders.
        on_stop(lambda: os._exit(0), with_parent=False)
        await supervise([answer_parent()], trade())

    run(main())
