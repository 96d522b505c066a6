"""The `bursa bench` command."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bursa_cli.shared.arguments import AsJson
from bursa_cli.shared.build import require_extra

if TYPE_CHECKING:
    from bursa_loadtest.bench.measurement import Measurement


class BenchmarkName(StrEnum):
    market = "market"
    book = "book"
    call = "call"
    spreads = "spreads"
    money = "money"
    liquidation = "liquidation"
    throughput = "throughput"
    round_trip = "round-trip"
    latency = "latency"
    clients = "clients"
    logins = "logins"
    fairness = "fairness"
    growth = "growth"
    backtest = "backtest"
    fix = "fix"
    rest = "rest"
    replicated = "replicated"
    takeover = "takeover"
    partitions = "partitions"


_COMPARABLE = [
    BenchmarkName.throughput,
    BenchmarkName.round_trip,
    BenchmarkName.latency,
    BenchmarkName.backtest,
]
_REPLICATED = {BenchmarkName.fairness, BenchmarkName.replicated, BenchmarkName.takeover}
# Programs written for earlier releases read these keys. Null means that a figure has no target.
_UNUSED_KEYS = {"least": None, "most": None, "met": None}


def bench(
    names: Annotated[
        list[BenchmarkName] | None,
        typer.Argument(
            metavar="[NAME]...",
            help=f"The benchmarks to run, by default all: {', '.join(BenchmarkName)}.",
        ),
    ] = None,
    directory: Annotated[
        Path,
        typer.Option(
            "--dir", exists=True, file_okay=False, help="A directory on the disk to measure."
        ),
    ] = Path(),
    rounds: Annotated[
        int, typer.Option(min=1, max=50, help="The number of rounds. A result is their median.")
    ] = 5,
    quick: Annotated[
        bool, typer.Option("--quick", help="Do a hundredth of the work, to try the benchmarks out.")
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save a plot of the latency benchmark, against rate."),
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(metavar="COMMAND", help="Compare with the release that this command runs."),
    ] = None,
    load: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Run only this load of `fairness`, such as web-floods.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run Bursa's benchmarks.

    Most results are ratios to a baseline that is measured in the same run: the peers, which are
    other order books, or the floor, which is a minimal Python server.
    """
    chosen = names or (
        _COMPARABLE if against else [BenchmarkName.fairness] if load else list(BenchmarkName)
    )
    if against and not set(chosen) <= set(_COMPARABLE):
        raise typer.BadParameter(f"--against goes with {', '.join(_COMPARABLE)}")
    command, release = _other_release(against) if against else ((), None)
    require_extra(
        "bench", "hdrh", *(["liquibook", "orderly_chaos"] if BenchmarkName.market in chosen else [])
    )
    require_extra("bench", *(["quickfix"] if BenchmarkName.fix in chosen else []))
    needs_aiohttp = BenchmarkName.fairness in chosen or BenchmarkName.rest in chosen
    require_extra("bench", *(["aiohttp"] if needs_aiohttp else []))
    needs_nats = not _REPLICATED.isdisjoint(chosen)
    require_extra("bench", *(["nats"] if needs_nats else []), *(["matplotlib"] if plot else []))
    import dataclasses
    import json
    import sys

    from bursa_cli.shared.build import describe_build
    from bursa_loadtest.bench import suite
    from bursa_loadtest.bench.measurement import BenchOptions

    options = BenchOptions(
        directory.resolve(),
        0.01 if quick else 1,
        1 if quick else rounds,
        plot,
        loads=_fairness_loads(load or []),
    )
    output = sys.stderr if as_json else sys.stdout
    beside = f", against {release}," if release else ""
    print(f"{describe_build()}{beside} on {suite.machine()}", file=output, flush=True)
    results = []
    for name in chosen:
        for measurement in suite.measure(name, options, command):
            print(_describe(measurement), file=output, flush=True)
            results.append({"benchmark": name, **dataclasses.asdict(measurement), **_UNUSED_KEYS})
    if as_json:
        builds = {"build": describe_build(), "against": release}
        print(json.dumps(builds | {"machine": suite.machine(), "figures": results}))


def _fairness_loads(given: list[str]) -> tuple[str, ...]:
    """Returns the names of the given loads. A hyphen may stand for each space."""
    from bursa_loadtest.bench.fairness.bridge_loads import BRIDGE_LOADS
    from bursa_loadtest.bench.fairness.heavy_loads import LOADS

    names, known = tuple(name.replace("-", " ") for name in given), [*LOADS, *BRIDGE_LOADS]
    if not set(names) <= set(known):
        choices = ", ".join(name.replace(" ", "-") for name in known)
        raise typer.BadParameter(f"--load must be among {choices}")
    return names


def _other_release(text: str) -> tuple[tuple[str, ...], str]:
    """Returns the other release's command split into arguments, and its version text."""
    import shlex
    import subprocess

    try:
        command = tuple(shlex.split(text))
        done = subprocess.run([*command, "--version"], capture_output=True, text=True, timeout=60)
    except (OSError, ValueError, subprocess.TimeoutExpired) as error:
        raise typer.BadParameter(f"--against: {error}") from None
    if not done.stdout.startswith("bursa "):
        raise typer.BadParameter(f"--against: `{text} --version` does not say that it is bursa")
    return command, done.stdout.strip()


def _describe(result: "Measurement") -> str:
    value = f"{result.value:,.2f}" if result.unit == "x" else f"{result.value:,.1f}"
    return f"\n{result.what}: {value} {result.unit}\n    {result.detail}"
