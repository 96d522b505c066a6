"""Tests `bursa trade` against a running sandbox."""

import asyncio
import json
import os
import pty
import shutil
from types import SimpleNamespace

import pytest

from bursa_cli.trade import commands, order_options
from bursa_client import blocking
from bursa_protocol import soup
from bursa_protocol.order_terms import OrderTerm, TermKind
from bursa_sim import Sandbox
from tests.support.cli import run_cli
from tests.support.constants import TEL
from tests.support.processes import start_bursa


@pytest.fixture(scope="module")
def exchange():
    with Sandbox() as running:
        running.send({"do": "reference", "symbol": TEL, "price": "40"})
        yield running


@pytest.fixture
def trade(exchange):
    """Gives a function that runs a command, which must succeed. Afterwards it empties the book."""

    def run(line):
        code, out, err = run_cli("trade", exchange.directory, *line.split())
        assert (code, err) == (0, "")
        return json.loads(out) if "--json" in line else out.splitlines()

    yield run
    run("cancel-all")
    run("cancel-all --user demo2")


def pick(rows, *keys):
    return [tuple(row.get(key) for key in keys) for row in rows]


def test_an_order_shows_its_fills_and_then_its_position(trade):
    trade("sell TEL08JUN 2 40.1 --user demo2")
    trade("--user=demo2 sell tel08jun 1 40.2")
    assert trade("buy TEL08JUN 5 40.2 --user demo3") == [
        "Order 3 accepted: buy 5 TEL08JUN at 40.2, day, account demo3",
        "Order 3 filled: buy 2 at 40.1, 3 left",
        "Order 3 filled: buy 1 at 40.2, 2 left",
    ]
    assert trade("orders --user demo3") == [
        "ORDER  SYMBOL    SIDE  QTY  PRICE  LEFT  STATE    ACCOUNT  TIF  TYPE       AVERAGE",
        "    3  TEL08JUN  buy     5   40.2     2  resting  demo3    day  limit  40.13333333",
    ]
    assert pick(trade("positions --user demo3 --json"), "net", "buys") == [(3, 2)]
    assert pick(trade("balances --user demo3 --json"), "requirement") == [("3000.00",)]
    assert trade("cancel-all TEL08JUN --user demo3") == [
        "Order 3 cancelled (cancel_all): 2 TEL08JUN unfilled",
        "Orders cancelled: 1",
    ]
    assert trade("orders --user demo3") == ["No open orders."]


def test_queries_do_not_disconnect_a_running_program(exchange, trade):
    def query(line):
        return trade(f"{line} --user DEMO8")

    assert query("fills") == ["No fills today."]
    with blocking.connect(exchange.gateway, "demo8", exchange.passwords["demo8"]) as program:
        order = program.sell(TEL, 3, "40", label="lean\x1b[2J")
        trade("buy TEL08JUN 2 40")
        heading, row = (line.split() for line in query("fills tel08jun"))
        fill = dict(zip(heading, row, strict=True))
        assert pick([fill], "TIME", "QTY", "LIQUIDITY", "LABEL") == [
            ("11:00:00", "2", "maker", "lean\\x1b[2J")
        ]
        assert query("fills TEL08SEP --json") == []
        assert pick(query("orders --json"), "left", "label") == [(1, "lean\x1b[2J")]
        assert pick(query("positions --json"), "net") == [(-2,)]
        assert pick(query("balances --json"), "account") == [("demo8",)]
        assert (program.cancel(TEL, order.id)).qty == 1
        assert [type(each).__name__ for each in program.take()] == [
            "Accepted", "Filled", "Cancelled",
        ]  # fmt: skip


def test_a_query_on_a_server_without_observers_works_with_a_warning(exchange, monkeypatch):
    # The first release treats an observer's login as one for an unknown session. Changing the
    # marker makes the current server do the same.
    monkeypatch.setattr(soup, "OBSERVER", "!")
    code, out, err = run_cli("trade", exchange.directory, "orders", "--user", "demo7")
    assert (code, out) == (0, "No open orders.\n")
    assert "does not support observers, so this replaces any login of demo7" in err


def test_a_label_may_look_like_an_option(trade):
    assert trade("buy TEL08JUN 1 39 --label --tls")[0].endswith("account demo1 [--tls]")
    assert trade("cancel-all")[0].endswith("unfilled [--tls]")


