"""Minor failures of a real machine, through which trading must continue."""

import asyncio
import os
import resource
import shutil
import signal
import socket
import sys

import pytest

from bursa_protocol import Address, soup
from bursa_server.errors import StorageError, SyncError
from bursa_server.journal import snapshots
from bursa_server.runtime.disk import LocalFile
from bursa_sim import Sandbox
from tests.support.constants import TEL
from tests.support.exchange import files, order, running, send
from tests.support.raw_client import buy
from tests.support.venue import names
from tests.support.waiting import until

linux = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")


async def incidents(venue):
    return [(item["kind"], item["subject"]) for item in (await venue.view("status"))["attention"]]


async def test_a_killed_snapshot_process_is_tried_again(venue, monkeypatch):
    raw, exchange = await venue.log_in(), venue.server.exchange
    await raw.request(buy(1))
    with monkeypatch.context() as patch:
        patch.setattr(snapshots, "write", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        await exchange.snapshot()
        [item] = (await venue.view("status"))["attention"]
    assert (item["kind"], item["subject"], item["fix"]) == ("storage", "snapshots/", [])
    assert item["text"].endswith("the snapshot process was killed by signal 9")
    assert names([await raw.request(buy(2))]) == ["Accepted"]
    await until(lambda: exchange.store.snapshot_index and not exchange.incidents())
    assert [path.suffix for path in files(venue.directory, "snapshots")] == [".snap"]


async def test_a_failed_sync_is_never_tried_again(tmp_path, monkeypatch):
    def fail(file):
        raise StorageError(f"{file.name}: cannot sync: Input/output error")

    sync = LocalFile.sync
    async with running(tmp_path) as exchange:
        await send(exchange, "ana", order(1, "buy", 1, "39"))
        monkeypatch.setattr(LocalFile, "sync", lambda f: (fail if ".dat" in f.name else sync)(f))
        with pytest.raises(SyncError, match="Input/output error"):
            await exchange.snapshot()


@pytest.mark.parametrize("restarts", [False, True])
async def test_reports_wait_for_their_folder(venue, restarts):
    reports = venue.directory / "reports"
    reports.write_text("not a folder")
    await venue.go_to("2008-04-15T11:00")
    await until(lambda: venue.server.exchange.store.snapshot_index)
    if restarts:
        await venue.stop()
        await venue.start()
        await until(venue.server.exchange.incidents)
    assert await incidents(venue) == [("storage", "reports/")]
    assert names([await (await venue.log_in()).request(buy(1))]) == ["Accepted"]
    reports.unlink()
    await until(lambda: not venue.server.exchange.incidents())
    assert f'"{TEL}",40,"previous"' in (reports / "2008-04-14-settlement.csv").read_text()
    assert (len(files(venue.directory, "reports")), files(venue.directory, "reports-waiting")) == (
        5,
        [],
    )


async def test_no_snapshot_is_taken_while_a_daily_report_cannot_be_stored(venue):
    for name in ("reports", "reports-waiting"):
        (venue.directory / name).write_text("not a folder")
    await venue.go_to("2008-04-15T11:00")
    await until(lambda: len(venue.server.exchange.incidents()) == 2)
    await venue.stop()
    for name in ("reports", "reports-waiting"):
        (venue.directory / name).unlink()
    await venue.start()
    await until((venue.directory / "reports/2008-04-14-positions.csv").exists)


def under_limits(monkeypatch, limits):
    if not shutil.which("prlimit"):
        pytest.skip("it needs prlimit")
    launch = ("prlimit", f"--nofile={limits}", sys.executable, "-P", "-m", "bursa_cli")
    monkeypatch.setattr(Sandbox, "_command", launch)
    return Sandbox(users=40, config="journal.snapshot_every = 20")


async def observers(sandbox, count):
    """Tries to log in `count` observers, and returns the writers of those that were accepted."""
    writers = []
    for n in range(count):
        user = f"demo{n % 39 + 2}"
        reader, writer = await asyncio.open_connection(*Address.parse(sandbox.gateway))
        writer.write(soup.login_packet(soup.Login(user, sandbox.passwords[user], soup.OBSERVER)))
        try:
            await reader.readexactly(3)
            writers.append(writer)
        except (asyncio.IncompleteReadError, ConnectionError):
            writer.close()
    return writers


@pytest.mark.parametrize(("limits", "accepted"), [("256:1024", 270), ("256:256", 175)])
async def test_logins_never_take_the_descriptors_that_files_need(monkeypatch, limits, accepted):
    with under_limits(monkeypatch, limits) as sandbox:
        sandbox.set_references({"TEL": "40"})
        async with sandbox.connect(reconnect_s=0) as trader:
            writers = await observers(sandbox, 270)
            for _ in range(10):
                await trader.buy(TEL, 1, "39")
            kinds = [item["kind"] for item in sandbox.view("status")["attention"]]
        for writer in writers:
            writer.close()
        assert (len(writers), "descriptors" in kinds) == (accepted, accepted < 270)
        assert "level=error" not in sandbox.log


@linux
async def test_with_no_descriptor_left_it_still_journals_and_takes_snapshots():
    with Sandbox(config="journal.snapshot_every = 20") as sandbox:
        sandbox.set_references({"TEL": "40"})
        async with sandbox.connect(reconnect_s=0) as trader:
            used = {int(name) for name in os.listdir(f"/proc/{sandbox.pid}/fd")}
            limit = max(used) + 1
            resource.prlimit(sandbox.pid, resource.RLIMIT_NOFILE, (limit, limit))
            # These use up any free descriptors below the limit.
            others = [socket.create_connection(Address.parse(sandbox.feed)) for _ in range(9)]
            while len(list((sandbox.directory / "journal").iterdir())) < 5:
                await trader.buy(TEL, 1, "39")
            for each in others:
                each.close()
        assert "level=error" not in sandbox.log
