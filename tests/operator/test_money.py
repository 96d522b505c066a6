"""Tests the operator's tools and `bursa trade` with fine prices, fee tiers and an index price."""

import csv
import io
import json
import re
import urllib.request
from decimal import Decimal

import pytest

from bursa_client.admin import read_endpoints
from bursa_server.config import loader
from bursa_server.errors import InputError
from bursa_sim import Sandbox
from tests.operator.admin import Operator
from tests.operator.test_changes import edit
from tests.support.cli import run_cli
from tests.support.constants import TEL
from tests.support.fine_products import BIT, DOGE, FINE_PRODUCTS, REFERENCES, SHIB


@pytest.fixture
def fine(sandbox):
    """The operator of an exchange that had traded before it got the fine products."""
    admin = Operator(sandbox)
    cross(admin, TEL, 1, "40")
    sandbox.stop()
    edit(sandbox.directory, FINE_PRODUCTS)
    sandbox.start()
    sandbox.send(*REFERENCES)
    return admin


def trade(admin, user, line):
    return run_cli("trade", admin.exchange.directory, "--user", user, *line.split())


def cross(admin, symbol, qty, price, buyer="demo1", seller="demo2"):
    trade(admin, seller, f"sell {symbol} {qty} {price}")
    return trade(admin, buyer, f"buy {symbol} {qty} {price}").out


def columns(text, names):
    return [" ".join(map(row.get, names.split())) for row in csv.DictReader(io.StringIO(text))]


def export(admin, what, names, *options):
    return columns(run_cli("export", admin.exchange.directory, what, *options).out, names)


def report(admin, kind, names):
    path = admin.exchange.directory / "reports" / f"2008-04-14-{kind}.csv"
    return columns(path.read_text(), names)


def test_small_prices_are_exact_and_never_have_an_exponent(fine, tmp_path):
    assert "filled: buy 3 at 0.00000021, 0 left" in cross(fine, SHIB, 3, "0.00000021")
    trade(fine, "demo1", f"buy {SHIB} 1 0.00000019")
    trade(fine, "demo1", f"sell {SHIB} 1 market --stop 0.00000015")
    assert "more than 8 decimals" in trade(fine, "demo1", f"buy {SHIB} 1 0.000000191").failure
    assert "0.0000001 to 0.0000003" in trade(fine, "demo1", f"buy {SHIB} 1 0.0000004").failure
    assert "more than 4 decimals" in trade(fine, "demo1", f"buy {TEL} 1 40.00001").failure
    [held] = json.loads(trade(fine, "demo1", f"positions {SHIB} --json").out)
    assert (held["average"], held["mark"]) == ("0.00000021", "0.00000021")

    fine("index", "SHIB", "0.000000205")
    assert "more than 12 decimals" in fine.refused("index", "SHIB", "0.0000002000001")
    row = fine.row("series", SHIB)
    assert [row[key] for key in ("reference", "low", "bid", "last", "mark", "index")] == [
        *("0.0000002", "0.0000001", "0.00000019", "0.00000021", "0.00000021", "0.000000205")
    ]
    assert fine.json("book", SHIB)[0]["price"] == "0.00000019"
    fine("settlement-price", "SHIB08JUN", "0.00000022")
    assert "will settle at 0.00000022 " in fine("status")
    fine("clear-price", SHIB)
    assert "0.00000091 differs" in fine.refused("settlement-price", SHIB, "0.00000091")

    closes, spot = tmp_path / "closes.csv", tmp_path / "spot.csv"
    closes.write_text("Date,Close\n2008-04-11,0.00000023\n")
    spot.write_text("Price;Quantity\n0,00000021;1\n0,00000024;2\n")
    assert "reference price 0.00000023." in fine("import", closes, "--root", "SHIB")
    assert "3 shares, 0.00000069 lei" in fine("import", spot, "--root", "SHIB")
    assert fine.exchange.view("inputs/SHIB")["closes"] == {"2008-04-11": "0.00000023"}

    fine("clock", "17:00")
    fine.exchange.stop()
    assert report(fine, "trades", "symbol price") == [f"{TEL} 40", f"{SHIB} 0.00000021"]
    assert export(fine, "trades", "symbol price") == report(fine, "trades", "symbol price")
    settled = f"{SHIB} 0.00000021 average of trade 2: 3 at 0.00000021"
    assert settled in report(fine, "settlement", "symbol price basis")
    assert export(fine, "settlements", "symbol price basis", "--symbol", SHIB) == [settled]
    assert export(fine, "candles", "open", "--symbol", SHIB) == ["0.00000021"]
    orders = export(fine, "orders", "event price stop", "--symbol", SHIB, "--user", "demo1")
    assert orders[:5] == [
        *("accepted 0.00000021 ", "filled 0.00000021 ", "accepted 0.00000019 "),
        *("accepted  0.00000015", "rejected 0.0000004 "),
    ]
    actions = export(fine, "actions", "action details")
    assert 'index {"price":"0.000000205"}' in actions
    assert "E-" not in "".join(actions) + fine.exchange.log


