"""Judges load results that are made up here, so that no verdict depends on the machine's speed."""

import json
from collections import Counter
from dataclasses import replace

import pytest

from bursa_loadtest.load import display
from bursa_loadtest.load.plan import MIXES, LoadPlan
from bursa_loadtest.load.result import LoadReport, summarise
from bursa_loadtest.load.thresholds import LoadThresholds, search
from bursa_loadtest.load.timed_run import WorkerStats
from tests.support.cli import run_cli

FIRST_KEYS = """offered_rate achieved_rate seconds connections workers symbols sent answered trades
    rejections latency_us histogram generator_busy generator_was_bottleneck orders_compared
    mismatches reconciled"""


def result(rate=1000, p99_us=2000, **changes):
    """Returns the result of a run of 10 s, whose p50 is 1 ms and whose p99.9 is twice its p99."""
    latencies = Counter({1000: 900}) + Counter({p99_us: 95}) + Counter({2 * p99_us: 5})
    stats = WorkerStats(sent=10 * rate, answered=10 * rate, seconds=10, latencies=latencies)
    return summarise(LoadPlan(MIXES["standard"], rate), ["S"], [replace(stats, **changes)])


@pytest.fixture
def saved(tmp_path):
    def save(name, *runs, highest_rate=None):
        report = LoadReport(list(runs), highest_rate)
        (tmp_path / name).write_text(json.dumps(report.to_json_object()))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("stats", "kept_up", "remark"),
    [
        ({}, True, None),
        ({"seconds": 12}, False, "the server did not keep up"),
        (
            {"sent": 5000, "answered": 5000, "skipped": 5000, "busy": 0.95},
            None,
            "the generator was",
        ),
        ({"lateness": {1500: 100}}, True, "1% of requests left 1.5 ms late"),
        ({"lateness": {900: 100}}, True, None),
    ],
)
def test_the_slower_side_is_named(stats, kept_up, remark):
    run = result(**stats)

    assert run.server_kept_up is kept_up
    assert run.generator_was_bottleneck == (remark is not None and "server" not in remark)
    assert [remark in line for line in display.remarks(run)[1:-1]] == [True] * bool(remark)


@pytest.mark.parametrize(
    ("option", "passes", "fails", "failure"),
    [
        ("--max-p50-ms", 1, 0.999, "the p50 of 1.000 ms is over 0.999 ms"),
        ("--max-p99-ms", 2, 1.999, "the p99 of 2.000 ms is over 1.999 ms"),
        ("--max-p99-ms", "inf", "nan", "the p99 of 2.000 ms is over nan ms"),
        ("--max-p999-ms", 4.01, 3.9, "the p99.9 of 4.001 ms is over 3.9 ms"),
        ("--max-feed-p99-ms", 1.5, 1.4, "the p99 to the feed of 1.500 ms is over 1.4 ms"),
        ("--min-rate", 950, "1k", "the rate of 950 is under 1,000"),
        ("--min-rate", "95%", "96%", "the rate of 950 is under 960"),
        ("--max-rejected-percent", 5, 0, "5% of the requests were rejected, which is over 0%"),
    ],
)
def test_a_threshold_sets_the_exit_status(saved, option, passes, fails, failure):
    rejections = Counter(margin=300, unknown_order=900)
    path = saved("a", result(rejections=rejections, too_late=700, feed_latencies={1500: 1}))

    assert run_cli("load", "--results", path, option, passes).code == 0
    done = run_cli("load", "--results", path, option, fails)
    assert done.code == 1
    assert done.err.startswith(f"bursa: 1,000: {failure}")


@pytest.mark.parametrize(
    ("stats", "options", "failure"),
    [
        ({"rejections": Counter(margin=6900)}, [], "69% of the requests were rejected"),
        ({"mismatches": ["order 3"]}, [], "the clients and the exchange do not agree"),
        ({}, ["--max-feed-p99-ms", 1000], "the p99 to the feed was not measured"),
        ({"busy": 1}, ["--max-p99-ms", 1], "but the generator was the bottleneck"),
    ],
)
def test_one_bad_run_fails_the_command(saved, stats, options, failure):
    path = saved("a", result(500, 1000, feed_latencies={1: 1}), result(**stats))

    (line,) = run_cli("load", "--results", path, *options).failure.splitlines()

    assert failure in line


