"""The options and results that all the benchmarks share."""

import statistics
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from bursa_sim.child_process import BURSA

_T = TypeVar("_T")


@dataclass(frozen=True)
class Measurement:
    """One result of a benchmark. The field names are keys that `bursa bench --json` prints.

    `what` is the label by which results of different releases are compared.
    """

    what: str
    value: float
    unit: str
    detail: str


@dataclass(frozen=True)
class RoundSamples:
    """The values of one quantity, one from each round."""

    values: tuple[float, ...]

    @property
    def median(self) -> float:
        return statistics.median(self.values)

    def ratio_to(self, other: "RoundSamples") -> float:
        """Returns the median of the rounds' ratios, which a drift in speed disturbs least."""
        return statistics.median(a / b for a, b in zip(self.values, other.values, strict=True))


@dataclass(frozen=True)
class BenchOptions:
    """How to run the benchmarks.

    `directory` is on the disk to measure. A `scale` below 1 shrinks every count and duration for a
    trial run, whose results are not meaningful.
    """

    directory: Path
    scale: float = 1.0
    rounds: int = 5
    plot: Path | None = None
    # The `bursa` command that runs the server.
    command: tuple[str, ...] = BURSA
    # The loads of the fairness benchmark to run. None are named if all are to run.
    loads: tuple[str, ...] = ()

    def chosen_loads(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if not self.loads or name in self.loads]

    def count(self, full: int) -> int:
        """Returns a count multiplied by the scale, but at least 200."""
        return max(int(full * self.scale), 200)

    def seconds(self, full: float) -> float:
        """Returns a duration multiplied by the scale, but at least 0.2 seconds."""
        return max(full * self.scale, 0.2)

    def interleave(self, *measures: Callable[[], float], times: int = 1) -> list[RoundSamples]:
        """Calls each function once in every round, and returns the samples of each.

        `times` multiplies the usual number of rounds.
        """
        rounds = [[measure() for measure in measures] for _ in range(self.rounds * times)]
        return [RoundSamples(each) for each in zip(*rounds, strict=True)]


def in_new_process(function: Callable[..., _T], *arguments: object) -> _T:
    """Calls a function as a user would: with garbage collection on, and with a clean heap."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def format_rate(rate: float) -> str:
    return f"{rate / 1000:,.0f}k/s"


def scratch_directory(directory: Path) -> TemporaryDirectory[str]:
    """Returns a temporary directory that ignores errors when it is removed.

    The snapshot process of a killed server may still be writing there at that time.
    """
    return TemporaryDirectory(dir=directory, ignore_cleanup_errors=True)
