import asyncio
import json
from collections import Counter

import pytest
from hdrh.histogram import HdrHistogram

from bursa_client.marketdata.snapshots import connect_to_service
from bursa_loadtest.bench.fix import run_bridge
from bursa_loadtest.bench.in_process import INSTRUMENT, MarketDriver
from bursa_loadtest.load.codecs.binary import BinaryCodec
from bursa_loadtest.load.flow import AMEND, CANCEL, OrderFlow
from bursa_loadtest.load.notation import parse_mix
from bursa_loadtest.load.plan import MIXES
from bursa_loadtest.load.tracker import AnswerCounts
from bursa_loadtest.load.trader import LoadTrader
from bursa_loadtest.replicated.nats import free_port
from bursa_protocol import (
    Accepted,
    Address,
    Done,
    Filled,
    OpenOrder,
    OrderState,
    OrderType,
    Position,
    Reason,
    Rejected,
    Side,
    TimeInForce,
    Topic,
    encode,
    soup,
)
from bursa_sim import Sandbox
from bursa_sim.sandbox import REFERENCES
from tests.support.cli import run_cli
from tests.support.fine_markets import DOGE
from tests.support.processes import BURSA


@pytest.fixture(scope="module")
def exchange():
    """A sandbox in which demo7 may have 10 orders, and demo8 has a rate limit."""
    config = "[users.demo7]\nmax_open_orders = 10\n[users.demo8]\nmax_requests_per_second = 300"
    with Sandbox(config=config) as running:
        running.set_references(REFERENCES)
        yield running


@pytest.fixture(scope="module")
def mixed():
    """A sandbox with prices of both scales, whose feed goes to one host and not to a group.

    Its user demo2 may have 5 orders.
    """
    config = f'{DOGE}\n[feed]\ndestination = "127.0.0.1:{free_port()}"'
    config += "\n[users.demo2]\nmax_open_orders = 5"
    with Sandbox(market="crypto", users=2, config=config) as running:
        running.set_references({"BTC": "100000", "DOGE": "0.31234"})
        yield running


def load(*options, status=0):
    done = run_cli("load", *options, "--json")
    assert done.code == status, done.err
    return json.loads(done.out)


def as_users(sandbox, tmp_path, *users):
    """Returns the options that load a sandbox as only these users."""
    path = tmp_path / "users.json"
    path.write_text(json.dumps({user: sandbox.passwords[user] for user in users}))
    return sandbox.directory, "--credentials", path, "--connections", len(users)


@pytest.mark.parametrize(
    ("name", "percentages"),
    [
        ("standard", {"passive": 50, "marketable": 5, "cancel": 45}),
        ("amend", {"passive": 9, "marketable": 3, "cancel": 6, "amend": 82}),
        ("trades", {"passive": 50, "marketable": 40, "cancel": 10}),
        ("marketable=10,amend=50", {"passive": 25, "marketable": 10, "cancel": 15, "amend": 50}),
    ],
)
def test_a_mix_has_its_proportions_and_a_steady_book_and_is_never_rejected(name, percentages):
    flow, driver = OrderFlow(INSTRUMENT, parse_mix(name), 1000, "seed"), MarketDriver()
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


def new_trader(seed="a"):
    return LoadTrader([OrderFlow(INSTRUMENT, MIXES["standard"], 50, seed)], BinaryCodec("u"))


def test_a_seed_fixes_the_requests():
    def encoded(seed):
        return new_trader(seed).requests(500, 0, 0)

    assert encoded("a") == encoded("a") != encoded("b")


def deliver(trader, *reports, at=0):
    trader.receive(b"".join(soup.packet(soup.REPORT, encode(each)) for each in reports), at)


def test_latency_counts_from_the_intended_time_and_reconciliation_can_fail():
    trader = new_trader()
    tracker = trader.tracker
    trader.query(Topic.POSITIONS)
    deliver(trader, Done(0, 1, "", 0, "u"))
    first_stage = AnswerCounts(1_000_000)
    tracker.counts = AnswerCounts(1_500_000, first_stage)
    trader.requests(2, 1_000_000, 500_000)
    accepted = [Accepted(0, id, "S", Side.BUY, 5, 1, "u", "a", id) for id in (2, 3, 3)]
    deliver(trader, *accepted, Filled(0, 2, "S", 2, 1, 3, 1, Side.BUY, "u", "a", 0), at=3_000_000)
    # An answer belongs to the stage in which its request was due, however late it comes.
    assert (first_stage.latencies, tracker.counts.latencies) == ({2000: 1}, {1500: 1})
    assert tracker.mismatches == ["request 3 was answered twice, or never sent"]

    trader.query(Topic.POSITIONS)
    deliver(trader, Position(0, "a", "S", 1, 0, 0), Done(0, 4, "", 1, "u"))
    assert tracker.differences == ["position in S: expected 2, but the exchange holds 1"]
    trader.query(Topic.ORDERS)
    terms = (TimeInForce.DAY, OrderType.LIMIT, None, None, None, None)
    held = OpenOrder(0, 2, "S", Side.BUY, 5, 1, 3, OrderState.RESTING, "u", "a", 2, *terms)
    deliver(trader, held, Done(0, 5, "", 1, "u"))
    assert tracker.differences == ["order 3: expected 5, but the exchange holds 0"]


