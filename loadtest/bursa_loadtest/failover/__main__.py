"""Runs the drill once. After a failure its directory is kept, with every log in it."""

import asyncio
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from typing import Final

import uvloop

from bursa_client import BursaClientError
from bursa_loadtest.failover.drill import STREAM, FailoverDrill
from bursa_loadtest.replicated.nats import NatsCluster
from bursa_loadtest.replicated.processes import server_processes

_DEADLINE_S: Final = 180
# Snapshots are frequent, so that the log is trimmed and a restarted process needs a checkpoint.
_JOURNAL: Final = "[journal]\nsnapshot_every = 2000\n"


async def _run(directory: Path) -> None:
    with (
        NatsCluster() as nats,
        server_processes(directory, _JOURNAL + nats.config(STREAM), speed=1) as (pair, passwords),
    ):
        try:
            async with asyncio.timeout(_DEADLINE_S):
                await FailoverDrill(nats, pair, passwords).run()
        finally:
            for log in nats.directory.glob("*.log"):
                shutil.copy(log, directory)


def main() -> None:
    # Treat SIGTERM like Ctrl-C, so that the child processes are ended too.
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    directory = Path(tempfile.mkdtemp(prefix="bursa-failover-"))
    try:
        uvloop.run(_run(directory))
    except (BursaClientError, OSError) as error:
        sys.exit(f"FAILED: {str(error) or 'out of time'}\nThe logs are in {directory}.")
    shutil.rmtree(directory, ignore_errors=True)


main()
