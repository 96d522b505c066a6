"""Registers the commands of `bursa`, and turns expected errors into one-line messages."""

import copy
import os
import sys
from typing import Annotated

import typer

from bursa_cli.admin.group import app as admin_app
from bursa_cli.bridges.fix import fix
from bursa_cli.bridges.rest import rest
from bursa_cli.bridges.web import web
from bursa_cli.feed import commands as feed
from bursa_cli.shared.build import UNIX_MODULES, describe_build, require_server_platform
from bursa_cli.tools import bench, demo, load, replay, script, strategy
from bursa_cli.trade.commands import app as trade_app
from bursa_cli.venue import changes, export, serving, storage, traders
from bursa_cli.watch.commands import watch

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(demo.demo)
app.command()(strategy.backtest)
app.command()(strategy.run)
app.command()(serving.init)
app.command()(serving.serve)
app.command(hidden=True)(traders.traders)
app.command()(changes.changes)
app.add_typer(admin_app, name="admin")
app.add_typer(trade_app, name="trade")
app.command()(fix)
app.command()(rest)
app.command()(web)
app.command()(watch)
app.command()(feed.settlements)
app.command()(feed.record)
app.command()(feed.play)
app.command()(feed.pcap)
app.command()(feed.feed_kit)
app.command()(serving.password)
app.command()(export.export)
app.command()(storage.verify)
app.command()(storage.archive)
app.command()(serving.migrate)
app.command()(script.script)
app.command()(replay.replay)
app.command()(load.load)
app.command()(bench.bench)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(describe_build())
        raise typer.Exit


@app.callback()
def _bursa(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            help="Show the version, and whether this build is compiled.",
        ),
    ] = False,
) -> None:
    """Bursa is a futures exchange. If you are new to it, try `bursa demo` first."""


def main() -> None:
    """Runs the command line. Only an unexpected error, which is a bug, shows a traceback."""
    try:
        _app_for(sys.argv[1] if sys.argv[1:] else "")(prog_name="bursa")
    except BrokenPipeError:
        # The reader of the pipe, such as `head`, has closed it. Output is redirected so that Python
        # does not report the same error again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except MemoryError:
        sys.exit("bursa: out of memory")
    except Exception as error:
        from bursa_server.reading.quoting import shortened

        if isinstance(error, ImportError) and error.name in UNIX_MODULES:
            require_server_platform()
        if not _is_expected(error):
            raise
        sys.exit(f"bursa: {shortened(str(error))}")


def _app_for(name: str) -> typer.Typer:
    """Returns an app that has only the named command, or the whole app if there is no such command.

    Typer builds the options of every command that it is given, which takes time.
    """
    narrow = copy.copy(app)
    narrow.registered_groups = [each for each in app.registered_groups if each.name == name]
    narrow.registered_commands = [
        each for each in app.registered_commands if each.callback and each.callback.__name__ == name
    ]
    return narrow if narrow.registered_groups or narrow.registered_commands else app


def _is_expected(error: Exception) -> bool:
    from bursa_client import BursaClientError
    from bursa_protocol import ProtocolError
    from bursa_server.errors import BursaError

    return isinstance(error, BursaError | BursaClientError | ProtocolError | OSError)
