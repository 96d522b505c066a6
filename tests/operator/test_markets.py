"""Markets other than Bucharest's, through the `bursa` command. See markets.md."""

import csv
import json
import re
from itertools import pairwise

import pytest

from bursa_server.config import loader, markets
from bursa_sim.sandbox import Sandbox
from tests.operator.admin import Operator
from tests.support.cli import run_cli


@pytest.mark.parametrize("name", markets.SAMPLE_TIMES)
def test_each_sample_trades_at_the_time_that_init_suggests(name, tmp_path):
    suggested = run_cli("init", tmp_path, "--market", name, "--sandbox", "--users", 1).out
    at = re.search(r"--clock (\S+)", suggested)[1]
    products = loader.load(tmp_path).settings.products.values()
    assert all(each.name and each.admission_price for each in products)
    script = json.dumps({"at": at, "do": "wait"}).encode()
    out = run_cli("script", "-", "--config", tmp_path / "exchange.toml", stdin=script).out
    events = list(map(json.loads, out.splitlines()))
    listed = {each["symbol"] for each in events if each["event"] == "listed"}
    trading = [each["symbol"] for each in events if each.get("phase") == "continuous"]
    spreads = map("-".join, pairwise(trading)) if any(p.spreads for p in products) else ()
    assert {*trading, *spreads} == listed
    assert {each["at"] for each in events} == {f"{at}:00"}


def test_an_unknown_market_leaves_no_directory(tmp_path):
    assert "did you mean 'chicago'" in run_cli("init", tmp_path / "x", "--market", "Chicago").err
    assert not (tmp_path / "x").exists()


def test_every_command_and_file_uses_the_markets_time_zone_and_currency(tmp_path):
    config = markets.text("chicago")
    with Sandbox("2024-01-07T17:30", users=2, config=config, directory=tmp_path) as exchange:
        admin = Operator(exchange)
        assert admin("status").startswith("2024-01-07 17:30:00 in Chicago, session 20240108.")
        admin("account", "demo1", "--collateral", "12000")
        assert admin("deposit", "demo1", "5") == "Deposited 5 USD in demo1.\n"
        closes = b"Date,Close\n2024-01-06T02:00:00Z,$4700.00\n"
        assert "2024-01-05  4700" in admin("import", "-", "--root", "ES", stdin=closes)
        assert "in RON, and this exchange is in USD" in admin.refused("import", "-", stdin=b"<a/>")

        run_cli("trade", tmp_path, "buy", "ES24MAR", 1, 4700)
        sold = run_cli("trade", tmp_path, "sell", "ES24MAR", 1, 4700, "--user", "demo2", "--json")
        assert json.loads(sold.out)[0]["time"] == "2024-01-07T17:30:00-06:00"
        assert run_cli("trade", tmp_path, "fills").out.splitlines()[1].startswith("17:30:00")

        assert admin("clock", "23:00") == "The time is 2024-01-07 23:00:00.\n"
        assert admin("clock", "9:00") == "The time is 2024-01-08 09:00:00.\n"
        assert "no product of this market has a pre-close" in admin.refused("clock", "pre-close")
        assert "is not a time" in admin.refused("clock", "25:00")
        admin("settlement-price", "ES24MAR", "4600")
        assert admin("clock", "close") == "The time is 2024-01-08 16:00:00.\n"
        assert "demo1 has a margin call: 4995.00 USD short" in admin("status")
        assert admin("clock", "next day") == "The time is 2024-01-08 16:45:00.\n"
        status = admin.json("status")
        assert (status["date"], status["timetable"]["open"]) == (
            "2024-01-09",
            "2024-01-08T17:00:00",
        )

    def first(text):
        row = next(csv.DictReader(text.splitlines()))
        return f"{row['date']} {row['time'][:16]}"

    tables = ("trades", "orders", "actions", "statements", "settlements", "candles")
    evening, close = "2024-01-08 2024-01-07T17:30", "2024-01-08 2024-01-08T16:00"
    exported = [first(run_cli("export", tmp_path, table).out) for table in tables]
    assert exported == [evening] * 3 + [close] * 2 + ["2024-01-08 2024-01-07T16:30"]
    reports = [tmp_path / f"reports/2024-01-08-{name}.csv" for name in ("trades", "accounts")]
    assert [first(path.read_text()) for path in reports] == [evening, close]

    path = tmp_path / "exchange.toml"
    path.write_text(path.read_text().replace('"USD"', '"EUR"'))
    assert "market.currency: this exchange started with USD" in run_cli("changes", tmp_path).err


def test_a_simulated_clock_steps_through_a_repeated_daylight_saving_hour():
    config = markets.text("crypto").replace('"UTC"', '"America/Chicago"')
    with Sandbox("2024-11-03T01:45", users=1, config=config) as exchange:
        admin = Operator(exchange)
        admin("clock", "2024-11-03T01:15-06:00")
        again = admin.json("status")["time"]
        assert again == "2024-11-03T01:15:00-06:00"
        assert admin("clock", again) == "The time is 2024-11-03 01:15:00-06:00.\n"
        # The time at which the day starts first means the day's end. Given again, it means the
        # current instant.
        assert (
            admin("clock", "8:00") == admin("clock", "8:00") == "The time is 2024-11-03 08:00:00.\n"
        )
