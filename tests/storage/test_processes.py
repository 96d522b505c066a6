"""Tests real server processes with signals and resource limits."""

import os
import resource
import shutil
import signal

import pytest

from bursa_client import DisconnectedError
from bursa_sim import Sandbox
from tests.endurance import kills
from tests.support.constants import TEL
from tests.support.exchange import files, flip
from tests.support.processes import exit_status, run_bursa


def serve(directory):
    return run_bursa("serve", directory, "--clock", "2008-04-14T11:00", timeout=60)


async def test_kill_9_under_load_loses_nothing():
    clients = await kills.survive(3, snapshot_every=2000)
    assert all(client.orders and client.received for client in clients)


async def test_second_server_sigterm_restart_and_damage(sandbox):
    second = serve(sandbox.directory)
    assert second.returncode == 1
    assert f"in use by another server, process {sandbox.pid}" in second.stderr

    async with sandbox.connect() as trader:
        await trader.sell(TEL, 9, "40.1", display=2)
        await trader.buy(TEL, 1, "40.1")
        before = sandbox.view(f"book/{TEL}"), sandbox.view("series")
        os.kill(sandbox.pid, signal.SIGTERM)
        assert exit_status(sandbox) == 0
        sandbox.kill()
        sandbox.start()
        assert "replayed=0" in sandbox.log
        assert (sandbox.view(f"book/{TEL}"), sandbox.view("series")) == before
        await trader.buy(TEL, 1, "39")

    sandbox.kill()
    last = files(sandbox.directory, "journal")[-1]
    flip(last, 34)
    refused = serve(sandbox.directory)
    assert refused.returncode == 1
    assert refused.stderr == f"bursa: {last}: offset 16: a frame does not match its checksum\n"


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
async def test_a_full_disk_stops_the_server_without_answering(sandbox):
    accepted = []
    async with sandbox.connect(reconnect_s=0) as trader:
        limit = files(sandbox.directory, "journal")[-1].stat().st_size + 1000
        resource.prlimit(sandbox.pid, resource.RLIMIT_FSIZE, (limit, limit))

        async def fill():
            # These are enough to use up the segment's preallocated space.
            for _ in range(2000):
                accepted.append((await trader.buy(TEL, 1, "39", label="\N{EURO SIGN}" * 64)).id)

        with pytest.raises(DisconnectedError):
            await fill()
    assert exit_status(sandbox) == 1
    assert ".log: cannot write: File too large" in sandbox.log
    assert "Traceback" not in sandbox.log
    sandbox.kill()
    sandbox.start()
    assert [row["order"] for row in sandbox.view(f"book/{TEL}")] == accepted != []


async def test_a_copy_of_a_running_exchange_restores(sandbox, tmp_path):
    async with sandbox.connect() as trader:
        await trader.buy(TEL, 3, "39", tif="open")
    sandbox.go_to("2008-04-15T11:00")
    book = sandbox.view(f"book/{TEL}")
    for folder in ("snapshots", "streams", "journal", "reports"):
        if (sandbox.directory / folder).exists():
            unfinished = shutil.ignore_patterns("*.tmp")
            shutil.copytree(sandbox.directory / folder, tmp_path / folder, ignore=unfinished)
    for name in ("exchange.toml", "credentials.json", "simulated-clock"):
        shutil.copy(sandbox.directory / name, tmp_path)
    sandbox.kill()
    with Sandbox(directory=tmp_path) as restored:
        assert restored.view(f"book/{TEL}") == book != []