@pytest.mark.parametrize("limit", [1000, 1001, 7300, 49_999])
@pytest.mark.parametrize("beyond", [{"p99_us": 9000}, {"seconds": 12}])
def test_a_search_finds_the_highest_rate_that_holds(limit, beyond):
    thresholds = LoadThresholds(max_p99_ms=5, min_rate=2000)

    report = search(lambda r: result(r, **beyond if r > limit else {}), 1000, 50_000, thresholds)

    assert limit / 1.05 <= report.highest_rate <= limit
    assert max(run.offered_rate for run in report.runs) <= min(2 * limit, 50_000)
    assert len(report.runs) <= 11
    assert len(thresholds.failures(report)) == (limit < 2000)


def test_a_search_says_when_it_did_not_find_the_limit_of_the_server():
    def outcome(run_at):
        report = search(run_at, 1000, 3000, LoadThresholds(max_p99_ms=5))
        return report.highest_rate, display.all_remarks(report)[-1]

    assert outcome(result) == (3000, "That is the top of the range, so the server may manage more.")
    assert outcome(lambda rate: result(rate, 9000, busy=1) if rate > 1000 else result(rate)) == (
        1000,
        "The generator limited the next rate, so the server may manage more.",
    )
    report = search(lambda rate: result(rate, seconds=12), 1000, 3000, LoadThresholds())
    assert (report.highest_rate, len(report.runs)) == (0, 1)
    assert LoadThresholds().failures(report) == ["even the lowest rate of the search did not pass"]


def test_a_comparison_pairs_runs_by_rate_and_fails_on_a_regression(saved):
    before = saved("before", result(2000, 1600), result(1000, 2000))
    now = saved("now", replace(result(1000, 1800), seed=2), result(2000, 2000, seconds=12.5))
    options = ("load", "--results", now, "--baseline", before)

    shown = run_cli(*options)
    assert shown.code == 0
    assert "2,000 p99 ms 1.6 2 +25.0%" in " ".join(shown.out.split())
    assert "The baseline differs in its seed: 1, and now 2." in shown.out
    assert run_cli(*options, "--max-regression-percent", 25).code == 0
    failed = json.loads(run_cli(*options, "--max-regression-percent", 19, "--json").out)
    assert failed["failures"] == [
        "2,000: the rate is 20.0% worse than the baseline's, which is over 19%",
        "2,000: the p99 is 25.0% worse than the baseline's, which is over 19%",
    ]
    change = {"run": "1,000", "figure": "p99 ms", "baseline": 2, "now": 1.8, "percent": -10}
    assert change in failed["comparison"]


def test_a_comparison_of_searches_or_of_unlike_runs(saved):
    def failure(now, before):
        options = ("--results", now, "--baseline", before, "--max-regression-percent", 10)
        return run_cli("load", *options).failure

    low, high = (saved(str(rate), result(rate), highest_rate=rate) for rate in (800, 1000))
    assert "search: the highest rate is 20.0% worse" in failure(low, high)
    assert "500: the baseline has only 1,000" in failure(saved("a", result(500)), high)
    assert "--rate-unit" in failure(saved("b", replace(result(), rate_unit="feed")), high)


def test_the_results_of_an_earlier_release_are_a_baseline_however_a_shell_saved_them(saved):
    path = saved("now", result())
    (run,) = json.loads(path.read_text())["runs"]
    old = path.with_name("old")
    old.write_text(json.dumps({"runs": [{key: run[key] for key in FIRST_KEYS.split()}]}), "utf-16")

    done = run_cli("load", "--results", path, "--baseline", old, "--max-regression-percent", 0)

    assert (done.code, done.out.count("+0.0%"), "differs" in done.out) == (0, 4, False)
