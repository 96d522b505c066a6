"""The commands that load a file: `bursa admin DIR import` and `bursa admin DIR send`."""

import contextlib
import datetime as dt
from collections.abc import Collection
from enum import StrEnum
from typing import Annotated

import typer

from bursa_cli.admin.calls import admin_client, get_status
from bursa_cli.shared.arguments import date_option
from bursa_cli.shared.terminal import print_escaped, print_note, some_of

app = typer.Typer()


class DecimalMark(StrEnum):
    """The choices of `--decimal`."""

    POINT = "point"
    COMMA = "comma"


class DateOrder(StrEnum):
    """The choices of `--dates`."""

    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


Decimals = Annotated[
    DecimalMark | None, typer.Option(help="The decimal mark, if the numbers are ambiguous.")
]
Sheet = Annotated[str | None, typer.Option(help="The sheet to read, if the workbook has several.")]


@app.command("import")
def import_file(
    context: typer.Context,
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A CSV, .xlsx or XML file, or - for standard input."),
    ],
    root: Annotated[
        str | None,
        typer.Option(
            "--root",
            metavar="ROOT",
            help="The product that the prices are for, such as TEL. Required for CSV and .xlsx.",
        ),
    ] = None,
    date: Annotated[
        dt.date | None,
        date_option(
            "--date",
            "The date of the prices, if the file has no dates. Spot trades default to today.",
        ),
    ] = None,
    decimal: Decimals = None,
    dates: Annotated[
        DateOrder | None,
        typer.Option(help="The order of day, month and year, if the dates are ambiguous."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="ROLE=NAME",
            help="Say what a column holds, as in close=Settle or close=3. ROLE is date, close, "
            "price, quantity, symbol or market. Can be repeated.",
        ),
    ] = None,
    symbol: Annotated[
        str | None,
        typer.Option(help="The product's symbol in the file, if it differs from --root."),
    ] = None,
    market: Annotated[
        str | None,
        typer.Option(
            help="Read only the rows with this value in the market column. Default: REGS."
        ),
    ] = None,
    sheet: Sheet = None,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="Show what would be loaded and settled, but change nothing."
        ),
    ] = False,
) -> None:
    """Load closes, spot trades or exchange rates from a file.

    For closing prices, a CSV or .xlsx file needs the columns date and close. For spot trades it
    needs price and quantity, and may have a date. An XML file must hold the National Bank of
    Romania's rates.

    The file is loaded completely or not at all, and loading it again changes nothing. An import can
    settle expired series, so try it with --dry-run first.
    """
    import json

    from bursa_cli.admin.import_preview import ImportPreview
    from bursa_server.errors import InputError
    from bursa_server.imports.columns import ROLES
    from bursa_server.imports.files import MAX_BYTES, read_inputs
    from bursa_server.imports.model import ImportOptions
    from bursa_server.imports.summary import describe_inputs
    from bursa_server.reading import textfile
    from bursa_server.reading.lines import MAX_ACTION_BYTES
    from bursa_server.runtime.clock import parse_time

    admin, name = admin_client(context), textfile.name_of(file)
    final_sources = {row["root"]: row["final"] for row in admin.get("products")}
    status = get_status(context)
    options = ImportOptions(
        final_sources,
        today=dt.date.fromisoformat(status["date"]),
        root=root,
        date=date,
        decimal=decimal,
        dates=dates,
        columns=parse_column_options(columns or [], ROLES),
        symbol=symbol,
        market=market,
        sheet=sheet,
        currency=status["currency"],
        timezone=status["timezone"],
    )
    inputs = read_inputs(textfile.read_bytes(file, MAX_BYTES), name, options)
    line = json.dumps(inputs.action(), default=str, separators=(",", ":"))
    if len(line) > MAX_ACTION_BYTES:
        limit = f"{MAX_ACTION_BYTES >> 20} MiB"
        raise InputError(
            f"{name}: more than the {limit} that one import can hold: split the file by date"
        )
    summary = list(describe_inputs(inputs, options, lambda root: admin.get(f"inputs/{root}")))
    preview = ImportPreview(context.obj, line)
    if not dry_run:
        admin.send_text(line)
    summary += preview.describe(parse_time(status["time"], options.timezone) if dry_run else None)
    for text in summary:
        print_escaped(text)
    print_escaped("Dry run: nothing was loaded." if dry_run else "Loaded.")


def parse_column_options(columns: list[str], known: Collection[str]) -> dict[str, str]:
    """Returns the column that each `--column ROLE=NAME` names, by role."""
    picked = {}
    for column in columns:
        role, _, name = (part.strip() for part in column.partition("="))
        if role.lower() not in known or not name:
            roles = ", ".join(known)
            raise typer.BadParameter(f"write --column as ROLE=NAME, where ROLE is one of {roles}")
        picked[role.lower()] = name
    return picked


@app.command()
def send(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A JSON Lines file, or - for standard input.")
    ],
) -> None:
    """Apply a file of operator actions.

    Each line is a JSON object, such as {"do": "halt", "symbol": "TEL08JUN"}. The format is that of
    a script, without `at`. A line with a `key` is applied only once, however often it is sent.

    If any line is malformed, nothing is applied. If the market refuses a line, the lines before it
    stay applied, and the rest are not tried.
    """
    from bursa_client.admin import AdminError
    from bursa_server.reading import textfile

    try:
        text = _read_actions(file)
        counts = admin_client(context).send_text(text)
    except AdminError as error:
        if not error.line:
            raise
        before = f"lines applied before it: {error.applied}"
        raise AdminError(f"{textfile.name_of(file)}:{error.line}: {error} ({before})") from None
    print(f"Applied {counts['applied']}; skipped {counts['skipped']} whose key was already used.")
    users = admin_client(context).get("users") if '"accounts"' in text else []
    if names := [row["user"] for row in users if row.get("has_password") is False]:
        print_note(f"these users have no password, and cannot log in: {some_of(names)}")


def _read_actions(file: str) -> str:
    """Reads a file of actions, and checks its size.

    The limit applies to the UTF-8 that is sent. The file itself may be larger, for example in
    UTF-16.
    """
    from bursa_client.admin import MAX_BODY_BYTES
    from bursa_server.reading import textfile

    with contextlib.suppress(textfile.TooLargeError):
        text = textfile.read_text(file, 5 * MAX_BODY_BYTES)
        if len(text.encode()) <= MAX_BODY_BYTES:
            return text
    raise textfile.TooLargeError(textfile.name_of(file), MAX_BODY_BYTES)
