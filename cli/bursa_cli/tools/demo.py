"""`bursa demo`."""

from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.shared.arguments import Market
from bursa_cli.shared.build import require
from bursa_cli.shared.credentials import check_sandbox
from bursa_cli.shared.running import run


def demo(
    web: Annotated[
        bool, typer.Option("--web", help="Also serve a page to trade on, and go on day after day.")
    ] = False,
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the web page listens.")
    ] = "127.0.0.1:7180",
    seconds: Annotated[
        int | None,
        typer.Option(min=0, max=86_400, help="How long a day takes: 25, or 180 with --web."),
    ] = None,
    days: Annotated[int | None, typer.Option(min=1, help="Stop after this many days.")] = None,
    seed: Annotated[int, typer.Option(help="Seeds the traders' choices.")] = 1,
    directory: Annotated[
        Path | None,
        typer.Option("--dir", metavar="DIR", help="Keep the exchange here, or go on with it."),
    ] = None,
    market: Market = "bucharest",
) -> None:
    """Run a trading day of every product, with traders, and print its settlement prices."""
    if web:
        require("web", "aiohttp")
    from bursa_server.config import markets
    from bursa_sim.demo.run import run as run_demo

    # It refuses an unknown name.
    markets.text(market)
    if directory is not None and (directory / "exchange.toml").exists():
        check_sandbox(directory)
    if seconds is None:
        seconds = 180 if web else 25
    run(
        run_demo(
            seconds, seed, days or (None if web else 1), listen if web else None, directory, market
        )
    )