def test_an_order_is_amended_suspended_resumed_and_cancelled(trade):
    order = trade("buy TEL08JUN 5 39 --json")[0]["id"]
    steps = [("amend", "--qty 4 --price 39.5"), ("suspend", ""), ("resume", ""), ("cancel", "")]
    assert [trade(f"{verb} TEL08JUN {order} {options}") for verb, options in steps] == [
        [f"Order {order} amended: 4 at 39.5, 4 left"],
        [f"Order {order} suspended (request)"],
        [f"Order {order} resumed"],
        [f"Order {order} cancelled (request): 4 TEL08JUN unfilled"],
    ]


def test_every_condition_that_rests_reaches_the_exchange(trade):
    trade("buy TEL08JUN 9 39 --tif open --display 2 --post-only --account demo1")
    trade("buy TEL08JUN 1 39 --until 2008-04-30")
    assert trade("buy TEL08JUN 1 market --stop 45")[-1] == "It waits for its trigger, 45."
    trade("sell TEL08JUN 1 44 --touch 45")
    assert pick(trade("orders --json"), "type", "tif", "until", "display", "stop", "touch") == [
        ("limit", "open", "2008-06-15", 2, None, None),
        ("limit", "gtd", "2008-04-30", None, None, None),
        ("market", "day", None, None, "45", None),
        ("limit", "day", None, None, None, "45"),
    ]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("market", [("filled", "40"), ("filled", "40.1"), ("converted", "40.1")]),
        ("unpriced", [("filled", "40")]),
        ("40 --tif ioc", [("filled", "40"), ("cancelled", None)]),
        ("41 --tif fok", [("cancelled", None)]),
        ("41 --stp cancel_incoming --user demo2", [("cancelled", None)]),
    ],
)
def test_every_condition_that_acts_at_once(trade, terms, expected):
    trade("sell TEL08JUN 1 40 --user demo2")
    trade("sell TEL08JUN 1 40.1 --user demo2")
    assert pick(trade(f"buy TEL08JUN 3 {terms} --json")[1:], "event", "price") == expected


def test_a_new_order_term_becomes_an_option(monkeypatch):
    term = OrderTerm("min_qty", "min_qty", int, TermKind.INTEGER, None, "A minimum.", None, 0)
    sent = []
    session = SimpleNamespace(order=lambda *_, **terms: sent.append(terms))
    login = SimpleNamespace(request=lambda send, note: send(session))
    monkeypatch.setattr(order_options, "_TERMS", (term,))
    monkeypatch.setattr(commands, "_order_commands", commands._order_commands.__wrapped__)
    monkeypatch.setattr(commands, "_login", lambda context: login)
    assert "--min-qty N  A minimum." in run_cli("trade", "buy", "--help").out
    assert run_cli("trade", "buy", TEL, 5, 39, "--min-qty", 2).code == 0
    assert sent == [{"min_qty": 2, "type": "limit"}]


def test_a_rejection_fails_with_its_reason(exchange, trade):
    trade("sell TEL08JUN 1 40 --user demo2")
    line = ("trade", exchange.directory, "buy", TEL, 1, 40, "--post-only")
    message = "bursa: rejected: would_trade: a post-only order at 40 would trade on arrival"
    assert run_cli(*line) == (1, "", message)
    code, out, err = run_cli(*line, "--json")
    assert (code, err) == (1, message)
    assert pick(json.loads(out), "event", "reason") == [("rejected", "would_trade")]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("buy TEL08JUN 1 39,8", "'39,8' is not a decimal number"),
        ("buy TEL08JUN 1 39.00001", "more than 4 decimals"),
        ("buy TEL08JUN 1 40 --stop nan", "not a finite number"),
        ("buy TEL08JUN 0 40", "0 is below 1"),
        (f"buy TEL08JUN {2**64} 40", "too large"),
        ("buy TEL08JUN 1", "Missing argument"),
        (f"buy {'X' * 40} 1 40", "longer than 32"),
        ("amend TEL08JUN 1", "--qty, --price, --stop or --touch"),
        ("cancel TEL08JUN 99999", "unknown_order"),
        (f"buy TEL08JUN 1 40 --label {'x' * 65}", "longer than 64"),
        ("orders NOPE", "rejected: symbol"),
        ("orders --user", "needs a value"),
        ("orders --user alice", "set BURSA_PASSWORD"),
        ("orders --tls-ca missing.pem", "--tls-ca missing.pem: No such file"),
        ("orders --address here:1", "either DIR or --address"),
    ],
)
def test_a_mistake_gets_a_message_that_names_it(exchange, line, cause):
    code, out, err = run_cli("trade", exchange.directory, *line.split())
    assert code != 0
    assert out == ""
    assert cause in err


