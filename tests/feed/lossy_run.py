"""Trades on a server process while a subscriber loses a tenth of all that is sent to it.

python -m tests.feed.lossy_run [REQUESTS]
"""

import json
import sys
import time
from collections import Counter

import pytest
import uvloop

from bursa_client import Snapshot
from bursa_protocol import Trade
from bursa_sim import Sandbox
from tests.support.constants import TEL
from tests.support.traffic import LossyNetwork, queue_in, queue_of, trade


async def run(sandbox, monkeypatch, requests):
    sandbox.send({"do": "account", "name": "demo2", "type": "house"})
    network = LossyNetwork(monkeypatch, loss=0.1)
    seen = Counter()
    started_s = time.monotonic()
    async with (
        sandbox.subscribe(on_update=lambda update: seen.update([type(update)])) as feed,
        sandbox.connect("demo1", on_report=lambda _: None) as client,
        sandbox.connect("demo2", on_report=lambda _: None) as house,
    ):
        await trade([client, house], requests)
        await feed.sync()
        ours = queue_of(feed.books[TEL])
    return {
        "requests": requests,
        "seconds": round(time.monotonic() - started_s, 1),
        "datagrams": network.seen,
        "dropped": network.dropped,
        "snapshots": seen[Snapshot],
        "trades": sandbox.view("status")["trades"],
        "trades_seen": seen[Trade],
        "orders_in_book": len(ours),
        "books_equal": ours == queue_in(sandbox.view(f"book/{TEL}")),
    }


if __name__ == "__main__":
    with Sandbox() as sandbox, pytest.MonkeyPatch.context() as monkeypatch:
        sandbox.send({"do": "reference", "symbol": TEL, "price": "40"})
        result = uvloop.run(run(sandbox, monkeypatch, int((sys.argv[1:] or [500_000])[0])))
    print(json.dumps(result))
    sys.exit(not result["books_equal"])
