"""The `bursa load` command."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final, TypeVar

import typer

from bursa_cli.shared.arguments import AsJson
from bursa_cli.shared.build import require_extra

if TYPE_CHECKING:
    from bursa_loadtest.load.comparison import Change
    from bursa_loadtest.load.plan import LoadPlan, LoadStage, LoadTarget
    from bursa_loadtest.load.result import LoadReport, LoadResult

_T = TypeVar("_T")
_DEFAULT_SECONDS: Final = 10


class LoadProtocol(StrEnum):
    binary = "binary"
    fix = "fix"
    websocket = "websocket"


class LoadRateUnit(StrEnum):
    requests = "requests"
    feed = "feed"


def _threshold(help: str) -> object:
    return typer.Option(min=0, metavar="N", help=f"Fail if {help}.")


def load(
    directory: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="The directory of a running sandbox to load."),
    ] = None,
    sandbox: Annotated[
        bool, typer.Option("--sandbox", help="Start a temporary exchange, and load that.")
    ] = False,
    protocol: Annotated[
        LoadProtocol, typer.Option(help="Send orders to the gateway, or through a bridge.")
    ] = LoadProtocol.binary,
    address: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="The gateway's or the bridge's address [its default port]."
        ),
    ] = None,
    feed: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="The feed's address [port 7102 of that host]."),
    ] = None,
    credentials: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help='A JSON file of users: {"user": "password", ...}.'),
    ] = None,
    tls_ca: Annotated[
        str | None, typer.Option(metavar="FILE", help="Use TLS, trusting these certificates.")
    ] = None,
    rate: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="The rate per second [max]. A list such as 10k,50k,max makes several runs.",
        ),
    ] = None,
    stages: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Rates that follow each other without a pause, as in 20k:2s,2k:30s.",
        ),
    ] = None,
    search: Annotated[
        str | None,
        typer.Option(
            metavar="LOW-HIGH",
            help="Find the highest rate in a range, such as 1k-200k, that meets the thresholds.",
        ),
    ] = None,
    rate_unit: Annotated[
        LoadRateUnit, typer.Option(help="Whether rates count requests or feed messages.")
    ] = LoadRateUnit.requests,
    seconds: Annotated[
        float | None, typer.Option(min=0.1, max=3600, help="How long to run at each rate [10].")
    ] = None,
    mix: Annotated[
        str,
        typer.Option(
            metavar="NAME|LIST",
            help="The mix of requests: standard, amend, deep, trades, or your own, as in "
            "marketable=10,amend=60.",
        ),
    ] = "standard",
    resting: Annotated[
        int | None, typer.Option(min=1, max=5_000_000, help="How many orders to keep in each book.")
    ] = None,
    connections: Annotated[
        int, typer.Option(min=1, help="How many connections to open. Each needs its own user.")
    ] = 1,
    workers: Annotated[
        int, typer.Option(min=1, max=64, help="How many processes generate the load.")
    ] = 1,
    symbols: Annotated[
        str,
        typer.Option(
            metavar="N|LIST", help="How many series to trade, or their symbols separated by commas."
        ),
    ] = "1",
    seed: Annotated[int, typer.Option(help="The same seed sends the same requests.")] = 1,
    feed_latency: Annotated[
        bool,
        typer.Option("--feed-latency", help="Also measure how soon orders appear on the feed."),
    ] = False,
    max_p50_ms: Annotated[float | None, _threshold("the median latency is higher")] = None,
    max_p99_ms: Annotated[float | None, _threshold("the 99th percentile is higher")] = None,
    max_p999_ms: Annotated[float | None, _threshold("the 99.9th percentile is higher")] = None,
    max_feed_p99_ms: Annotated[
        float | None, _threshold("the 99th percentile of the latency to the feed is higher")
    ] = None,
    min_rate: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="Fail if the achieved rate is lower. Give a rate, or a percentage of the offered "
            "one, such as 95%.",
        ),
    ] = None,
    max_rejected_percent: Annotated[float, _threshold("more of the requests are rejected")] = 10,
    baseline: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Compare with these saved results.")
    ] = None,
    max_regression_percent: Annotated[
        float | None, _threshold("a rate, p50 or p99 is worse than the baseline's by more")
    ] = None,
    results: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Send nothing, and judge these saved results instead."),
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the results to a JSON file.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot latency against rate (.png, .svg).")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Load-test a running exchange, then check that its orders and positions match the reports.

    The exit status is 1 if they do not match, or if a threshold is missed.
    """
    require_extra("load", "hdrh", *(["matplotlib"] if plot else []))
    from dataclasses import replace

    from bursa_cli.tools.load_target import running_exchange, temporary_exchange
    from bursa_loadtest.load import comparison, display, notation, thresholds
    from bursa_loadtest.load.plan import LoadPlan, LoadStage
    from bursa_loadtest.load.result import LoadReport
    from bursa_loadtest.load.run import check_connections

    rates = _parse("--rate", notation.parse_rates, "max" if rate is None else rate) or []
    timetable = _parse("--stages", notation.parse_stages, stages)
    rate_range = _parse("--search", notation.parse_rate_range, search)
    chosen = _parse("--mix", notation.parse_mix, mix)
    assert chosen is not None
    least = _parse("--min-rate", notation.parse_min_rate, min_rate) or (None, None)
    limits = thresholds.LoadThresholds(
        max_p50_ms, max_p99_ms, max_p999_ms, max_feed_p99_ms, max_rejected_percent, *least
    )
    feed_latency = feed_latency or max_feed_p99_ms is not None
    names_exchange = directory or address or feed or credentials or tls_ca
    for is_wrong, problem in (
        (
            plot and (plot.suffix not in (".png", ".svg", ".pdf") or not plot.parent.is_dir()),
            "--plot needs a .png, .svg or .pdf file in a folder that exists",
        ),
        (save and (save.is_dir() or not save.parent.is_dir()), "--save needs a folder that exists"),
        (
            sandbox and names_exchange,
            "--sandbox starts its own exchange, so do not name another one",
        ),
        (results and (sandbox or names_exchange), "--results sends nothing, so name no exchange"),
        (
            sum(each is not None for each in (rate, stages, search, results)) > 1,
            "give only one of --rate, --stages, --search and --results",
        ),
        (stages and seconds, "each of the --stages has its own time, so leave out --seconds"),
        (
            least[1] is not None and not (stages or search or results or any(rates)),
            "a percentage in --min-rate needs a fixed --rate",
        ),
        (
            max_regression_percent is not None and not baseline,
            "--max-regression-percent needs a --baseline",
        ),
        (
            feed_latency and protocol is LoadProtocol.fix,
            "FIX reports do not say which order on the feed is theirs, so the latency to the feed "
            "needs another --protocol",
        ),
    ):
        if is_wrong:
            raise typer.BadParameter(problem)
    earlier = _read_report(baseline) if baseline else None

    plan = LoadPlan(
        replace(chosen, resting=resting or chosen.resting),
        0,
        seconds or _DEFAULT_SECONDS,
        connections,
        workers,
        *_symbols(symbols),
        seed,
        rate_unit.value,
        feed_latency,
    )
    check_connections(plan, protocol.value)

    def measure(target: "LoadTarget") -> LoadReport:
        def run_at(rate: int) -> "LoadResult":
            return _run(target, plan, [LoadStage(rate, plan.seconds)])[0]

        if rate_range:
            return thresholds.search(run_at, *rate_range, limits)
        return LoadReport(_run(target, plan, timetable) if timetable else list(map(run_at, rates)))

    if results:
        report = _read_report(results)
    elif sandbox:
        with temporary_exchange(protocol.value, connections) as target:
            report = measure(target)
    else:
        options = (directory, address, feed, credentials, tls_ca)
        report = measure(running_exchange(protocol.value, *options))

    failures, notes = limits.failures(report), []
    changes: list[Change] = []
    if earlier:
        changes, problems = comparison.compare(earlier, report, max_regression_percent)
        failures += problems
        notes = comparison.differing_settings(earlier, report)
    _show(report, changes, notes, failures, as_json, save)
    if plot:
        display.plot(report.runs, plot)
    if failures:
        raise SystemExit("\n".join(f"bursa: {failure}" for failure in failures))


