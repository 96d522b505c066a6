"""A command that crashes the server must not crash every restart. See guarantees.md#crash-loops.

The tests plant bugs in the rules of a real server.
"""

import asyncio
import json
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import contextmanager

import pytest

from bursa_client import RejectedError
from bursa_client.admin import Admin, AdminError, read_endpoints
from bursa_protocol import Reason
from bursa_sim import Sandbox
from tests.support.constants import TEL
from tests.support.processes import exit_status, run_bursa

FAULTY = """
import os, signal
from bursa_cli.main import main
from bursa_server.market.matching import auction, lifecycle

def activate(order, activate=lifecycle.activate):
    assert order.qty != 13, "unlucky"
    activate(order)

def run_auction(market, series, run_auction=auction.run_auction):
    if series.book.bids.levels:
        os.kill(os.getpid(), signal.SIGKILL)
    return run_auction(market, series)

lifecycle.activate, auction.run_auction = activate, run_auction
main()
"""
COMMAND = (sys.executable, "-P", "-c", FAULTY)


@pytest.fixture
def faulty(monkeypatch):
    monkeypatch.setattr(Sandbox, "_command", COMMAND)
    with Sandbox() as running:
        running.set_references({"TEL": "40"})
        yield running


def failures(directory):
    return [
        item for item in Admin(directory).get("status")["attention"] if item["kind"] == "failure"
    ]


async def test_a_request_that_stopped_the_server_is_rejected_when_it_comes_again(faulty):
    async with faulty.connect() as trader:
        unlucky = trader.buy(TEL, 13, "39", label="mine")
        assert await asyncio.to_thread(exit_status, faulty) == 1
        faulty.kill()
        faulty.start()
        with pytest.raises(RejectedError) as refusal:
            await unlucky
        assert (refusal.value.report.reason, refusal.value.report.label) == (Reason.FAULT, "mine")
        await trader.buy(TEL, 1, "39")
    [item] = failures(faulty.directory)
    assert (item["subject"], f"request {unlucky.id} for '{TEL}'" in item["text"]) == ("demo1", True)
    faulty.stop()
    assert not (faulty.directory / "failures.json").exists()


@contextmanager
def paused(directory, *options):
    command = [*COMMAND, "serve", directory, "--clock", "2008-04-14T17:00", *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            log = ""
            while "event=paused" not in log:
                log += (line := server.stderr.readline())
                assert line, log
            yield
        finally:
            server.kill()


@pytest.mark.parametrize("deaths", [0, 2])
async def test_a_step_that_kills_each_start_leads_to_a_pause_that_the_operator_can_end(
    faulty, deaths
):
    async with faulty.connect() as trader:
        await trader.buy(TEL, 1, "39")
    faulty.stop()
    directory = faulty.directory
    for _ in range(deaths):
        start = [*COMMAND, "serve", directory, "--clock", "2008-04-14T17:00"]
        assert subprocess.run(start, capture_output=True, timeout=60).returncode == -9
    with paused(directory, *([] if deaths else ["--paused"])):
        [item] = failures(directory)
        assert ("2 starts did not get past" if deaths else "--paused") in item["text"]
        assert Admin(directory).get("status")["time"] == "2008-04-14T11:00:00"
        with pytest.raises(urllib.error.HTTPError) as health:
            urllib.request.urlopen(f"http://{read_endpoints(directory)['admin']}/health")
        assert json.load(health.value)["state"] == "paused"
        with pytest.raises(AdminError, match="resume it first"):
            Admin(directory).move_clock("2008-04-14T18:00")
        assert run_bursa("admin", directory, "cancel-all", "--user", "demo1").returncode == 0
        assert run_bursa("admin", directory, *item["fix"]).stdout.startswith(
            "The server accepts orders"
        )
        assert (failures(directory), len(Admin(directory).get("settlements"))) == ([], 2)
        with pytest.raises(AdminError, match="not paused"):
            Admin(directory).resume()
