"""`bursa init`, `bursa serve` and `bursa password`."""

import sys
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from bursa_cli.shared.arguments import Directory, Market
from bursa_cli.shared.build import require
from bursa_cli.shared.credentials import check_sandbox
from bursa_cli.shared.running import on_stop, run
from bursa_cli.venue.traders import keep_traders

if TYPE_CHECKING:
    from bursa_server.engine.batch import Batch
    from bursa_server.server import Server


def init(
    directory: Directory,
    sandbox: Annotated[
        bool, typer.Option("--sandbox", help="Add users without limits, and credentials.json.")
    ] = False,
    users: Annotated[int, typer.Option(min=1, max=99, help="How many users a sandbox gets.")] = 8,
    free_ports: Annotated[
        bool, typer.Option("--free-ports", help="Listen on any free ports, not 7100 to 7103.")
    ] = False,
    market: Market = "bucharest",
) -> None:
    """Write a new exchange's configuration."""
    from bursa_server.config.initialise import initialise
    from bursa_server.config.markets import SAMPLE_TIMES

    names = initialise(directory, users if sandbox else 0, free_ports, market)
    print(f"Wrote {directory / 'exchange.toml'}.")
    if names:
        print(
            f"The passwords of {names[0]} to {names[-1]} are in {directory / 'credentials.json'}."
        )
    options = f" --clock {SAMPLE_TIMES[market]} --traders" if names else ""
    print(f"Start it with: bursa serve {directory}{options}")


def serve(
    directory: Directory,
    clock: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Start at this time of the market's, as 2008-04-14T11:00; or now."
        ),
    ] = None,
    speed: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=100_000,
            metavar="N",
            help="Run the clock N times as fast. At 0 only `bursa admin DIR clock` moves it.",
        ),
    ] = None,
    paused: Annotated[
        bool,
        typer.Option(
            "--paused", help="Take only operator actions, until `bursa admin DIR resume`."
        ),
    ] = False,
    traders: Annotated[
        bool, typer.Option("--traders", help="Fill a sandbox with simulated traders.")
    ] = False,
    seed: Annotated[int, typer.Option(help="Seeds those traders.")] = 1,
    json_logs: Annotated[bool, typer.Option("--json-logs", help="Log JSON, not logfmt.")] = False,
    with_parent: Annotated[bool, typer.Option("--with-parent", hidden=True)] = False,
) -> None:
    """Run the exchange. It recovers by itself, and stops cleanly on SIGTERM or Ctrl-C."""
    import gc

    from bursa_server.config import loader
    from bursa_server.config.directory import remembered_clock
    from bursa_server.runtime import logs
    from bursa_server.runtime.clock import choose
    from bursa_server.server import Server

    # Recovery makes many objects and no garbage.
    gc.disable()
    logs.configure(json_logs)
    settings = loader.load(directory)
    source = choose(clock, speed, remembered_clock(directory), settings.settings.calendar.timezone)
    if traders:
        check_sandbox(directory)
    kind = Server
    if settings.journal.jetstream is not None:
        require("nats", "nats")
        from bursa_server.cluster.member import ClusterMember

        kind = ClusterMember
    server = kind(directory, settings, source)
    server.starts_paused = paused
    crowd = partial(keep_traders, directory, seed, json_logs) if traders else None
    run(_serve(server, with_parent, crowd))


async def _serve(
    server: "Server",
    with_parent: bool,
    crowd: Callable[[Callable[[], None]], Awaitable[None]] | None,
) -> None:
    import asyncio
    import gc

    from bursa_server.runtime import garbage_collection
    from bursa_server.runtime.tasks import supervise

    def collect_once_a_day(batch: "Batch") -> None:
        # Even if the market never shuts: every client is logging in again just then.
        if batch.changes_session():
            gc.collect()

    server.on_recovery = garbage_collection.tame
    server.on_batch = collect_once_a_day
    on_stop(server.stopping.set, with_parent)

    def announce() -> None:
        where = server.endpoints
        print(
            f"Bursa takes orders on {where['gateway']}; its feed is at {where['feed']}.", flush=True
        )

    async def accompany() -> None:
        await server.ready.wait()
        if crowd is None:
            announce()
            await asyncio.get_running_loop().create_future()
        else:
            await crowd(announce)

    await supervise([accompany()], server.run())


def migrate(directory: Directory) -> None:
    """Move a stopped exchange's local journal onto the stream that its exchange.toml names."""
    require("nats", "nats")
    from bursa_server.cluster.migrate import migrate as move
    from bursa_server.config import loader

    record = run(move(directory, loader.load(directory)))
    print(f"The stream holds the exchange as of record {record:,}.")
    print(f"Start it with `bursa serve {directory}`, and then its standbys.")


def password(
    ask: Annotated[
        bool, typer.Option("--ask", help="Hash a password of your own, typed or piped in.")
    ] = False,
) -> None:
    """Make a random password, and its hash for exchange.toml."""
    import getpass

    from bursa_server.config import passwords

    if ask:
        secret = getpass.getpass() if sys.stdin.isatty() else sys.stdin.readline(100).strip()
    else:
        secret = passwords.generate()
        print(f"# The password is {secret}. Give it to the user, and keep only the line below.")
    print(f'password_hash = "{passwords.hash_password(secret)}"')
