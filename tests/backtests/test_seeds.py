"""One backtest with many seeds, in several processes."""

import os
import re
from decimal import Decimal

import pytest

from bursa_sim import SeedsResult, backtest_seeds
from tests.backtests.test_backtest import JUNE, TEL, divide, idle, run
from tests.support.processes import run_bursa

OPTIONS = {"end": "2008-04-14T10:02", "config": TEL}


def test_each_seed_gives_what_it_gives_alone_even_if_the_strategy_keeps_state(tmp_path):
    calls = []

    async def strategy(trader, feed):
        calls.append(1)
        await trader.buy(JUNE, len(calls), type="market")

    done = []
    result = backtest_seeds({"me": strategy}, 4, seed=5, progress=done.append, **OPTIONS)
    alone = {}
    for seed in range(5, 9):
        calls.clear()
        alone[seed] = run(strategy, seed=seed, **OPTIONS)
    worst = min(alone.values(), key=lambda each: each.pnl["me"])

    assert result.pnl == {"me": {seed: each.pnl["me"] for seed, each in alone.items()}}
    assert (result.worst["me"].digest, done) == (worst.digest, [0.25, 0.5, 0.75, 1])
    assert re.search(rf"Worst run +{worst.pnl['me']}\n +Its seed +{worst.seed}\n", str(result))
    result.report(tmp_path / "seeds.html")
    assert f"The worst run: seed {worst.seed}" in (tmp_path / "seeds.html").read_text()


@pytest.mark.parametrize(("count", "reach"), [(2, "1270.62"), (8, "89.37"), (20, "48.02")])
def test_the_confidence_interval_is_students(count, reach):
    runs = {seed: Decimal(1100 if seed % 2 else 900) for seed in range(count)}
    result = SeedsResult({"me": runs}, {}, [])

    expected = (1000 - Decimal(reach), 1000 + Decimal(reach))
    assert result.mean == {"me": 1000}
    assert result.confidence_interval["me"] == pytest.approx(expected, abs=Decimal("0.02"))


def test_seeds_that_change_nothing_get_a_warning():
    assert backtest_seeds({"me": idle}, 2, **OPTIONS).warnings == [
        "'me' had the same profit with every seed, so its interval says nothing about risk."
    ]


def test_a_failed_run_names_its_seed():
    async def exits(trader, feed):
        os._exit(3)

    with pytest.raises(ZeroDivisionError) as caught:
        backtest_seeds({"me": divide}, 2, **OPTIONS)
    assert re.match(r"with seed [12], .*in divide", caught.value.__notes__[-1], re.DOTALL)
    with pytest.raises(ChildProcessError, match=r"for seed [12] ended with status 3"):
        backtest_seeds({"me": exits}, 2, **OPTIONS)


def test_the_command_shows_one_traceback(tmp_path):
    (tmp_path / "mine.py").write_text("async def strategy(trader, feed):\n    1 / 0\n")
    done = run_bursa("backtest", "mine.py", "--seeds", "4", cwd=tmp_path)

    assert (done.returncode, done.stderr.count("ZeroDivisionError")) == (1, 1)
    assert re.search(r"market time\nwith seed \d\n$", done.stderr)
