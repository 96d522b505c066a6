"""Checks this checkout against an earlier release. `make upgrade` runs it for each release.

Usage: `python -m tests.upgrade PYTHON`, where PYTHON is the interpreter of the installed release.
"""

import asyncio
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from bursa_loadtest.replicated.nats import NatsCluster
from bursa_sim import Sandbox
from tests.upgrade import (
    directories,
    fine_compatibility,
    liquidation_compatibility,
    pair,
    spread_compatibility,
)
from tests.upgrade.specimen import BURSA
from tests.upgrade.surface import surface

_RANDOM_REQUESTS_PER_DAY = "3000"


def run(python, module, *arguments):
    """Runs a module of this package on the earlier release, and returns what it printed."""
    command = [python, "-m", f"tests.upgrade.{module}", *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main(python, scratch):
    def passed(text):
        # Two releases may be checked at the same time, so each line names its release.
        print(f"{python.parents[1].name}: {text}", flush=True)

    public = set(run(python, "surface").splitlines())
    lost = sorted(public - set(surface()))
    assert not lost, "no longer public:\n" + "\n".join(lost)
    passed("Every public name, argument, field, code, flag and admin route still exists.")

    run(python, "story", scratch / "old", _RANDOM_REQUESTS_PER_DAY)
    for specimen in sorted((scratch / "old").iterdir()):
        directories.opens_and_trades_on(specimen, scratch / f"{specimen.name}-opened")
        directories.rebuilds_from_its_journal(specimen, scratch / f"{specimen.name}-rebuilt")
        passed(f"Its {specimen.name} directory verifies, replays byte for byte, and trades on.")

    with Sandbox() as sandbox:
        run(python, "client", sandbox.gateway, sandbox.feed, sandbox.directory)
    passed("Its client library and its `bursa admin` work with this server.")

    if "bursa_client.SpreadBook" in public:
        with Sandbox(market="chicago", users=2) as sandbox:
            run(python, "second_client", sandbox.gateway, sandbox.feed, sandbox.directory)
        passed("Its client library trades spreads and keeps its portfolio on this server.")

    with Sandbox(market="chicago", users=2) as sandbox:
        asyncio.run(spread_compatibility.keeps_books_and_positions(python, sandbox))
    passed("Its client library keeps correct books and positions while others trade spreads.")

    with Sandbox(users=2, config=fine_compatibility.CONFIG) as sandbox:
        asyncio.run(fine_compatibility.sees_only_standard_products(python, sandbox))
    passed("Its client library works beside a product with fine prices, and never sees that one.")

    with Sandbox(market="perpetuals", users=3, config=liquidation_compatibility.CONFIG) as sandbox:
        asyncio.run(liquidation_compatibility.keeps_positions(python, sandbox))
    passed("Its client library trades a perpetual, and keeps its positions through liquidations.")

    with NatsCluster() as nats:
        asyncio.run(pair.upgrade(scratch, nats, (str(python.with_name("bursa")),), BURSA))
    passed("A replicated pair upgrades one process at a time, and can roll back until the end.")


if __name__ == "__main__":
    assert "PYTHONPATH" not in os.environ, "PYTHONPATH could make the earlier release run this code"
    with tempfile.TemporaryDirectory(prefix="bursa-upgrade-") as folder:
        main(Path(sys.argv[1]).absolute(), Path(folder))
