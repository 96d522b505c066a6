"""`bursa admin DIR import` and `bursa admin DIR send`."""

import contextlib
import datetime as dt
from enum import StrEnum
from typing import Annotated

import typer

from bursa_cli.admin.calls import server, status_of
from bursa_cli.shared.terminal import say

app = typer.Typer()


class Mark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class Order(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


@app.command("import")
def import_file(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="CSV, .xlsx or XML, or - for standard input.")
    ],
    root: Annotated[
        str | None,
        typer.Option("--root", metavar="ROOT", help="Whose prices they are. A CSV file needs it."),
    ] = None,
    date: Annotated[
        dt.datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"],
            metavar="DATE",
            help="The day of a file without dates. For spot trades the default is today.",
        ),
    ] = None,
    decimal: Annotated[
        Mark | None, typer.Option(help="The decimal mark, where the file leaves it open.")
    ] = None,
    dates: Annotated[
        Order | None, typer.Option(help="The order within dates, where the file leaves it open.")
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="ROLE=NAME",
            help="Which column is the date, close, price, quantity, symbol or market.",
        ),
    ] = None,
    symbol: Annotated[str | None, typer.Option(help="The file's name for the root.")] = None,
    market: Annotated[str | None, typer.Option(help="Whose rows count. Default: REGS.")] = None,
    sheet: Annotated[str | None, typer.Option(help="Which sheet of a workbook.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what it would load and settle, and load nothing.")
    ] = False,
) -> None:
    """Load closes, spot trades or exchange rates from a file.

    A CSV file has the columns date and close, or price and quantity with an optional date.
    An XML file is the National Bank of Romania's. All of it is loaded or none, and loading it
    again changes nothing.
    """
    import json

    from bursa_cli.admin.rehearsal import Rehearsal
    from bursa_server.errors import InputError
    from bursa_server.imports.files import MAX_BYTES, read_inputs
    from bursa_server.imports.model import ImportOptions
    from bursa_server.imports.summary import describe
    from bursa_server.reading import textfile
    from bursa_server.reading.lines import MAX_ACTION_BYTES
    from bursa_server.runtime.clock import parse_time

    admin, name = server(context), textfile.name_of(file)
    finals = {row["root"]: row["final"] for row in admin.get("products")}
    status = status_of(context)
    today, day = dt.date.fromisoformat(status["date"]), date.date() if date else None
    choices = (root, day, decimal, dates, _picked(columns or []), symbol, market, sheet)
    options = ImportOptions(finals, today, *choices, status["currency"], status["timezone"])
    inputs = read_inputs(textfile.read_bytes(file, MAX_BYTES), name, options)
    line = json.dumps(inputs.action(), default=str, separators=(",", ":"))
    if len(line) > MAX_ACTION_BYTES:
        limit = f"{MAX_ACTION_BYTES >> 20} MiB"
        raise InputError(f"{name}: more than the {limit} that one action holds: split it by date")
    summary = list(describe(inputs, options, lambda root: admin.get(f"inputs/{root}")))
    rehearsal = Rehearsal(context.obj, line)
    if not dry_run:
        admin.send_text(line)
    summary += rehearsal.tell(parse_time(status["time"], options.timezone) if dry_run else None)
    for text in summary:
        say(text)
    say("Dry run: nothing was loaded." if dry_run else "Loaded.")


def _picked(columns: list[str]) -> dict[str, str]:
    from bursa_server.imports.columns import ROLES

    picked = {}
    for column in columns:
        role, _, name = (part.strip() for part in column.partition("="))
        if role.lower() not in ROLES or not name:
            roles = ", ".join(ROLES)
            raise typer.BadParameter(f"write --column as close=NAME; the roles are {roles}")
        picked[role.lower()] = name
    return picked


@app.command()
def send(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="JSON Lines, or - for standard input.")
    ],
) -> None:
    """Apply a file of operator lines.

    They are a script's lines without `at`. A line with a `key` is applied once, however often
    it is sent. A malformed line stops the whole file; one that the market refuses stops it there.
    """
    from bursa_client.admin import AdminError
    from bursa_server.reading import textfile

    try:
        counts = server(context).send_text(_read_actions(file))
    except AdminError as error:
        if not error.line:
            raise
        before = f"lines applied before it: {error.applied}"
        raise AdminError(f"{textfile.name_of(file)}:{error.line}: {error} ({before})") from None
    print(f"Applied {counts['applied']}; skipped {counts['skipped']} whose key was already used.")


def _read_actions(file: str) -> str:
    """The limit is on what is sent, which is UTF-8. As it is saved, the file may be larger."""
    from bursa_client.admin import MAX_BODY_BYTES
    from bursa_server.reading import textfile

    with contextlib.suppress(textfile.TooLargeError):
        text = textfile.read_text(file, 5 * MAX_BODY_BYTES)
        if len(text.encode()) <= MAX_BODY_BYTES:
            return text
    raise textfile.TooLargeError(textfile.name_of(file), MAX_BODY_BYTES)