def test_a_shortfall_is_shown_during_the_day(fine):
    fine("account", "demo1", "--collateral", "1000", "--fee-tier", "vip")
    assert "No product has the fee tier gold" in fine("account", "demo3", "--fee-tier", "gold")
    cross(fine, TEL, 1, "40", "demo2", "demo1")
    cross(fine, DOGE, 40, "0.2")
    fine("index", "DOGE", "0.18")
    account = fine.row("accounts", "demo1")
    figures = ("balance", "equity", "requirement", "available", "shortfall", "fee_tier")
    assert [account[key] for key in figures] == [
        *("998.40", "558.40", "756.00", "-197.60", "197.60", "vip")
    ]
    held = fine.row("positions", "demo1")
    figures = ("average", "realized", "unrealized", "fees")
    assert [held[key] for key in figures] == ["0.2", "0.00", "-440.00", "1.60"]
    assert [len(fine.json("positions", *option)) for option in ([], ["--closed"])] == [2, 4]

    status = fine("status")
    assert "Insurance fund: 1000.00 lei. Fee income: 0.80 lei." in status
    assert "demo1 is 197.60 lei short of margin at the mark prices" in status
    address = read_endpoints(fine.exchange.directory)["admin"]
    with urllib.request.urlopen(f"http://{address}/metrics") as response:
        assert {
            'bursa_attention{kind="shortfall"} 1.0',
            "bursa_margin_shortfall 197.6",
            "bursa_insurance_fund 1000.0",
            "bursa_fee_income 0.8",
        } <= set(response.read().decode().splitlines())
    fine("clock", "17:00")
    items = [item for item in fine.json("status")["attention"] if item["subject"] == "demo1"]
    assert [item["text"] for item in items] == ["has a margin call: 197.60 lei short"]


async def test_only_the_largest_shortfalls_are_listed(open_venue, monkeypatch):
    monkeypatch.setattr("bursa_server.admin.margin_review.MAX_LISTED", 2)
    monkeypatch.setattr("bursa_server.admin.margin_review._SLICE_S", 0)
    venue = await open_venue()
    async with venue.connect("dave") as dave:
        await dave.sell(TEL, 6, "40")
    for qty, user in enumerate(("bob", "alice", "carol"), 1):
        async with venue.connect(user) as session:
            await session.buy(TEL, qty, "40")
        await venue.send({"do": "account", "name": f"{user}s", "collateral": "0"})
    status = await venue.view("status")
    margin = Decimal((await venue.view("products"))[0]["margin"])
    assert (status["short_accounts"], Decimal(status["shortfall"])) == (3, 6 * margin)
    assert [item["subject"] for item in status["attention"]] == ["carols", "alices"]


def test_the_totals_balance_the_statements(fine):
    cross(fine, DOGE, 40, "0.2")
    # Each buyer gains 0.4 of a cent, which rounds to nothing, and the seller loses a whole cent.
    cross(fine, BIT, 1, "60000", "demo1")
    cross(fine, BIT, 1, "60000", "demo3")
    fine("settlement-price", BIT, "60400")
    fine("clock", "17:00")
    fine("settlement-price", BIT, "61100")
    fine.exchange.stop()
    names = "date variation fee_income fund_change fund_balance"
    rows = ["2008-04-14 -0.01 3.20 0.01 1000.01", "2008-04-14 0.01 0.00 -0.01 1000.00"]
    assert export(fine, "totals", names) == report(fine, "totals", names) == rows
    assert sum(map(Decimal, export(fine, "statements", "fees"))) == Decimal("3.20")


def test_changes_warns_of_the_lowest_fee_class_and_refuses_a_new_scale():
    with Sandbox(users=1, config=FINE_PRODUCTS) as sandbox:
        directory = sandbox.directory
        assert "fee class" not in run_cli("changes", directory).out + sandbox.log
        edit(directory, 'market.fees = ["0.1", "0.2", "0.3", "0.4"]\nmarket.insurance_fund = 5')
        edit(directory, "products.SHIB.mark_band_percent = 2\nproducts.BIT.admission_price = 1")
        shown = run_cli("changes", directory).out
        sandbox.stop()
        sandbox.start()
        logged = [line for line in sandbox.log.splitlines() if "has no fee class" in line]
        edit(directory, "products.TEL.decimals = 5")
        assert "products.TEL: its prices" in run_cli("changes", directory).failure
    warned = [line.split()[1] for line in shown.splitlines() if "lowest fee class (0.1" in line]
    assert (warned, len(logged)) == (["products.6E:", "products.SHIB:"], 2)
    assert "added to the fund's balance of 1000.00" in shown
    assert "no effect until `bursa admin DIR index SHIB PRICE`" in shown


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ('"0.02%"', '"0,02%"', "products.DOGE.fees.vip: taker: '0,02%' is not an amount"),
        ("fees.vip", 'fees."v p"', "products.DOGE.fees.'v p': not a valid name"),
        ('"10%"', '"10,5%"', "products.DOGE: margin: '10,5%' is not an amount"),
        ('"0.00000001"', "1e-9", "products.SHIB.ticks[0]: tick: 0.000000001 has more than 8"),
    ],
)
def test_an_error_in_an_amount_names_its_key(old, new, error):
    with pytest.raises(InputError, match=re.escape(error)):
        loader.parse(FINE_PRODUCTS.replace(old, new))


def test_a_long_list_arrives_whole_and_in_order(sandbox):
    admin = Operator(sandbox)
    before = [row["account"] for row in admin.exchange.view("accounts")]
    names = [f"client {number}" for number in range(2000 - len(before))]
    sandbox.send(*({"do": "account", "name": name} for name in names))
    assert [row["account"] for row in admin.exchange.view("accounts")] == before + names
