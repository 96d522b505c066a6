"""The benchmarks run and check their own results. No test here judges a speed."""

import json
import re
import shlex

import pytest

from bursa_cli.tools.bench import BenchmarkName
from bursa_loadtest.bench import (
    growth,
    in_process,
    latency,
    liquidation,
    logins,
    rest,
    spreads,
    suite,
)
from bursa_loadtest.bench.fairness import heavy_loads, on_bridge, on_server
from bursa_loadtest.bench.fairness.bridge_loads import BRIDGE_LOADS
from bursa_loadtest.bench.measurement import BenchOptions
from bursa_loadtest.load.plan import LoadError
from bursa_sim.child_process import BURSA
from tests.support.processes import run_bursa


def test_the_command_names_every_benchmark():
    assert list(BenchmarkName) == list(suite.BENCHMARKS)


def test_a_trial_of_the_server_benchmarks_gives_every_measurement(tmp_path):
    names = ["throughput", "round-trip"]
    done = run_bursa("bench", *names, "--quick", "--json", "--dir", tmp_path)

    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)["figures"]
    assert [measurement["benchmark"] for measurement in results] == [
        name for name in names for _ in range(2)
    ]
    assert all(measurement["value"] > 0 for measurement in results)
    assert {each[key] for each in results for key in ("least", "most", "met")} == {None}
    for each in results:
        figure = rf"^{re.escape(each['what'])}: [\d,.]+ {each['unit']}$"
        assert re.search(figure, done.stderr, re.MULTILINE)
    assert list(tmp_path.iterdir()) == []


def test_a_trial_of_the_latency_benchmark_puts_the_same_load_on_the_floor(tmp_path):
    runs = latency.LatencyRuns(BenchOptions(tmp_path, scale=0.01), 2000, sync=False)
    assert min(runs.on_exchange(), runs.on_floor()) > 0
    assert re.fullmatch(r"p50 \S+, p99 \S+ \(\S+, \S+\), p99.9 \S+, max \S+ ms", str(runs))


def test_a_trial_of_the_logins_benchmark_goes_both_ways(tmp_path):
    results = logins.whole_class(BenchOptions(tmp_path, scale=0.01))
    assert [each.what.split("through the ")[1] for each in results] == ["gateway", "web bridge"]


def test_a_trial_against_another_release(tmp_path):
    trial = ("--quick", "--json", "--dir", tmp_path)
    done = run_bursa("bench", "round-trip", "--against", shlex.join(BURSA), *trial)
    shown = json.loads(done.stdout)
    assert (shown["against"], len(shown["figures"])) == (shown["build"], 2)
    assert "does not say that it is bursa" in run_bursa("bench", "--against", "true").stderr
    assert "goes with throughput" in run_bursa("bench", "market", "--against", "true").stderr


def test_a_trial_of_the_spreads_benchmark_trades_with_implied_orders(tmp_path):
    results = list(spreads.outright_orders(BenchOptions(tmp_path, scale=0.01, rounds=1)))
    assert ["met implied" in measurement.detail for measurement in results] == [False, True, False]
    assert next(spreads.other_products(BenchOptions(tmp_path, scale=0.01, rounds=1))).value > 0


def test_a_trial_of_the_liquidation_benchmark_liquidates_nobody(tmp_path):
    assert next(liquidation.quiet_second(BenchOptions(tmp_path, scale=0.001))).value > 0


def test_a_trial_of_the_rest_benchmark_has_every_order_accepted(tmp_path):
    rate, ratio = rest.against_aiohttp(BenchOptions(tmp_path, scale=0.01, rounds=1))
    assert min(rate.value, ratio.value) > 0


@pytest.mark.parametrize("load", heavy_loads.LOADS)
async def test_each_heavy_load_runs_and_the_other_user_is_answered(load, tmp_path):
    assert (await on_server.measure_load(heavy_loads.LOADS[load], 400, tmp_path, False)).wait_ms > 0


async def test_the_growth_benchmark_measures_every_job(tmp_path):
    costs = await growth.measure(growth.Size(products=2, accounts=4, days=2, orders=8), tmp_path)
    assert [job for job, seconds in costs.seconds.items() if seconds > 0] == [
        *("server", "verify", "export", "rebuild")
    ]
    assert list(costs.memory_mib) == ["server", "rebuild"]


@pytest.mark.parametrize("load", list(BRIDGE_LOADS)[1:])
async def test_each_load_on_a_bridge_runs_and_the_other_user_is_answered(load, tmp_path):
    assert (await on_bridge.measure_bridge_load(load, 400, tmp_path)).wait_ms > 0


def test_one_load_can_be_selected(tmp_path):
    done = run_bursa("bench", "--load", "web-snapshots", "--quick", "--json", "--dir", tmp_path)
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)["figures"]
    assert [each["unit"] for each in figures] == ["ms", "MiB"]
    assert all(re.fullmatch(r"web snapshots (\d+|nan)", each["detail"]) for each in figures)
    assert "web-floods" in run_bursa("bench", "--load", "nothing").stderr


def test_peers_must_make_the_same_trades(tmp_path, monkeypatch):
    pytest.importorskip("liquibook", reason="the peers come with the bench extra")
    from bursa_loadtest.bench import peers

    options = BenchOptions(tmp_path, scale=0.005, rounds=1)
    assert "the same" in next(in_process.against_peers(options)).detail

    original = peers.PEERS["liquibook"]
    monkeypatch.setitem(
        peers.PEERS, "liquibook", lambda o, r, trades: original(o, r[:-200], trades)
    )
    with pytest.raises(LoadError, match="liquibook made other trades"):
        next(in_process.against_peers(options))
