"""Records a second, small exchange, because one that liquidates can have no other products."""

import json
import tempfile
from pathlib import Path

from bursa_protocol import Side
from bursa_sim import Sandbox
from tests.golden import websocket
from tests.golden.clients import GatewayUser, WebBridge, output_of
from tests.golden.masks import as_json, masked_csv
from tests.support.perpetuals import PERP, PERPETUAL_WITH_FEES

# demo1 buys from demo2, pays funding, and is bankrupt when the index falls. demo2 has one bid then.
STEPS = [
    {"at": "2008-06-19T11:00", "do": "index", "root": "X", "price": "1000"},
    {"do": "account", "name": "demo1", "collateral": "1000"},
    {"do": "order", "account": "demo2", "side": "sell", "qty": 10, "price": "1000"},
    {"do": "order", "account": "demo1", "side": "buy", "qty": 10, "price": "1000"},
    {"do": "order", "account": "demo2", "side": "buy", "qty": 4, "price": "850"},
    {"at": "2008-06-19T13:00", "do": "index", "root": "X", "price": "850"},
    {"at": "2008-06-19T17:00", "do": "wait"},
]


def record():
    with Sandbox(STEPS[0]["at"], users=2, config=PERPETUAL_WITH_FEES) as sandbox:
        with WebBridge(sandbox, "--trading") as bridge:
            client = bridge.connect()
            password = sandbox.passwords["demo1"]
            client.send({"kind": "Subscribe"})
            client.wait_for(kind="Snapshot")
            _run(sandbox)
            client.wait_for(kind="Settlement")
            login = {"kind": "Login", "user": "demo1", "password": password, "observe": True}
            client.send(login | {"bookmark": "20080619:1"})
            client.wait_for(kind="Statement")
        timed = [each for each in client.received if "time" in each]
        files = {"web/perpetuals.json": as_json(websocket.examples(timed))}
        for table in ("trades", "statements", "totals", "funding", "liquidations"):
            text = output_of("export", sandbox.directory, table)
            files[f"exports/perpetuals-{table}.csv"] = masked_csv(text, ",")
    return files | {"commands/script-perpetuals.json": as_json(_script_events())}


def _run(sandbox):
    users = {name: GatewayUser(sandbox, name) for name in ("demo1", "demo2")}
    for step in map(dict, STEPS):
        if "at" in step:
            sandbox.go_to(step.pop("at"))
        if step["do"] == "order":
            side = Side[step["side"].upper()]
            users[step["account"]].order(PERP, side, step["qty"], step["price"])
        elif step["do"] != "wait":
            sandbox.send(step)
    for user in users.values():
        user.log_out()


def _script_events():
    lines = [
        step | {"id": id, "symbol": PERP} if step["do"] == "order" else step
        for id, step in enumerate(STEPS)
    ]
    with tempfile.TemporaryDirectory() as folder:
        script, config = Path(folder, "script.jsonl"), Path(folder, "exchange.toml")
        script.write_text("\n".join(map(json.dumps, lines)))
        config.write_text(PERPETUAL_WITH_FEES)
        return list(map(json.loads, output_of("script", script, "--config", config).splitlines()))
