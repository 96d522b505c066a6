"""`bursa script`, the pages that describe it, and the example that is built on it."""

import codecs
import datetime as dt
import json
import re
import runpy
import subprocess
import sys
from decimal import Decimal

import pytest

from bursa_server.errors import InputError
from bursa_server.reading import lines
from bursa_server.script import runner, transcript
from tests.market.harness import settings
from tests.support.processes import run_bursa
from tests.support.repository import ROOT, code_blocks, manual_text
from tests.support.scripts import START, order, play

HISTORY = ROOT / "examples/bfx_history.py"


def run_script(*arguments, stdin=b""):
    done = run_bursa("script", *arguments, input=stdin, text=False, timeout=100)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def test_the_pages_example_gives_the_lines_it_shows():
    status, output, errors = run_script("-", stdin=code_blocks("scripts.md", "jsonl")[0].encode())
    assert (status, errors) == (0, "")
    assert set(code_blocks("scripts.md", "json")[0].splitlines()) < set(output.splitlines())


def test_the_page_lists_every_line_and_event():
    page = manual_text("scripts.md")
    every_line = re.findall(r"^\| `(\w+)` \|", page.split("## Events")[0], re.MULTILINE)
    every_line += re.findall(r"^### `(\w+)`", manual_text("actions.md"), re.MULTILINE)
    assert set(runner._LINE_KINDS) <= set(every_line)
    rows = dict(re.findall(r"^\| `(\w+)` \|(.*?)\|", page.split("## Events")[1], re.MULTILINE))
    for event, order_field, shown in transcript._EVENT_FORMATS.values():
        assert re.findall(r"\w+", rows[event]) == ["id"] * bool(order_field) + shown.split()


def test_a_sixth_product_in_toml_alone_trades_and_settles(tmp_path):
    (tmp_path / "exchange.toml").write_text(
        code_blocks("configuration.md", "toml", after="### Adding a product")[0]
    )
    script = code_blocks("configuration.md", "jsonl")[0].encode()
    status, output, _ = run_script("--config", tmp_path / "exchange.toml", "-", stdin=script)
    events = [e for e in map(json.loads, output.splitlines()) if e.get("symbol") == "EUR08JUN"]

    def shown(kind, *fields):
        return [tuple(e[field] for field in fields) for e in events if e["event"] == kind]

    assert status == 0
    assert shown("trade", "qty", "price") == [(2, "3.665")]
    assert shown("settlement", "price", "method") == [("3.665", "trades"), ("3.6712", "final")]
    assert shown("variation", "account", "amount")[2:] == [("buyer", "12.40"), ("seller", "-12.40")]


@pytest.mark.parametrize(
    ("mark", "encoding", "newline"),
    [
        (codecs.BOM_UTF8, "utf-8", "\r\n"),
        (codecs.BOM_UTF16_LE, "utf-16-le", "\r\n\r\n"),
        (b"", "utf-16-be", "\r"),
    ],
)
def test_a_script_reads_the_same_however_it_was_saved(tmp_path, mark, encoding, newline):
    script = [START, json.dumps(order("preț", "buy", 1, "40"), ensure_ascii=False), ""]
    (tmp_path / "day.jsonl").write_bytes(mark + newline.join(script).encode(encoding))
    status, output, _ = run_script(tmp_path / "day.jsonl")
    clean = list(runner.run(script, "", settings("BFX SIF1 TEL EBS USD")))
    assert (status, [json.loads(line) for line in output.splitlines()]) == (0, clean)
    assert clean[-1]["id"] == "preț"


def test_an_error_names_the_file_and_line_after_the_events_so_far(tmp_path):
    path = tmp_path / "day.jsonl"
    path.write_text(f'{START}\n\n{{"do": "reference", "symbol": "TEL08JUN", "prise": 1}}\n')
    status, output, errors = run_script(path)
    assert (status, errors) == (1, f"bursa: {path}:3: unknown key 'prise'; did you mean 'price'?\n")
    assert json.loads(output.splitlines()[-1])["event"] == "reference"


