"""Thirty subscribers follow a server process while a firewall rule drops all multicast.

python -m tests.feed.firewall_run [REQUESTS]

The script makes its own network namespace for the rule. Half of the subscribers join before the
rule is added, and half after.
"""

import asyncio
import json
import os
import subprocess
import sys
import time

import pytest
import uvloop

from bursa_client import Snapshot
from bursa_client.marketdata import feed_handler
from bursa_sim import Sandbox
from tests.support.constants import TEL
from tests.support.traffic import queue_in, queue_of, trade

RULE = """
table ip wall {
    chain in { type filter hook input priority 0; ip daddr 224.0.0.0/4 drop; }
}
"""
_INSIDE = "--inside"


async def run(sandbox, requests):
    received = [[] for _ in range(30)]

    async def follow(updates, feed=None):
        started_s = time.monotonic()
        feed = feed or await sandbox.subscribe(on_update=updates.append)
        await feed.wait_for(lambda: feed.transport == "tcp" and not feed.stale)
        return feed, time.monotonic() - started_s

    async with (
        asyncio.timeout(100),
        sandbox.connect("demo1", on_report=lambda _: None) as one,
        sandbox.connect("demo2", on_report=lambda _: None) as other,
    ):
        with pytest.MonkeyPatch.context() as patch:
            # Otherwise a pause of the server would look like a firewall.
            patch.setattr(feed_handler, "_PROBE_S", 60)
            early = [await sandbox.subscribe(on_update=each.append) for each in received[:15]]
            await trade([one, other], 100)
            await asyncio.gather(*(feed.sync() for feed in early))
            before = {feed.transport for feed in early}
        subprocess.run(["nft", "-f", "-"], input=RULE, text=True, check=True)
        switching = asyncio.gather(*map(follow, received, early + [None] * 15))
        await trade([one, other], 100, seed=2)
        feeds, took_s = zip(*await switching, strict=True)
        await trade([one, other], requests, seed=3)
        expected = queue_in(sandbox.view(f"book/{TEL}"))
        for feed in feeds:
            await feed.wait_for(lambda feed=feed: queue_of(feed.books[TEL]) == expected)
        await asyncio.gather(*(feed.sync() for feed in feeds))
        result = {
            "transports_before": sorted(before),
            "transports_after": sorted({feed.transport for feed in feeds}),
            "longest_turn_s": {"early": max(took_s[:15]), "late": max(took_s[15:])},
            "orders_in_book": len(expected),
            "correct_books": sum(queue_of(feed.books[TEL]) == expected for feed in feeds),
            "snapshots": sum(
                isinstance(each, Snapshot) for updates in received for each in updates
            ),
            "early_heard_the_same": all(updates == received[0] for updates in received[:15]),
        }
        await asyncio.gather(*(feed.close() for feed in feeds))
    return result


if __name__ == "__main__":
    if _INSIDE not in sys.argv:
        script = 'PATH=$PATH:/usr/sbin; ip link set lo up && exec "$@"'
        again = [sys.executable, "-m", __spec__.name, *sys.argv[1:], _INSIDE]
        os.execvp(
            "unshare", ["unshare", "--map-root-user", "--net", "sh", "-c", script, "-", *again]
        )
    with Sandbox() as sandbox:
        sandbox.send({"do": "reference", "symbol": TEL, "price": "40"})
        result = uvloop.run(run(sandbox, int((sys.argv[1:-1] or [50_000])[0])))
    print(json.dumps(result))
