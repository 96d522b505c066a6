"""`bursa bench`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bursa_cli.shared.arguments import AsJson
from bursa_cli.shared.build import require

if TYPE_CHECKING:
    from bursa_loadtest.bench.figure import Figure


class Name(StrEnum):
    market = "market"
    book = "book"
    call = "call"
    spreads = "spreads"
    throughput = "throughput"
    round_trip = "round-trip"
    latency = "latency"
    clients = "clients"
    fairness = "fairness"
    backtest = "backtest"
    fix = "fix"
    replicated = "replicated"
    takeover = "takeover"
    partitions = "partitions"


_COMPARABLE = [Name.throughput, Name.round_trip, Name.latency]


def bench(
    names: Annotated[
        list[Name] | None,
        typer.Argument(metavar="[NAME]...", help=f"Of {', '.join(Name)}; by default all."),
    ] = None,
    directory: Annotated[
        Path, typer.Option("--dir", exists=True, file_okay=False, help="On the disk to measure.")
    ] = Path(),
    rounds: Annotated[int, typer.Option(min=1, max=50, help="A figure is their median.")] = 5,
    quick: Annotated[
        bool, typer.Option("--quick", help="A hundredth of the work: a trial, not a measurement.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With latency: plot it against rate.")
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(metavar="COMMAND", help="Another release's `bursa`, to measure beside."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Measure Bursa beside its peers and the floor, each as a ratio within this run."""
    chosen = names or (_COMPARABLE if against else list(Name))
    if against and not set(chosen) <= set(_COMPARABLE):
        raise typer.BadParameter(f"--against goes with {', '.join(_COMPARABLE)}")
    command, release = _other_release(against) if against else ((), None)
    require("bench", "hdrh", *(["liquibook", "orderly_chaos"] if Name.market in chosen else []))
    require("bench", *(["quickfix"] if Name.fix in chosen else []))
    replicates = {Name.fairness, Name.replicated, Name.takeover} & {*chosen}
    require("bench", *(["nats"] if replicates else []), *(["matplotlib"] if plot else []))
    import dataclasses
    import json
    import sys

    from bursa_cli.shared.build import describe
    from bursa_loadtest.bench import suite
    from bursa_loadtest.bench.figure import Setup

    setup = Setup(directory.resolve(), 0.01 if quick else 1, 1 if quick else rounds, plot)
    lines = sys.stderr if as_json else sys.stdout
    beside = f", against {release}," if release else ""
    print(f"{describe()}{beside} on {suite.machine()}", file=lines, flush=True)
    figures = []
    for name in chosen:
        for figure in suite.measure(name, setup, command):
            print(_describe(figure), file=lines, flush=True)
            figures.append({"benchmark": name, **dataclasses.asdict(figure), "met": figure.met})
    if as_json:
        builds = {"build": describe(), "against": release}
        print(json.dumps(builds | {"machine": suite.machine(), "figures": figures}))


def _other_release(text: str) -> tuple[tuple[str, ...], str]:
    """Its command, and what it says of its version."""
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


def _describe(figure: "Figure") -> str:
    value = f"{figure.value:,.2f}" if figure.unit == "x" else f"{figure.value:,.1f}"
    target = f"at least {figure.least:g}" if figure.least else f"at most {figure.most or 0:g}"
    verdict = "" if figure.met is None else f"  ({target}: {'met' if figure.met else 'MISSED'})"
    return f"\n{figure.what}: {value} {figure.unit}{verdict}\n    {figure.detail}"