def test_a_missing_file(tmp_path):
    path = tmp_path / "none.jsonl"
    assert run_script(path) == (1, "", f"bursa: {path}: No such file or directory\n")


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ("{'do': 'wait'}", "not JSON"),
        ("[]", "one JSON object"),
        ({}, "needs a 'do'"),
        ({"do": "ordre"}, "did you mean 'order'"),
        ({"do": "wait", "at": "noon"}, "'noon' is not a time"),
        ({"do": "wait", "at": "2008-04-14T10:00"}, "before the line above"),
        ({"do": "wait", "at": "2200-01-01"}, "is not between"),
        ({"do": "wait", "for": 1}, "unknown key 'for'"),
        ({"do": "amend", "id": "b"}, "needs a qty, a price, a stop or a touch"),
        ({"do": "halt", "symbol": "TEL08DEC"}, "'TEL08DEC' is not listed"),
        ({"do": "disconnect", "user": "x"}, "there is no user 'x'"),
        (order("b", "buy", 1, "39"), "label 'b' belongs to an order that is still live"),
        (order("c", "bid", 1, "39"), "side: "),
        (order("c", "buy", 1.5, "39"), "qty: "),
        (order("c", "buy", 1, "39,5"), "price: "),
        (order("c", "buy", 1, "39", tif="gtc"), "tif: no such choice as 'gtc'"),
        (order("c", "buy", 1, "39", tif=None), "tif: "),
        (order("c", "buy", 1, "39", stop_units=1), "unknown key 'stop_units'"),
        (order("c", "buy", 1, "39", until="14.04.2008"), "until: "),
    ],
)
def test_an_invalid_line_is_explained(line, why):
    with pytest.raises(InputError, match=rf"^day\.jsonl:3: .*{re.escape(why)}"):
        play(order("b", "buy", 1, "39"), line)


@pytest.mark.parametrize(
    ("text", "why"),
    [('{"do": "wait"}', "x:1: the first line needs an 'at'"), ("\n", "x: the script is empty")],
)
def test_a_script_that_cannot_start(text, why):
    with pytest.raises(InputError, match=why):
        list(runner.run(text.split("\n"), "x", settings()))


def test_numbers_are_read_exactly_and_a_price_the_wire_cannot_carry_is_rejected():
    as_number = json.dumps(order("a", "buy", 1, "?")).replace('"?"', "40.10000000000000001")
    events = play(as_number, order("b", "buy", 1, 40.1), order("c", "buy", 1, "1e30"))
    assert [event.split()[:3] for event in events] == [
        ["rejected", "a", "tick"],
        ["accepted", "b", "TEL08JUN"],
        ["rejected", "c", "price_limit"],
    ]


def test_events_name_an_order_by_its_label():
    assert play(
        order(7, "sell", 5, "41"),
        {"do": "amend", "id": 7, "qty": 1, "price": "40"},
        {"do": "suspend", "id": 7},
        {"do": "resume", "id": 7},
        order("stop", "buy", 1, "39", stop="40"),
        order("b", "buy", 3, type="market"),
        {"do": "cancel", "id": 7},
        {"do": "cancel", "id": "b"},
        order("b", "buy", 1, "38"),
    ) == [
        "accepted 7 TEL08JUN",
        "amended 7 TEL08JUN 1 40 1",
        "suspended 7 TEL08JUN request",
        "resumed 7 TEL08JUN",
        "accepted stop TEL08JUN",
        "accepted b TEL08JUN",
        "trade TEL08JUN 40 1 b 7 1",
        "converted b TEL08JUN 40 2",
        "triggered stop TEL08JUN",
        "rejected 7 unknown_order order 7 is finished or never existed",
        "cancelled b TEL08JUN request 2",
        "accepted b TEL08JUN",
    ]


def test_a_close_reads_in_the_order_it_happened_and_once_despite_a_drop_copy():
    events = play(
        {"do": "account", "name": "buy", "collateral": "1200"},
        {"do": "user", "name": "copy", "accounts": ["buy"], "drop_copy": True},
        order("s", "sell", 2, "40"),
        order("b", "buy", 2, "40"),
        order("left", "sell", 1, "45"),
        {"do": "settlement_price", "symbol": "TEL08JUN", "price": "39"},
        {"do": "wait", "at": "2008-04-14T17:00"},
    )
    assert [event for event in events if "SEP" not in event][2:] == [
        "trade TEL08JUN 40 2 b s 1",
        "accepted left TEL08JUN",
        "phase TEL08JUN pre_close",
        "phase TEL08JUN closed",
        "settlement TEL08JUN 2008-04-14 39 manual set by the operator 2",
        "variation buy TEL08JUN 2008-04-14 -200.00 2",
        "variation sell TEL08JUN 2008-04-14 200.00 -2",
        "cancelled left TEL08JUN expired 1",
        "statement buy 2008-04-14 1200.00 -200.00 0.00 1000.00 1200.00 0.00 0.00 0.00",
        "statement sell 2008-04-14 None 200.00 0.00 200.00 1200.00 0.00 0.00 0.00",
        "margin_call buy 2008-04-14 200.00",
    ]