def test_any_server_takes_the_password_from_the_environment(exchange, monkeypatch):
    line = ("trade", "--address", exchange.gateway, "--user", "demo4", "positions")
    monkeypatch.setenv("BURSA_PASSWORD", exchange.passwords["demo4"])
    assert run_cli(*line) == (0, "No positions.\n", "")
    monkeypatch.setenv("BURSA_PASSWORD", "wrong")
    assert "login refused for 'demo4'" in run_cli(*line).failure


async def test_a_terminal_is_asked_for_the_password(exchange):
    ours, theirs = pty.openpty()
    line = ("trade", "--address", exchange.gateway, "--user", "demo5", "positions")
    async with start_bursa(*line, stdin=theirs, start_new_session=True) as process:
        await process.stderr.readuntil(b"Password for demo5: ")
        os.write(ours, f"{exchange.passwords['demo5']}\n".encode())
        assert await asyncio.gather(process.stdout.read(), process.wait()) == [
            b"No positions.\n",
            0,
        ]
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_credentials_reordered_and_saved_on_windows(exchange, tmp_path, encoding):
    shutil.copy(exchange.directory / "endpoints.json", tmp_path)
    text = json.dumps({"demo7": "", "demo6": exchange.passwords["demo6"]}, indent=2)
    (tmp_path / "credentials.json").write_text(text, encoding, newline="\r\n")
    assert run_cli("trade", tmp_path, "positions") == (0, "No positions.\n", "")


def test_tls_checks_the_certificate(tls_files):
    certificate, key = tls_files
    config = f'[gateway]\ntls_certificate = "{certificate}"\ntls_key = "{key}"\n'
    with Sandbox(users=1, config=config) as secure:
        line = ("trade", secure.directory, "orders")
        assert run_cli(*line, "--tls-ca", certificate) == (0, "No open orders.\n", "")
        assert "certificate verify failed" in run_cli(*line, "--tls").failure


def test_a_stop_is_amended_and_a_busted_fill_is_left_out(trade, exchange):
    exchange.send({"do": "reference", "symbol": "EBS08JUN", "price": "155"})
    for price in (155, 156, 170):
        trade(f"sell EBS08JUN 1 {price} --user demo2")
        fill = trade(f"buy EBS08JUN 1 {price} --json")[-1]
    exchange.send({"do": "bust", "trade": fill["trade"]})
    assert pick(trade("fills EBS08JUN --json"), "price") == [("155",), ("156",)]
    assert pick(trade("positions EBS08JUN --json"), "net", "open_profit") == [(2, "10.00")]
    [stop] = trade("sell EBS08JUN 9 market --stop 150 --reduce-only --json")
    assert trade(f"amend EBS08JUN {stop['id']} --stop 151")[1] == "It waits for its trigger, 151."
    assert pick(trade("orders EBS08JUN --json"), "stop", "reduce_only") == [("151", True)]


def test_a_spread_takes_a_negative_price_and_shows_its_legs():
    spread = "ES24MAR-ES24JUN"
    with Sandbox(market="chicago", users=2) as sandbox:
        sandbox.set_references({"ES": "4700"})

        def trade(line):
            code, out, err = run_cli("trade", sandbox.directory, *line.split())
            assert (code, err) == (0, "")
            return out.splitlines()

        order = trade(f"sell {spread} 2 -40 --user demo2")[0].split()[1]
        trade(f"amend {spread} {order} --price -50 --user demo2")
        assert trade(f"buy {spread} 2 -48.25") == [
            f"Order 3 accepted: buy 2 {spread} at -48.25, day, account demo1",
            "Order 3 filled: buy 2 at -50 (near 4700, far 4750), 0 left",
        ]
        foreign = run_cli("trade", sandbox.directory, "cancel-all", "--account", "-5")
        assert "'-5' is not an account" in foreign.failure
        fills = json.loads("".join(trade(f"fills {spread} --json")))
        assert pick(fills, "symbol", "side") == [("ES24MAR", "buy"), ("ES24JUN", "sell")]
        assert json.loads("".join(trade("balances --json")))[0]["requirement"] == "1200.00"
