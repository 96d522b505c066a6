"""`bursa init`, `bursa serve`, `bursa migrate` and `bursa password`."""

import sys
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bursa_cli.shared.arguments import Directory, Market
from bursa_cli.shared.build import require_extra, require_server_platform
from bursa_cli.shared.credentials import check_simulation_allowed
from bursa_cli.shared.running import on_stop, run

if TYPE_CHECKING:
    from bursa_cli.venue.children import Bridge
    from bursa_cli.venue.scenarios import ScenarioJob
    from bursa_server.engine.batch import Batch
    from bursa_server.server import Server


def init(
    directory: Directory,
    sandbox: Annotated[
        bool,
        typer.Option(
            "--sandbox",
            help="Add demo users without limits, and save their passwords in credentials.json.",
        ),
    ] = False,
    users: Annotated[
        int, typer.Option(min=1, max=99, help="The number of users in a sandbox.")
    ] = 8,
    free_ports: Annotated[
        bool, typer.Option("--free-ports", help="Listen on any free ports instead of 7100 to 7103.")
    ] = False,
    market: Market = "bucharest",
) -> None:
    """Create the configuration of a new exchange in DIR."""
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
            metavar="TIME",
            help="Start the clock at this local time of the market, such as 2008-04-14T11:00. "
            "Give `now` for the real time.",
        ),
    ] = None,
    speed: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=100_000,
            metavar="N",
            help="Run the clock N times as fast as real time. "
            "At 0, only `bursa admin DIR clock` moves it.",
        ),
    ] = None,
    paused: Annotated[
        bool,
        typer.Option(
            "--paused", help="Accept only operator actions until you run `bursa admin DIR resume`."
        ),
    ] = False,
    traders: Annotated[
        bool,
        typer.Option(
            "--traders",
            help="Run simulated traders. DIR must be a sandbox, or set admin.simulated_traders.",
        ),
    ] = False,
    seed: Annotated[int, typer.Option(help="The random seed of the simulated traders.")] = 1,
    scenario: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Apply these operator actions and news at their times. DIR must allow --traders.",
        ),
    ] = None,
    bridges: Annotated[
        list[str] | None,
        typer.Option(
            "--with",
            metavar="BRIDGES",
            help="Also run these bridges, and restart one that exits: web, fix, rest, or a list "
            'such as web,fix. To give a bridge its own options, write --with "web --listen '
            '0.0.0.0:8080". Can be repeated.',
        ),
    ] = None,
    history_days: Annotated[
        int,
        typer.Option(
            min=0,
            max=30,
            metavar="N",
            help="At a sandbox's first start, invent N days of candles for `bursa rest`.",
        ),
    ] = 0,
    json_logs: Annotated[
        bool, typer.Option("--json-logs", help="Write the log as JSON instead of logfmt.")
    ] = False,
    with_parent: Annotated[bool, typer.Option("--with-parent", hidden=True)] = False,
) -> None:
    """Run the exchange.

    At each start the server recovers its state from the journal. It stops cleanly on SIGTERM or
    Ctrl-C.
    """
    require_server_platform()
    import gc

    from bursa_cli.venue.children import parse_bridges
    from bursa_protocol import Address
    from bursa_server.config import loader
    from bursa_server.config.directory import remembered_clock
    from bursa_server.runtime import logs
    from bursa_server.runtime.clock import choose_clock
    from bursa_server.server import Server

    # Recovery creates many objects and no garbage, so collecting would only slow it down.
    gc.disable()
    logs.configure(json_logs)
    config = loader.load(directory)
    market_clock = choose_clock(
        clock, speed, remembered_clock(directory), config.settings.calendar.timezone
    )
    if traders or scenario or history_days:
        check_simulation_allowed(directory)
    play = None
    if scenario is not None:
        from bursa_cli.venue.scenarios import prepare_scenario

        play = prepare_scenario(
            scenario, directory, config.settings.calendar.timezone, market_clock
        )
    has_free_ports = Address.parse(config.gateway.listen).port == 0
    wanted = parse_bridges(bridges or [], directory, has_free_ports, json_logs)
    write_history = None
    if history_days and not any((directory / name).exists() for name in ("journal", "rest")):
        from bursa_cli.venue.past_days import write_past_days

        write_history = partial(write_past_days, directory, history_days, market_clock.now(), seed)
    server_class = Server
    if config.journal.jetstream is not None:
        require_extra("nats", "nats")
        from bursa_server.cluster.member import ClusterMember

        server_class = ClusterMember
    server = server_class(directory, config, market_clock)
    server.starts_paused = paused
    traders_seed = seed if traders else None
    run(
        _serve(server, directory, wanted, traders_seed, play, write_history, json_logs, with_parent)
    )