def test_a_cancel_is_only_too_late_if_its_order_was_not_rejected():
    trader = new_trader()
    trader.initial_orders()
    deliver(trader, Rejected(0, 1, "S", Reason.MARGIN, "", "u", "a"))
    trader.tracker.unanswered |= {101: 0, 102: 0}
    trader.tracker.changed_orders |= {101: 1, 102: 2}

    deliver(trader, *(Rejected(0, id, "S", Reason.UNKNOWN_ORDER, "", "u", "") for id in (101, 102)))

    assert trader.tracker.counts.rejections == {"margin": 1, "unknown_order": 2}
    assert trader.tracker.counts.too_late == 1


def test_stages_with_several_workers_reconcile_and_leave_no_orders(exchange, tmp_path):
    report = load(
        *(exchange.directory, "--stages", "300:0.1,3k:0.1s,max:0.1", "--seed", 7),
        *("--connections", 3, "--workers", 2, "--symbols", 12, "--resting", 30),
        *("--mix", "trades", "--plot", tmp_path / "plot.png", "--save", tmp_path / "saved.json"),
    )

    runs = report["runs"]
    assert [(run["stage"], run["offered_rate"]) for run in runs] == [(1, 300), (2, 3000), (3, 0)]
    assert [run["sent"] for run in runs[:2]] == [30, 300]
    for run in runs:
        assert run["reconciled"]
        assert run["orders_compared"] > 0
        assert len(run["symbols"]) == 12
        assert HdrHistogram.decode(run["histogram"]).get_total_count() == run["sent"] > 0
        assert run["seed"] == 7
        assert parse_mix(run["mix"]) == parse_mix("trades,resting=30")
    assert exchange.view("status")["open_orders"] == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert load("--results", tmp_path / "saved.json") == report


def test_every_protocol_sends_the_same_orders_in_both_scales(mixed, tmp_path):
    """Each protocol runs in turn for one user, so each also meets the others' reports."""
    mix = "marketable=15,amend=40,ioc=yes,resting=12"
    options = ("--symbols", "BTC25JAN,DOGE25MAR", "--mix", mix, "--rate", 1500, "--seconds", 0.2)
    bridge = (mixed.directory, "--listen", "127.0.0.1:0", "--with-parent")
    outcomes, before = [], Counter()
    with (
        run_bridge([*BURSA, "fix", *bridge]) as (fix, _),
        run_bridge([*BURSA, "web", "--trading", *bridge]) as (web, _),
    ):
        for protocol, address in {"binary": mixed.gateway, "fix": fix, "websocket": web}.items():
            target = ("--protocol", protocol, "--address", address)
            feed = ["--feed-latency"] * (protocol != "fix")
            (run,) = load(mixed.directory, *target, *options, *feed)["runs"]

            assert (run["protocol"], run["reconciled"], run["rejections"]) == (protocol, True, {})
            assert bool(run["feed_latency_us"]) == bool(feed)
            assert mixed.view("status")["open_orders"] == 0
            volumes = Counter({row["symbol"]: row["volume"] for row in mixed.view("series")})
            outcomes.append((run["sent"], run["trades"], run["orders_compared"], volumes - before))
            before = volumes

            (tmp_path / "wrong.json").write_text('{"demo2": "a|b"}')
            wrong = ("--credentials", tmp_path / "wrong.json")
            error = run_cli("load", mixed.directory, *target, *wrong).failure
            assert "demo2" in error
            assert "refused" in error

            limited = (*as_users(mixed, tmp_path, "demo2"), *target, "--resting", 12)
            assert "had rejections (7 open_orders)" in run_cli("load", *limited).failure

    assert outcomes == [outcomes[0]] * 3
    assert (outcomes[0][0], set(outcomes[0][3])) == (300, {"BTC25JAN", "DOGE25MAR"})


@pytest.mark.parametrize("protocol", ["fix", "websocket"])
def test_cancels_that_come_too_late_are_no_fault_through_a_bridge(protocol):
    options = ("--connections", 3, "--mix", "trades,resting=30", "--rate", 1500, "--seconds", 0.3)

    report = load("--sandbox", "--protocol", protocol, *options, "--max-rejected-percent", 0)

    (run,) = report["runs"]
    assert run["reconciled"]
    assert run["rejections"] == {"unknown_order": run["too_late"]}


