"""Repeats a backtest with many seeds, and sums up the runs. See backtests.md#many-seeds."""

import operator
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from os import PathLike
from pathlib import Path
from statistics import mean, stdev
from typing import Any, Final

from bursa_sim.backtesting.arguments import Strategy
from bursa_sim.backtesting.processes import run_on_all_cores
from bursa_sim.backtesting.report import ReportSection, TableRow, as_page
from bursa_sim.backtesting.result import Result
from bursa_sim.backtesting.run import Progress, backtest

MAX_SEEDS: Final = 10_000
_CENT: Final = Decimal("0.01")
# The 97.5% quantiles of the normal distribution, and of Student's t with 1 to 9 degrees of freedom.
_NORMAL_QUANTILE: Final = 1.959964
_T_QUANTILES: Final = (12.7062, 4.3027, 3.1824, 2.7764, 2.5706, 2.4469, 2.3646, 2.3060, 2.2622)


@dataclass(frozen=True, repr=False)
class SeedsResult:
    """The results of one backtest with many seeds. Each figure is a dictionary by strategy name."""

    # Each run's profit after fees, by seed.
    pnl: dict[str, dict[int, Decimal]]
    # The whole result of the run with the lowest profit.
    worst: dict[str, Result]
    # The reasons to doubt the summary, including the warnings of the first run that had any.
    warnings: list[str]

    def __repr__(self) -> str:
        return self._section().as_text()

    def _repr_html_(self) -> str:
        return self._section().as_html()

    @property
    def mean(self) -> dict[str, Decimal]:
        """The mean profit after fees."""
        return {name: mean(runs.values()).quantize(_CENT) for name, runs in self.pnl.items()}

    @property
    def confidence_interval(self) -> dict[str, tuple[Decimal, Decimal]]:
        """The lower and upper end of the mean's 95% confidence interval, from Student's t."""
        intervals = {}
        for name, runs in self.pnl.items():
            factor = Decimal(_t_quantile(len(runs) - 1) / len(runs) ** 0.5)
            centre, reach = mean(runs.values()), factor * stdev(runs.values())
            intervals[name] = (centre - reach).quantize(_CENT), (centre + reach).quantize(_CENT)
        return intervals

    def report(self, path: str | PathLike[str]) -> None:
        """Writes the table, and the report of each strategy's worst run, as one HTML file."""
        parts = [self._section().as_html()]
        for seed, result in {result.seed: result for result in self.worst.values()}.items():
            parts += [f"<h2>The worst run: seed {seed}</h2>", result._page_body()]
        Path(path).write_text(as_page(parts), "utf-8")

    def _section(self) -> ReportSection:
        name, example = next(iter(self.worst.items()))
        seeds, intervals, worst = list(self.pnl[name]), self.confidence_interval, self.worst.items()
        wins = {
            name: f"{sum(profit > 0 for profit in runs.values())} of {len(runs)}"
            for name, runs in self.pnl.items()
        }
        rows: list[TableRow] = [
            (f"Mean profit after fees, {example.currency}", self.mean, ","),
            ("  95% confidence interval, from", {n: i[0] for n, i in intervals.items()}, ","),
            ("  95% confidence interval, to", {n: i[1] for n, i in intervals.items()}, ","),
            ("Worst run", {name: result.pnl[name] for name, result in worst}, ","),
            ("  Its seed", {name: result.seed for name, result in worst}, ""),
            ("Best run", {name: max(runs.values()) for name, runs in self.pnl.items()}, ","),
            ("Runs with a profit", wins, ""),
        ]
        heading = f"{example._period()}, seeds {seeds[0]} to {seeds[-1]}"
        return ReportSection(heading, list(self.pnl), rows, self.warnings, example._notes)


def backtest_seeds(
    strategies: Mapping[str, Strategy],
    seeds: int = 20,
    *,
    seed: int = 1,
    progress: Progress | None = None,
    **options: Any,
) -> SeedsResult:
    """Runs `backtest` with `seeds` consecutive seeds from `seed`, on all cores.

    `options` are the other arguments of `backtest`, whose errors this raises too. Each run has a
    process of its own. Except on Linux, the strategies must therefore be functions that can be
    imported, and the calling script needs `if __name__ == "__main__":`.
    """
    if not strategies:
        raise ValueError("give at least one strategy")
    return run_seeds(partial(_run_one, strategies, options), seed, seeds, progress)


def _run_one(strategies: Mapping[str, Strategy], options: dict[str, Any], seed: int) -> Result:
    return backtest(strategies, seed=seed, **options)


def run_seeds(
    job: Callable[[int], Result], first: int, count: int, progress: Progress | None
) -> SeedsResult:
    """Calls `job` with each seed. A whole result is large, so only the worst ones are kept."""
    if not 2 <= operator.index(count) <= MAX_SEEDS:
        raise ValueError(f"the number of seeds must be from 2 to {MAX_SEEDS:,}, not {count}")
    pnl: dict[str, dict[int, Decimal]] = {}
    worst: dict[str, Result] = {}
    warnings: dict[int, list[str]] = {}
    with closing(run_on_all_cores(job, range(first, first + count))) as results:
        for done, result in enumerate(results, 1):
            for name, profit in result.pnl.items():
                pnl.setdefault(name, {})[result.seed] = profit
                other = worst.setdefault(name, result)
                if (profit, result.seed) < (other.pnl[name], other.seed):
                    worst[name] = result
            if found := result.warnings:
                warnings[result.seed] = found
            if progress is not None:
                progress(done / count)
    summary = [
        f"{name!r} had the same profit with every seed, so its interval says nothing about risk."
        for name, runs in pnl.items()
        if len(set(runs.values())) == 1
    ]
    if warnings:
        seed = min(warnings)
        example = f"With seed {seed}: {' '.join(warnings[seed])}"
        summary.append(f"{len(warnings)} of {count} runs had warnings. {example}")
    return SeedsResult({name: dict(sorted(pnl[name].items())) for name in pnl}, worst, summary)


def _t_quantile(degrees: int) -> float:
    if degrees <= len(_T_QUANTILES):
        return _T_QUANTILES[degrees - 1]
    # This is the Cornish-Fisher expansion, which is right to about three decimals from here on.
    z = _NORMAL_QUANTILE
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    return sum(term / degrees**power for power, term in enumerate(terms))
