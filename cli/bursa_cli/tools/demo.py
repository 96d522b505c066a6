"""The `bursa demo` command."""

from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.shared.arguments import Market
from bursa_cli.shared.build import is_compiled, require_extra, require_server_platform
from bursa_cli.shared.running import run


def demo(
    web: Annotated[
        bool,
        typer.Option(
            "--web", help="Also serve a web page to trade on, and keep running day after day."
        ),
    ] = False,
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address of the web page.")
    ] = "127.0.0.1:7180",
    seconds: Annotated[
        int | None,
        typer.Option(
            min=0, max=86_400, help="Real seconds per day. The default is 25, or 180 with --web."
        ),
    ] = None,
    days: Annotated[int | None, typer.Option(min=1, help="Stop after this many days.")] = None,
    seed: Annotated[int, typer.Option(help="The random seed of the simulated traders.")] = 1,
    directory: Annotated[
        Path | None,
        typer.Option(
            "--dir", metavar="DIR", help="Keep the exchange's data here, or resume from it."
        ),
    ] = None,
    market: Market = "bucharest",
) -> None:
    """Run a trading day with simulated traders, and print its settlement prices."""
    require_server_platform()
    if web:
        require_extra("web", "aiohttp")
    from bursa_server.config import markets
    from bursa_server.config.directory import is_sandbox
    from bursa_server.errors import InputError
    from bursa_sim.demo.run import run as run_demo

    # This raises an error if the market is unknown.
    markets.text(market)
    if (
        directory is not None
        and (directory / "exchange.toml").exists()
        and not is_sandbox(directory)
    ):
        raise InputError(
            f"{directory} is no sandbox, and the demo invents prices: choose another directory"
        )
    if seconds is None:
        seconds = 180 if web else 25
    if not is_compiled():
        print(
            "This is the slower, pure-Python build. For the fast one, install a C compiler and run "
            "`make compiled` or `pip install .` in Bursa's source folder."
        )
    run(
        run_demo(
            seconds, seed, days or (None if web else 1), listen if web else None, directory, market
        )
    )