def _parse(option: str, parse: Callable[[str], _T], text: str | None) -> _T | None:
    try:
        return None if text is None else parse(text)
    except ValueError as error:
        raise typer.BadParameter(f"{option}: {error}") from None


def _symbols(text: str) -> tuple[tuple[str, ...], int]:
    """Parses --symbols into either a list of symbols or a number of series."""
    if text.isdecimal():
        return (), max(int(text), 1)
    return tuple(dict.fromkeys(item.strip() for item in text.split(","))), 0


def _run(target: "LoadTarget", plan: "LoadPlan", stages: "list[LoadStage]") -> "list[LoadResult]":
    from bursa_cli.shared.progress import progress
    from bursa_loadtest.load.run import run_stages

    label = f"{stages[0].rate:,} a second" if stages[0].rate else "Flat out"
    seconds = sum(stage.seconds for stage in stages)
    with progress(f"{len(stages)} stages" if stages[1:] else label, seconds) as advance:
        results = run_stages(target, plan, stages, advance)
        advance(seconds)
    return results


def _read_report(path: Path) -> "LoadReport":
    import msgspec

    from bursa_loadtest.load.result import LoadReport
    from bursa_server.errors import InputError
    from bursa_server.reading.textfile import read_text

    try:
        return msgspec.json.decode(read_text(path), type=LoadReport)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} does not hold results of `bursa load`: {error}") from None


def _show(
    report: "LoadReport",
    changes: "list[Change]",
    notes: list[str],
    failures: list[str],
    as_json: bool,
    save: Path | None,
) -> None:
    import dataclasses
    import json

    from rich.console import Console

    from bursa_loadtest.load import display

    compared = [dataclasses.asdict(change) for change in changes]
    verdict = {"comparison": compared, "failures": failures, "passed": not failures}
    text = json.dumps(report.to_json_object() | verdict)
    if as_json:
        print(text)
    else:
        # A narrower console would cut figures short, as it does in a log.
        console = Console(width=200)
        console.print(display.table(report.runs))
        print("\n".join(display.all_remarks(report)))
        if changes:
            console.print(display.comparison_table(changes))
        for note in notes:
            print(note)
    if save:
        save.write_text(text + "\n", "utf-8")
