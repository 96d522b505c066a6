import json
from collections import Counter

import pytest
from hdrh.histogram import HdrHistogram

from bursa_loadtest.bench.in_process import INSTRUMENT, MarketDriver
from bursa_loadtest.load import display
from bursa_loadtest.load.flow import AMEND, CANCEL, OrderFlow
from bursa_loadtest.load.plan import MIXES, LoadPlan
from bursa_loadtest.load.result import summarise
from bursa_loadtest.load.trader import LoadTrader
from bursa_loadtest.load.worker import WorkerStats
from bursa_protocol import (
    Accepted,
    Done,
    Filled,
    OpenOrder,
    OrderState,
    OrderType,
    Position,
    Side,
    TimeInForce,
    Topic,
    encode,
    soup,
)
from bursa_sim import Sandbox
from bursa_sim.sandbox import REFERENCES
from tests.support.fine_markets import DOGE
from tests.support.processes import run_bursa


@pytest.fixture(scope="module")
def exchange():
    with Sandbox() as running:
        running.set_references(REFERENCES)
        yield running


@pytest.mark.parametrize(
    ("name", "percentages"),
    [
        ("standard", {"passive": 50, "marketable": 5, "cancel": 45}),
        ("amend", {"passive": 9, "marketable": 3, "cancel": 6, "amend": 82}),
        ("trades", {"passive": 50, "marketable": 40, "cancel": 10}),
    ],
)
def test_a_mix_has_its_proportions_and_a_steady_book_and_is_never_rejected(name, percentages):
    flow, driver = OrderFlow(INSTRUMENT, MIXES[name], 1000, "seed"), MarketDriver()
    driver.run(driver.make_requests(flow.add, 1000))
    requests = driver.make_requests(flow.next, 10_000)
    takers = set()

    def on_output(out):
        fills = [report.order for report in out.read_reports() if isinstance(report, Filled)]
        takers.update(map(max, fills[::2], fills[1::2]))

    driver.run(requests, on_output)

    names = {CANCEL: "cancel", AMEND: "amend"}
    kinds = Counter(
        names.get(r[0], "marketable" if r[1] in takers else "passive") for r in requests
    )
    assert {kind: count / 100 for kind, count in kinds.items()} == pytest.approx(percentages, abs=4)
    assert driver.market.users["bench"].open_orders == pytest.approx(
        1000, rel=0.8 if name == "trades" else 0.4
    )


def test_a_seed_fixes_the_requests():
    def encoded(seed):
        return LoadTrader([OrderFlow(INSTRUMENT, MIXES["standard"], 50, seed)]).requests(500, 0, 0)

    assert encoded("a") == encoded("a") != encoded("b")


def deliver(trader, *reports, at=0):
    trader.receive(b"".join(soup.packet(soup.REPORT, encode(each)) for each in reports), at)


def test_latency_counts_from_the_intended_time_and_reconciliation_can_fail():
    trader = LoadTrader([OrderFlow(INSTRUMENT, MIXES["standard"], 50, "a")])
    trader.query(Topic.POSITIONS)
    deliver(trader, Done(0, 1, "", 0, "u"))
    trader.reset_counts()
    trader.requests(2, 1_000_000, 500_000)
    accepted = [Accepted(0, id, "S", Side.BUY, 5, 1, "u", "a", id) for id in (2, 3, 3)]
    deliver(trader, *accepted, Filled(0, 2, "S", 2, 1, 3, 1, Side.BUY, "u", "a", 0), at=3_000_000)
    assert trader.latencies == {2000: 1, 1500: 1}

    trader.query(Topic.POSITIONS)
    deliver(trader, Position(0, "a", "S", 1, 0, 0), Done(0, 4, "", 1, "u"))
    trader.query(Topic.ORDERS)
    terms = (TimeInForce.DAY, OrderType.LIMIT, None, None, None, None)
    held = OpenOrder(0, 2, "S", Side.BUY, 5, 1, 3, OrderState.RESTING, "u", "a", 2, *terms)
    deliver(trader, held, Done(0, 5, "", 1, "u"))

    assert trader.mismatches == [
        "request 3 was answered twice, or never sent",
        "position in S: expected 2, but the exchange holds 1",
        "order 3: expected 5, but the exchange holds 0",
    ]


@pytest.mark.parametrize(
    ("busy", "remark"), [(0.95, "the generator was"), (0.5, "did not keep up")]
)
def test_the_slower_side_is_named(busy, remark):
    stats = WorkerStats(sent=500, answered=500, seconds=1, busy=busy, latencies=Counter({10: 500}))

    result = summarise(LoadPlan(MIXES["standard"], rate=1000), ["S"], [stats])

    assert [remark in line for line in display.remarks(result)] == [False, True, False]


def test_runs_with_several_workers_reconcile_and_leave_no_orders(exchange, tmp_path):
    done = run_bursa(
        *("load", exchange.directory, "--rate", "1k,max", "--seconds", 0.3, "--json"),
        *("--connections", 3, "--workers", 2, "--symbols", 12, "--resting", 30),
        *("--mix", "trades", "--plot", tmp_path / "plot.png"),
    )

    assert done.returncode == 0, done.stderr
    runs = json.loads(done.stdout)["runs"]
    assert [run["offered_rate"] for run in runs] == [1000, 0]
    for run in runs:
        assert run["reconciled"]
        assert run["orders_compared"] > 0
        assert len(run["symbols"]) == 12
        assert HdrHistogram.decode(run["histogram"]).get_total_count() == run["sent"] > 0
    assert exchange.view("status")["open_orders"] == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_run_trades_and_amends_series_of_both_scales():
    with Sandbox(market="crypto", users=1, config=DOGE) as mixed:
        mixed.set_references({"BTC": "100000", "DOGE": "0.31234"})
        options = ("--symbols", "BTC25JAN,DOGE25MAR", "--mix", "amend", "--resting", 50)
        done = run_bursa("load", mixed.directory, *options, "--seconds", 0.2, "--json")

        (run,) = json.loads(done.stdout)["runs"]
        assert (run["reconciled"], run["rejections"]) == (True, {})
        assert {row["symbol"] for row in mixed.view("series") if row["volume"]} == {*run["symbols"]}
        assert mixed.view("status")["open_orders"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--connections", 9], "each connection needs a user of its own, and there are 8"),
        (["--symbols", "NOPE"], "NOPE: not in continuous trading"),
        (["--rate", "fast"], "'fast' is not like 500, 20k or max"),
    ],
)
def test_a_plan_that_cannot_run_says_why(exchange, options, message):
    done = run_bursa("load", exchange.directory, *options)

    assert done.returncode
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_a_rate_limit_is_not_throughput_and_does_not_keep_orders_in_the_book():
    with Sandbox(users=1, config="[users.demo1]\nmax_requests_per_second = 300") as limited:
        limited.set_references(REFERENCES)
        options = ("load", limited.directory, "--rate", "2k", "--seconds", 0.3, "--json")

        (run,) = json.loads(run_bursa(*options, "--resting", 100).stdout)["runs"]
        assert run["rejections"]["rate"] > 0
        assert run["achieved_rate"] < run["answered"] / run["seconds"] - 1
        assert limited.view("status")["open_orders"] == 0

        assert "cannot fill the books" in run_bursa(*options, "--resting", 400).stderr
        assert limited.view("status")["open_orders"] == 0
