"""Shows load results as a table, as remarks and as a plot."""

from pathlib import Path

from rich import box
from rich.table import Table

from bursa_loadtest.load.result import PERCENTILES, LoadResult


def table(results: list[LoadResult]) -> Table:
    """Returns a table with the rates and latency percentiles of each run."""
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    shown.caption = "Requests a second, and latency in milliseconds"
    for heading in ("Offered", "Achieved", *PERCENTILES):
        shown.add_column(heading, justify="right", no_wrap=True)
    for result in results:
        latencies = (f"{micros / 1000:,.2f}" for micros in result.latency_us.values())
        shown.add_row(_offered(result), f"{result.achieved_rate:,}", *latencies)
    return shown


def remarks(result: LoadResult) -> list[str]:
    """Returns lines about a run's counts, its bottleneck and its reconciliation."""
    lines = [f"{result.answered:,} requests answered, {result.trades:,} trades"]
    if result.rejections:
        counts = ", ".join(f"{count:,} {reason}" for reason, count in result.rejections.items())
        lines.append(f"rejected: {counts}")
    if result.generator_was_bottleneck:
        lines.append(
            f"the generator was the bottleneck ({result.generator_busy:.0%} busy), so these "
            "figures understate the server; add --workers if there are cores to spare"
        )
    elif "rate" in result.rejections:
        lines.append(
            "the users' rate limit slowed the run; those rejections do not count as achieved"
        )
    elif result.achieved_rate < 0.98 * result.offered_rate:
        lines.append("the server did not keep up, so latency is mostly time spent queueing")
    if result.reconciled:
        lines.append(
            f"positions and {result.orders_compared:,} open orders agree with the exchange"
        )
    lines += [f"MISMATCH: {mismatch}" for mismatch in result.mismatches]
    return [f"{_offered(result)}: {line}" for line in lines]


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
    axes.set(xlabel="Requests answered a second", ylabel="Latency (ms)", yscale="log")
    axes.set(title="Latency against rate", xlim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.grid(which="both", alpha=0.25)
    axes.legend()
    figure.savefig(path)


def _offered(result: LoadResult) -> str:
    return f"{result.offered_rate:,}" if result.offered_rate else "flat out"
