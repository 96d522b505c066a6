"""`bursa backtest` and `bursa run`, which run strategy files on virtual time or over TCP."""

from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.shared.arguments import (
    GatewayOption,
    Instrument,
    Market,
    TlsCaOption,
    TlsOption,
    UserOption,
)
from bursa_cli.shared.running import run as run_on_loop


def backtest(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE.py...",
            help="Files that define `async def strategy(trader, feed)`. All trade in one market.",
        ),
    ],
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="The start in the market's time zone, such as 2008-04-14T10:00."
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The end. The default is 7 hours after the start."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same run.")] = 1,
    seeds: Annotated[
        int,
        typer.Option(
            min=1,
            max=10_000,
            metavar="N",
            help="Run N seeds from --seed on all cores, and report the mean and the worst run.",
        ),
    ] = 1,
    latency_ms: Annotated[
        str,
        typer.Option(metavar="MS", help="The one-way latency: a number, or a range such as 2-10."),
    ] = "1",
    market: Market = "bucharest",
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Changes to the market, in the form of exchange.toml."),
    ] = None,
    traders: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The simulated traders' settings, as in traders.toml."),
    ] = None,
    recorded: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Real orders, price levels, trades or bars. Repeat it for several files.",
        ),
    ] = None,
    instrument: Instrument = None,
    queue_model: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="The queue model for price levels: cautious or proportional."
        ),
    ] = "cautious",
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Operator actions and news, as JSON lines with times."),
    ] = None,
    report: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the report.")] = Path(
        "backtest.html"
    ),
) -> None:
    """Run strategies against a simulated market on virtual time, and report their results."""
    from bursa_cli.tools.backtesting import BacktestFiles
    from bursa_server.errors import InputError

    if report.is_dir() or not report.parent.is_dir():
        raise InputError(f"--report: {report} is a directory, or its directory does not exist")
    job = BacktestFiles(
        files,
        config,
        traders,
        start=start,
        end=end,
        latency_ms=_parse_latency(latency_ms),
        market=market,
        recorded=recorded or None,
        instrument=instrument,
        queue_model=queue_model,
        scenario=scenario or (),
    )
    result = job.run(seed) if seeds == 1 else job.run_seeds(seed, seeds)
    print(result)
    result.report(report)
    print(f"The report, with plots, is in {report}")


def _parse_latency(text: str) -> tuple[float, float]:
    from bursa_server.errors import InputError

    low, dash, high = text.partition("-")
    try:
        return float(low), float(high if dash else low)
    except ValueError:
        raise InputError(
            f"--latency-ms must be a number or a range such as 2-10, not {text!r}"
        ) from None


def run(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE.py", help="A file that defines `async def strategy(trader, feed)`."
        ),
    ],
    directory: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR]", help="The directory of an exchange that is running on this machine."
        ),
    ] = None,
    user: UserOption = None,
    address: GatewayOption = None,
    feed: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The feed's address, in place of DIR.")
    ] = None,
    tls: TlsOption = False,
    ca: TlsCaOption = None,
    seconds: Annotated[
        float | None, typer.Option(min=0, help="Stop after this many seconds.")
    ] = None,
) -> None:
    """Run a strategy over TCP. When it ends, its orders are cancelled and its profit is shown."""
    from bursa_cli.shared.login_settings import LoginSettings
    from bursa_cli.shared.strategies import load_strategy
    from bursa_cli.tools.live import run_strategy
    from bursa_client.admin import read_endpoints
    from bursa_server.errors import InputError

    if (directory is None) == (address is None) or (address is None) != (feed is None):
        raise InputError("give either DIR, or --address and --feed")
    strategy = load_strategy(file)
    login = LoginSettings(directory, address, user, tls, ca)
    feed = read_endpoints(directory)["feed"] if directory else str(feed)
    run_on_loop(run_strategy(strategy, login, feed, seconds))
