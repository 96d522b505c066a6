"""Records the output of the `bursa` command that is meant for programs."""

import json
from pathlib import Path

from tests.golden.clients import output_of
from tests.golden.masks import as_json, keys_only, masked_csv
from tests.golden.scenario import COIN, FAR, NEAR, SPREAD
from tests.support.processes import run_bursa
from tests.support.waiting import TIMEOUT_S

_EXPORT_FORMATS = {
    "": ([], ","),
    "-excel": (["--excel"], ","),
    "-decimal-comma": (["--decimal-comma"], ";"),
}
_LOBSTER_ROWS = "34200.1,1,1,5,1000000,1\n34200.2,4,1,2,1000000,1\n"


def record_exports(directory):
    files = {}
    for table in ("trades", "orders", "actions", "statements", "totals", "settlements", "candles"):
        for suffix, (options, separator) in _EXPORT_FORMATS.items():
            if table == "candles":
                options = [*options, "--every", "5m"]
            elif table == "orders" and suffix:
                # This table is long, so only its plain format is pinned in full.
                options = [*options, "--symbol", NEAR, "--date", "2008-06-19"]
            text = output_of("export", directory, table, *options)
            files[f"exports/{table}{suffix}.csv"] = masked_csv(text, separator)
    return files


def record_admin(directory):
    views = ("status", "series", f"book {NEAR}", "users", "accounts", "positions", "settlements")
    output = {v: json.loads(output_of("admin", directory, *v.split(), "--json")) for v in views}
    return {"commands/admin.json": as_json(output)}


def record_trade(directory):
    output = []

    def trade(line, status=0):
        arguments = ("trade", directory, *line.split(), "--user", "demo2", "--json")
        reports = json.loads(output_of(*arguments, status=status))
        output.append({"command": line, "output": reports})
        return reports

    terms = "--until 2008-06-24 --display 2 --post-only --stp cancel_resting --label shell"
    order = trade(f"sell {FAR} 4 1020 {terms} --account demo2")[0]["id"]
    trade(f"amend {FAR} {order} --qty 5 --price 1021")
    for verb in ("suspend", "resume", "cancel"):
        trade(f"{verb} {FAR} {order}")
    trade(f"cancel {FAR} {order}", status=1)
    trade(f"sell {NEAR} 3 market")
    trade(f"sell {SPREAD} 1 -4")
    trade(f"buy {SPREAD} 1 -4")
    for query in (
        f"orders {NEAR}",
        f"fills {FAR}",
        f"positions {NEAR}",
        f"positions {COIN}",
        "balances",
    ):
        trade(query)
    trade(f"cancel-all {FAR}")
    return {"commands/trade.json": as_json(output)}


def record_script(directory):
    script = Path(__file__).with_name("script.jsonl")
    lines = output_of("script", script, "--config", directory / "exchange.toml").splitlines()
    return {"commands/script.json": as_json([json.loads(line) for line in lines])}


def record_measurements(directory):
    """Records the keys of the measuring commands, which start processes of their own."""

    def measure(*arguments, input=None):
        done = run_bursa(*arguments, "--json", input=input, timeout=TIMEOUT_S)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    results = {
        "load": measure("load", directory, "--symbols", FAR, "--rate", "200", "--seconds", "0.1"),
        "replay": measure("replay", "-", input=_LOBSTER_ROWS),
        "bench": measure("bench", "call", "--quick", "--dir", directory),
    }
    # The keys of this table are the reasons that happened to occur.
    results["load"]["runs"][0]["rejections"].clear()
    return {f"commands/{name}.json": as_json(keys_only(each)) for name, each in results.items()}