async def _serve(
    server: "Server",
    directory: Path,
    bridges: "list[Bridge]",
    traders_seed: int | None,
    play_scenario: "ScenarioJob | None",
    write_history: Callable[[], Awaitable[None]] | None,
    json_logs: bool,
    with_parent: bool,
) -> None:
    """Runs the server and its children until it stops. Prints the addresses when all are ready."""
    import asyncio

    from bursa_cli.venue.children import TradersProcess
    from bursa_server.config.directory import write_endpoints
    from bursa_server.runtime import garbage_collection
    from bursa_server.runtime.tasks import supervise

    collector = garbage_collection.FullCollector()

    def collect_at_day_change(batch: "Batch") -> None:
        # The pause does least harm here, even in a market that never closes, because every client
        # has to log in again when the trading day changes.
        if batch.changes_session():
            collector.collect()

    server.on_recovery = garbage_collection.freeze_and_tune
    server.on_batch = collect_at_day_change
    traders = TradersProcess()
    server.on_action = traders.prepare_for
    on_stop(server.stopping.set, with_parent)

    has_history = asyncio.Event()

    async def announce(children_started: list[asyncio.Event]) -> None:
        if write_history is not None:
            # The history ends at the prices with which the traders start.
            if traders_seed is not None:
                await traders.started.wait()
            await write_history()
        has_history.set()
        for started in children_started:
            await started.wait()
        endpoints = server.endpoints
        if bridges and not server.stopping.is_set():
            endpoints |= {bridge.name: bridge.address for bridge in bridges}
            write_endpoints(directory, endpoints)
        print(f"Bursa takes orders on {endpoints['gateway']}; its feed is at {endpoints['feed']}.")
        print(*(bridge.greeting + "\n" for bridge in bridges), sep="", end="", flush=True)
        await asyncio.get_running_loop().create_future()

    async def run_children() -> None:
        await server.ready.wait()
        jobs = [bridge.run(has_history) for bridge in bridges]
        started = [bridge.started for bridge in bridges]
        if traders_seed is not None:
            started.append(traders.started)
            jobs.append(traders.run(directory, traders_seed, json_logs))
        if play_scenario is not None:
            jobs.append(play_scenario(started))
        await supervise(jobs, announce(started))

    await supervise([run_children()], server.run())


def migrate(directory: Directory) -> None:
    """Move an exchange's local journal to NATS JetStream.

    The exchange must be stopped, and its exchange.toml must name the stream.
    """
    require_extra("nats", "nats")
    from bursa_server.cluster.migrate import migrate as migrate_journal
    from bursa_server.config import loader

    record = run(migrate_journal(directory, loader.load(directory)))
    print(f"The stream holds the exchange as of record {record:,}.")
    print(f"Start it with `bursa serve {directory}`, and then its standbys.")


def password(
    ask: Annotated[
        bool, typer.Option("--ask", help="Hash your own password, which you type or pipe in.")
    ] = False,
) -> None:
    """Generate a password, and print its hash for exchange.toml."""
    import getpass

    from bursa_server.config import passwords

    if ask:
        secret = getpass.getpass() if sys.stdin.isatty() else sys.stdin.readline(1000).strip()
    else:
        secret = passwords.generate()
        print(f"# The password is {secret}. Give it to the user, and keep only the line below.")
    print(f'password_hash = "{passwords.hash_password(secret)}"')