async def test_a_rate_in_feed_messages_counts_what_the_feed_sends(exchange):
    async def sequence():
        async with connect_to_service(Address.parse(exchange.feed)) as service:
            return service.channel.sequence

    before = await sequence()
    options = ("--rate-unit", "feed", "--rate", "2k", "--seconds", 0.3, "--feed-latency")
    report = await asyncio.to_thread(
        load, exchange.directory, *options, "--mix", "trades,resting=10"
    )

    (run,) = report["runs"]
    # The rest of the feed is the orders that filled the book, and the cancels that emptied it. Each
    # of those has one update, and may have one more that ends its event.
    others = await sequence() - before - run["feed_messages"]
    assert 1 <= others / (10 + run["orders_compared"]) <= 2
    assert run["achieved_rate"] == pytest.approx(run["feed_messages"] / run["seconds"], rel=0.01)
    assert run["feed_messages"] > run["answered"]
    assert run["feed_latency_us"]["p50"] > 0


def test_a_search_stops_if_its_lowest_rate_misses_a_threshold(exchange):
    options = ("--search", "100-1k", "--seconds", 0.1, "--resting", 10, "--max-p99-ms", 0)

    report = load(exchange.directory, *options, status=1)

    assert (report["highest_rate"], [run["sent"] for run in report["runs"]]) == (0, [10])
    assert report["failures"][1].startswith("100: the p99 of")


def test_a_temporary_exchange_has_a_user_for_every_connection():
    (run,) = load("--sandbox", "--connections", 101, "--rate", 1010, "--seconds", 0.1)["runs"]

    assert (run["connections"], run["answered"], run["reconciled"]) == (101, 101, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--connections", 9], "each connection needs a user of its own, and there are 8"),
        (["--connections", 501], "each worker takes 1 to 500 connections"),
        (["--connections", 251, "--protocol", "websocket"], "250 WebSockets from one address"),
        (["--symbols", "NOPE"], "NOPE: not in continuous trading"),
        (["--rate", "fast"], "'fast' is not like 500, 20k or max"),
        (["--stages", "20k"], "'20k' is not a rate and its seconds"),
        (["--stages", "1k:0"], "a stage lasts at least 0.1 seconds"),
        (["--stages", "1k:1", "--seconds", 5], "leave out --seconds"),
        (["--search", "5k-1k"], "is not a lower and a higher rate"),
        (["--search", "1k-5k", "--rate", "2k"], "give only one of"),
        (["--mix", "cancel=40"], "'cancel' is not a setting"),
        (["--mix", "marketable=60"], "each marketable order needs a passive one"),
        (["--mix", "levels=0"], "levels is a whole number from 1"),
        (["--min-rate", "95%"], "needs a fixed --rate"),
        (["--max-regression-percent", 5], "needs a --baseline"),
        (["--protocol", "fix", "--max-feed-p99-ms", 5], "needs another --protocol"),
        (["--baseline", __file__], "does not hold results of `bursa load`"),
    ],
)
def test_a_plan_that_cannot_run_says_why(exchange, options, message):
    assert message in run_cli("load", exchange.directory, *options).failure


def test_rejected_orders_are_not_throughput_and_fail_the_run(exchange, tmp_path):
    options = (*as_users(exchange, tmp_path, "demo7"), "--rate", "2k", "--seconds", 0.2)

    # The book would hold about 10 orders, but the user may have no more than that.
    report = load(*options, "--resting", 10, status=1)

    (run,) = report["runs"]
    assert run["rejections"].keys() == {"open_orders", "unknown_order"}
    executed = run["answered"] * (1 - run["rejected_percent"] / 100)
    assert run["achieved_rate"] == pytest.approx(executed / run["seconds"], rel=0.01)
    assert not report["passed"]
    assert "were rejected, which is over 10%" in report["failures"][0]


def test_a_rate_limit_is_not_throughput_and_does_not_keep_orders_in_the_book(exchange, tmp_path):
    # A pause of the server refills the user's limit of 300, so the run sends four times as many.
    options = (*as_users(exchange, tmp_path, "demo8"), "--rate", "4k", "--seconds", 0.3)

    (run,) = load(*options, "--resting", 100, "--max-rejected-percent", 100)["runs"]
    assert run["rejections"]["rate"] > 0
    assert run["achieved_rate"] < run["answered"] / run["seconds"] - 1
    assert exchange.view("status")["open_orders"] == 0

    assert "cannot fill the books" in run_cli("load", *options, "--resting", 400).failure
    assert exchange.view("status")["open_orders"] == 0
