"""Runs a `bursa` command as a child process that does not outlive this one."""

import asyncio
import os
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Final, NamedTuple

from bursa_client import BursaClientError

BURSA: Final = (sys.executable, "-P", "-m", "bursa_cli")
_STOP_TIMEOUT_S: Final = 10


class ChildProcess(NamedTuple):
    """A running command, and the line that it printed when it became ready."""

    process: asyncio.subprocess.Process
    greeting: str


@asynccontextmanager
async def start_child(
    description: str, *arguments: str | os.PathLike[str]
) -> AsyncIterator[ChildProcess]:
    """Starts a command, waits for its first line of output, and stops it at the end of the block.

    The command must exit when its standard input closes, as `--with-parent` makes it do. Raises
    BursaClientError, with the `description`, if the command exits before it is ready.
    """
    process = await asyncio.create_subprocess_exec(
        *BURSA,
        *arguments,
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        # In a session of its own, the child does not receive this process's Ctrl-C.
        start_new_session=True,
    )
    try:
        assert process.stdout is not None
        greeting = (await process.stdout.readline()).decode().strip()
        if not greeting:
            raise BursaClientError(f"{description} did not start")
        yield ChildProcess(process, greeting)
    finally:
        try:
            with suppress(ProcessLookupError, TimeoutError):
                process.terminate()
                await asyncio.wait_for(process.wait(), _STOP_TIMEOUT_S)
        finally:
            with suppress(ProcessLookupError):
                process.kill()
        await process.wait()
