"""Shows load results as a table, as remarks and as a plot."""

from collections import Counter
from pathlib import Path
from typing import Final

from rich import box
from rich.table import Table

from bursa_loadtest.load.codecs import websocket
from bursa_loadtest.load.comparison import Change
from bursa_loadtest.load.result import PERCENTILES, LoadReport, LoadResult
from bursa_loadtest.load.tracker import UNKNOWN_ORDER

_UNITS: Final = {"requests": "Requests", "feed": "Feed messages"}


def table(results: list[LoadResult]) -> Table:
    """Returns a table with the rates and latency percentiles of each run."""
    shown = _table("Offered", "Achieved", *PERCENTILES)
    shown.caption = f"{_UNITS[results[0].rate_unit]} a second, and latency in milliseconds"
    for result in results:
        shown.add_row(result.name, f"{result.achieved_rate:,}", *_millis(result.latency_us))
        if result.feed_latency_us:
            shown.add_row("", "to feed", *_millis(result.feed_latency_us))
    return shown


def comparison_table(changes: list[Change]) -> Table:
    shown = _table("Offered", "Figure", "Baseline", "Now", "Change")
    for change in changes:
        values = (f"{value:,.10g}" for value in (change.baseline, change.now))
        shown.add_row(change.run, change.figure, *values, f"{change.percent:+.1f}%")
    return shown


def remarks(result: LoadResult, is_last_stage: bool = True) -> list[str]:
    """Returns lines about a run's counts, its bottleneck and its reconciliation."""
    lines = [f"{result.answered:,} requests answered, {result.trades:,} trades"]
    if result.feed_messages is not None:
        lines[0] += f", {result.feed_messages:,} feed messages"
    if result.feed_lost:
        lines.append(f"{result.feed_lost:,} feed messages did not reach the generator")
    if result.too_late:
        lines.append(
            f"{result.too_late:,} came too late, after the order had ended, which is no fault"
        )
    if result.rejected:
        counts = Counter(result.rejections) - Counter({UNKNOWN_ORDER: result.too_late})
        causes = ", ".join(f"{count:,} {reason}" for reason, count in counts.most_common())
        lines.append(f"{result.rejected_percent:.3g}% rejected, and not achieved: {causes}")
    if bottleneck := _bottleneck(result):
        lines.append(bottleneck)
    if is_last_stage and result.reconciled:
        lines.append(
            f"positions and {result.orders_compared:,} open orders agree with the exchange"
        )
    if is_last_stage:
        lines += [f"MISMATCH: {mismatch}" for mismatch in result.mismatches]
    return [f"{result.name}: {line}" for line in lines]


def all_remarks(report: LoadReport) -> list[str]:
    """Returns the remarks on each run, and the outcome of a search."""
    runs = report.runs
    lines = [
        line for run in runs for line in remarks(run, run.stage is None or run is report.runs[-1])
    ]
    if highest := report.highest_rate:
        lines.append(f"The highest rate that passed is {highest:,} a second.")
        above = [run for run in runs if run.offered_rate > highest]
        if not above:
            lines.append("That is the top of the range, so the server may manage more.")
        elif min(above, key=lambda run: run.offered_rate).generator_was_bottleneck:
            lines.append("The generator limited the next rate, so the server may manage more.")
    return lines


def _bottleneck(result: LoadResult) -> str:
    if result.generator_was_bottleneck:
        late = f", and 1% of requests left {result.generator_late_us / 1000:,.1f} ms late or more"
        return (
            f"the generator was the bottleneck ({result.generator_busy:.0%} busy"
            f"{late if result.offered_rate else ''}), so these figures understate the server; "
            "give the generator more cores, and as many --workers"
        )
    if "rate" in result.rejections:
        return "the users' rate limit slowed the run"
    is_capped = result.answered > 0.9 * websocket.MAX_RATE * result.connections * result.seconds
    if result.protocol == "websocket" and is_capped and not result.server_kept_up:
        return f"a WebSocket may send {websocket.MAX_RATE:,} requests a second; add --connections"
    if result.server_kept_up is False:
        return "the server did not keep up, so latency is mostly time spent queueing"
    return ""


def plot(results: list[LoadResult], path: Path) -> None:
    """Saves a plot of latency against the achieved rate, with one point for each run."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter, FuncFormatter

    ordered = sorted(results, key=lambda result: result.achieved_rate)
    rates = [result.achieved_rate for result in ordered]
    figure = Figure(figsize=(7, 4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name in ("p99.9", "p99", "p50"):
        millis = [result.latency_us[name] / 1000 for result in ordered]
        axes.plot(rates, millis, marker="o", label=name)
    axes.set(xlabel=f"{_UNITS[ordered[0].rate_unit]} a second", ylabel="Latency (ms)", yscale="log")
    axes.set(title="Latency against rate", xlim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.grid(which="both", alpha=0.25)
    axes.legend()
    figure.savefig(path)


def _table(*headings: str) -> Table:
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in headings:
        shown.add_column(heading, justify="right", no_wrap=True)
    return shown


def _millis(latency_us: dict[str, int]) -> list[str]:
    return [f"{latency_us[name] / 1000:,.2f}" for name in PERCENTILES]
