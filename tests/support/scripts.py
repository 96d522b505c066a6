"""Builds scripts and runs them in memory."""

import json

from bursa_server.script import runner
from tests.market.harness import settings

START = '{"at": "2008-04-14T11:00", "do": "reference", "symbol": "TEL08JUN", "price": "40"}'


def order(id, side, qty, price=None, **more):
    fields = {"id": id, "account": side, "symbol": "TEL08JUN", "side": side, "qty": qty}
    return {"do": "order", **fields, "price": price, **more}


def play(*script):
    """Runs a script, and returns the values of each event after those of the first line."""
    rest = [line if isinstance(line, str) else json.dumps(line) for line in script]
    events = list(runner.run([START, *rest], "day.jsonl", settings()))
    after = events[len(list(runner.run([START], "", settings()))) :]
    return [" ".join(str(event[key]) for key in event if key != "at") for event in after]
