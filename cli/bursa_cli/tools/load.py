"""The `bursa load` command."""

from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bursa_cli.shared.arguments import AsJson
from bursa_cli.shared.build import require_extra
from bursa_cli.shared.credentials import read_credentials

if TYPE_CHECKING:
    from bursa_loadtest.load.plan import LoadTarget
    from bursa_loadtest.load.result import LoadResult


class MixName(StrEnum):
    standard = "standard"
    amend = "amend"
    deep = "deep"
    trades = "trades"


def load(
    directory: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="The directory of a running sandbox to load."),
    ] = None,
    sandbox: Annotated[
        bool, typer.Option("--sandbox", help="Start a temporary exchange, and load that.")
    ] = False,
    address: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="The gateway's address [127.0.0.1:7100]."),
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
        str,
        typer.Option(
            metavar="N",
            help="Requests per second, or max. A list such as 10k,50k,max makes several runs.",
        ),
    ] = "max",
    seconds: Annotated[
        float, typer.Option(min=0.1, max=3600, help="How long to run at each rate.")
    ] = 10,
    mix: Annotated[MixName, typer.Option(help="The mix of requests to send.")] = MixName.standard,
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
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot latency against rate (.png, .svg).")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Load-test a running exchange, then check that its orders and positions match the reports."""
    require_extra("load", "hdrh", *(["matplotlib"] if plot else []))
    from dataclasses import replace

    from bursa_cli.shared.progress import progress
    from bursa_loadtest.load import display
    from bursa_loadtest.load.plan import MIXES, LoadPlan
    from bursa_loadtest.load.run import run

    rates = _rates(rate)
    if plot and (plot.suffix not in (".png", ".svg", ".pdf") or not plot.parent.is_dir()):
        raise typer.BadParameter("--plot needs a .png, .svg or .pdf file in a folder that exists")
    if sandbox and (directory or address or feed or credentials or tls_ca):
        raise typer.BadParameter("--sandbox starts its own exchange, so do not name another one")
    chosen = replace(MIXES[mix], resting=resting or MIXES[mix].resting)
    plan = LoadPlan(chosen, 0, seconds, connections, workers, *_symbols(symbols), seed)
    results = []
    with ExitStack() as stack:
        if sandbox:
            directory = _start_sandbox(stack, connections)
        target = _target(directory, address, feed, credentials, tls_ca)
        for offered in rates:
            with progress(f"{offered:,} a second" if offered else "Flat out", seconds) as advance:
                results.append(run(target, replace(plan, rate=offered), advance))
                advance(seconds)
    _print(results, as_json)
    if plot:
        display.plot(results, plot)
    if not all(result.reconciled for result in results):
        raise SystemExit("bursa: the clients and the exchange do not agree")


def _rates(text: str) -> list[int]:
    """Parses --rate. `max` becomes 0, which means as fast as possible."""
    import re

    rates = []
    for item in text.lower().replace(" ", "").split(","):
        match = re.fullmatch(r"max|([1-9][0-9]{0,6})(k?)", item)
        if match is None:
            raise typer.BadParameter(f"--rate: {item!r} is not like 500, 20k or max")
        rates.append(int(match[1] or 0) * (1000 if match[2] else 1))
    return rates


def _symbols(text: str) -> tuple[tuple[str, ...], int]:
    """Parses --symbols into either a list of symbols or a number of series."""
    if text.isdecimal():
        return (), max(int(text), 1)
    return tuple(dict.fromkeys(item.strip() for item in text.split(","))), 0


def _start_sandbox(stack: ExitStack, users: int) -> Path:
    from bursa_sim.sandbox import REFERENCES, Sandbox

    sandbox = stack.enter_context(Sandbox(users=users))
    sandbox.set_references(REFERENCES)
    return sandbox.directory


def _target(
    directory: Path | None,
    address: str | None,
    feed: str | None,
    credentials: Path | None,
    tls_ca: str | None,
) -> "LoadTarget":
    from bursa_client.admin import read_endpoints
    from bursa_loadtest.load.plan import LoadTarget
    from bursa_protocol import Address
    from bursa_server.errors import InputError

    endpoints = {} if directory is None else read_endpoints(directory)
    credentials = credentials or (directory and directory / "credentials.json")
    if credentials is None:
        raise InputError("give a sandbox's DIR, --credentials FILE, or --sandbox")
    passwords = read_credentials(credentials)
    try:
        gateway = Address.parse(address or endpoints.get("gateway", "127.0.0.1:7100"))
        snapshots = Address.parse(feed or endpoints.get("feed", str(Address(gateway.host, 7102))))
    except ValueError as error:
        raise InputError(str(error)) from None
    return LoadTarget(gateway, str(snapshots), passwords, tls_ca)


def _print(results: "list[LoadResult]", as_json: bool) -> None:
    import dataclasses
    import json

    from rich.console import Console

    from bursa_loadtest.load import display

    if as_json:
        print(json.dumps({"runs": [dataclasses.asdict(result) for result in results]}))
        return
    Console().print(display.table(results))
    for result in results:
        print("\n".join(display.remarks(result)))
