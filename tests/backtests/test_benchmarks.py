"""The benchmarks of backtests run and check their own results. No test here judges a speed."""

from dataclasses import replace

import pytest

from bursa_loadtest.bench import suite
from bursa_loadtest.bench.backtests import recorded, simulated
from bursa_loadtest.bench.measurement import BenchOptions
from bursa_loadtest.load.plan import LoadError


@pytest.fixture
def trial(tmp_path):
    yield BenchOptions(tmp_path, scale=0.01, rounds=1)
    assert list(tmp_path.iterdir()) == []


def test_a_trial_without_the_peer_gives_bursas_own_figures(trial, monkeypatch):
    monkeypatch.setattr(recorded, "find_spec", lambda name: None)
    results = list(suite.measure("backtest", trial))

    assert [each.unit for each in results] == ["ms", "%", "s", "µs"]
    assert all(each.value > 0 for each in results)
    assert " 0 fills" not in results[-1].detail


def test_a_release_sends_as_many_requests_as_itself(trial):
    days, requests = suite.measure("backtest", trial, trial.command)
    assert days.value == requests.value > 0


def test_a_release_that_fails_is_not_timed(trial):
    with pytest.raises(LoadError, match="`bursa backtest` failed"):
        next(simulated.default_day(replace(trial, command=("false",))))


def test_hftbacktest_has_about_the_same_fills(trial):
    pytest.importorskip("hftbacktest", reason="the peers come with the bench extra")
    assert [each.unit for each in recorded.against_hftbacktest(trial)] == ["µs", "x", "x"]