def test_a_declared_user_can_lose_its_connection():
    assert play(
        {"do": "account", "name": "buy"},
        {"do": "user", "name": "u", "accounts": ["buy"], "cancel_on_disconnect": True},
        order("b", "buy", 1, "39", user="u"),
        {"do": "disconnect", "user": "u"},
    ) == ["accepted b TEL08JUN", "cancelled b TEL08JUN disconnect 1"]


def test_the_history_example_lists_marks_and_expires_every_series(tmp_path):
    days = [dt.date(2007, 9, 27) + dt.timedelta(days=n) for n in range(827)]
    closes = {str(day): 80_000 - 50 * n for n, day in enumerate(days) if day.weekday() < 5}
    path = tmp_path / "closes.csv"
    path.write_text("date,close\n" + "".join(f"{day},{c}.25\n" for day, c in closes.items()))
    command = [sys.executable, HISTORY, path, "--daily", "--rate", "0"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = [line.split() for line in output.splitlines()]
    series = {row[0]: row[1:] for row in rows if row[0].startswith("BFX")}
    listed = ["2007-09-28"] * 4 + ["2008-01-03", "2008-03-24", "2008-06-23", "2008-09-22"]
    listed += ["2008-12-22", "2009-03-23", "2009-06-22", "2009-09-21", "2009-12-21"]
    expiries = ["2007-12-21", "2008-03-21", "2008-06-20", "2008-09-19", "2008-12-19"]
    expiries += ["2009-03-20", "2009-06-19", "2009-09-18", "2009-12-18"]
    assert [row[0] for row in series.values()] == listed
    finals = [[day, f"{closes[day]}.25"] for day in expiries] + [["-"]] * 4
    assert [row[5:] for row in series.values()] == finals
    shut = {str(day) for day in settings().calendar.closures}
    for symbol, (first, expiry, *_) in series.items():
        marks = {r[0]: int(r[2]) for r in rows if r[1] == symbol and r[3] == "theoretical"}
        assert marks == {d: c for d, c in closes.items() if first <= d < expiry and d not in shut}


@pytest.fixture(scope="module")
def history():
    return runpy.run_path(str(HISTORY))


@pytest.mark.parametrize(
    "saved",
    [
        "\ufeffdate,close\r\n2007-09-27,80000.5\r\n\r\n".encode(),
        "date;close\n2007-09-27;80.000,50".encode("ascii"),
        "Close\tDate\n80000.50\t2007/9/27 00:00:00\n".encode("utf-16"),
        'Închideri\n\n"Date";"Close";Volume\n27.09.2007; "80000,5";1\n;;\n'.encode("cp1250"),
    ],
)
def test_the_history_example_reads_saved_variants(history, tmp_path, saved):
    (tmp_path / "closes.csv").write_bytes(saved)
    closes = history["read_closes"](tmp_path / "closes.csv")
    assert closes == {dt.date(2007, 9, 27): Decimal("80000.5")}


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("2007-09-27,80000", "no header"),
        ("date,close\n01/02/2008,80000", "line 2: write the date '01/02/2008' as"),
        ("date;close\n2007-09-27;80.000", "line 2: write the close '80.000' as"),
        ("date,close\n2007-09-27,80000,5", "line 2: expected 2 columns"),
        ("date,close\n2007-09-27,1\n2007-09-27,2", "line 3: 2007-09-27 has two different closes"),
        ("date,close\n2007-09-28,1", "must start before 2007-09-28"),
        ("date,close\n2007-09-27,1\n2008-01-03,1", "no close for 2007-12-21"),
    ],
)
def test_the_history_example_refuses_what_it_would_have_to_guess(history, tmp_path, text, why):
    (tmp_path / "closes.csv").write_text(text)
    with pytest.raises(ValueError, match=why):
        list(history["scenario"](history["read_closes"](tmp_path / "closes.csv"), "0"))


def test_a_bad_name_is_explained_inside_an_import_too():
    close = {"do": "underlying", "root": "tel", "price": "40"}
    with pytest.raises(InputError, match=r"inputs\[0\].root: not a valid name or value; a root is"):
        lines.to_action({"do": "import", "inputs": [close]})
