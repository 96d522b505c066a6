"""Runs the scenario once, and returns the content of every golden file."""

import json

from bursa_sim import Sandbox
from tests.golden import commands, perpetuals, scenario, storage, websocket
from tests.golden.clients import WebBridge, call_admin
from tests.golden.masks import as_json

_VIEWS = ("status", "series", "products", "users", "accounts", "positions", "settlements")


def record():
    """Returns the text of each golden file by its path in `expected/`."""
    with Sandbox(scenario.START, users=scenario.USERS, config=scenario.CONFIG) as sandbox:
        directory = sandbox.directory
        files = _run_scenario(sandbox)
        files |= _record_admin_api(sandbox)
        files |= _record_metrics(sandbox)
        files |= commands.record_admin(directory)
        endpoints = json.loads((directory / "endpoints.json").read_text())
        files["storage/endpoints.json"] = as_json(endpoints)

        # A clean stop writes a snapshot.
        sandbox.stop()
        files |= storage.read_directory(directory)
        files |= commands.record_exports(directory)
        files |= commands.record_script(directory)

        # The remaining programs use the client library, whose queries would make the journal vary.
        sandbox.start()
        guests = directory / "guests.json"
        guests.write_text(json.dumps({"demo5": sandbox.passwords["demo5"]}))
        with WebBridge(sandbox, "--guests", guests, "--ranking", "demo4") as bridge:
            files |= websocket.record_page(bridge)
            files |= websocket.record_reports(bridge, sandbox)
            files |= websocket.record_requests(bridge, sandbox)
            files |= commands.record_trade(directory)
            files |= websocket.record_spread_expiry(bridge, sandbox)
        files |= commands.record_measurements(directory)
    return files | perpetuals.record()


def _run_scenario(sandbox):
    """Runs the scenario while a WebSocket client follows the market data."""
    days = scenario.Scenario(sandbox)
    days.edit_settings()
    with WebBridge(sandbox) as bridge:
        client = bridge.connect()
        client.send({"kind": "Subscribe"})
        client.wait_for(kind="Snapshot")
        days.run()
        client.wait_for(**scenario.LAST_UPDATE)
    return {"web/market-data.json": as_json(websocket.examples(client.received))}


def _record_admin_api(sandbox):
    calls = []

    def call(method, path, body=None, **options):
        status, content_type, text = call_admin(sandbox, method, path, body, **options)
        assert content_type == "application/json"
        request = f"{method} {path}" + (f" {json.dumps(body)}" if body else "")
        calls.append({"request": request, "status": status, "answer": json.loads(text)})

    call("GET", "/health", authorized=False)
    for view in (*_VIEWS, f"book/{scenario.NEAR}?top=5", "inputs/TEL"):
        call("GET", f"/v1/{view}")
    deposit = {"do": "deposit", "account": "ținut", "amount": "1", "key": "transfer 2"}
    call("POST", "/v1/actions", deposit)
    call("POST", "/v1/actions", deposit)
    call("POST", "/v1/actions", {"do": "unknown"})
    call("POST", "/v1/actions", {"do": "halt", "symbol": "TEL20DEC"})
    call("POST", "/v1/clock", {"to": "12:31"})
    call("POST", "/v1/clock", {"to": "09:00"})
    call("POST", "/v1/resume")
    call("GET", "/v1/unknown")
    call("GET", "/v1/status", authorized=False)
    return {"admin/api.json": as_json(calls)}


def _record_metrics(sandbox):
    """Keeps the name, type and labels of Bursa's own metrics, without their values and help."""
    status, content_type, text = call_admin(sandbox, "GET", "/metrics", authorized=False)
    lines = [f"{status} {content_type}"]
    for line in text.splitlines():
        if line.startswith("# TYPE bursa_"):
            lines.append(line)
        elif line.startswith("bursa_"):
            lines.append(line.rpartition(" ")[0])
    return {"admin/metrics.txt": "\n".join(lines) + "\n"}
