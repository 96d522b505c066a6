"""`bursa export`, which writes the audit trail as CSV. See exports.md#exports."""

import datetime as dt
import sys
from enum import StrEnum
from itertools import chain, islice
from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.shared.arguments import Directory, date_option, date_range
from bursa_cli.shared.terminal import print_note


class ExportChoice(StrEnum):
    TRADES = "trades"
    ORDERS = "orders"
    ACTIONS = "actions"
    STATEMENTS = "statements"
    TOTALS = "totals"
    FUNDING = "funding"
    LIQUIDATIONS = "liquidations"
    SETTLEMENTS = "settlements"
    CANDLES = "candles"
    RANKING = "ranking"


def export(
    directory: Directory,
    what: Annotated[
        ExportChoice, typer.Argument(metavar="WHAT", help=f"One of: {', '.join(ExportChoice)}.")
    ],
    date: Annotated[
        dt.date | None, date_option("--date", "Export only this trading day (YYYY-MM-DD).")
    ] = None,
    first: Annotated[
        dt.date | None, date_option("--from", "The first trading day to export.")
    ] = None,
    last: Annotated[dt.date | None, date_option("--to", "The last trading day to export.")] = None,
    symbol: Annotated[
        str | None, typer.Option(help="Keep only the rows of this series or spread.")
    ] = None,
    account: Annotated[str | None, typer.Option(help="Keep only the rows of this account.")] = None,
    user: Annotated[str | None, typer.Option(help="Keep only the rows of this user.")] = None,
    order: Annotated[
        int | None, typer.Option(metavar="ID", help="Keep only the rows of this order.")
    ] = None,
    every: Annotated[
        str | None,
        typer.Option(
            metavar="LENGTH", help="The length of a candle, such as 5m. The default is 1d."
        ),
    ] = None,
    round: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="The round to rank. The default is the latest."),
    ] = None,
    archives: Annotated[
        list[Path] | None,
        typer.Option(
            "--archive", metavar="DIR", help="Also read the files that `bursa archive` moved here."
        ),
    ] = None,
    excel: Annotated[
        bool,
        typer.Option(
            "--excel", help="Write for Excel, so that it keeps accents and leading zeros."
        ),
    ] = False,
    decimal_comma: Annotated[
        bool,
        typer.Option("--decimal-comma", help="Like --excel, but write 39,6 instead of 39.6."),
    ] = False,
) -> None:
    """Write part of the audit trail as CSV.

    The rows are rebuilt from the journal and go to standard output. The server may be running or
    stopped. Without a date, every trading day is exported.
    """
    from bursa_server.errors import InputError
    from bursa_server.export.history import DayRange, JournalHistory
    from bursa_server.export.tables import find_table
    from bursa_server.runtime.clock import format_time
    from bursa_server.settlement.cells import PLAIN, ExcelCsv

    if date and (first or last):
        raise typer.BadParameter("give --date, or else --from and --to")
    first, last = date or first, date or last
    days = DayRange(*date_range(first, last))
    export_table = find_table(what, every, round)
    if what is ExportChoice.RANKING:
        if first and not date:
            raise typer.BadParameter(
                "a ranking begins with its round: give --round, and not --from"
            )
        # A ranking is as of the end of the last day, and needs everything before it.
        days, first = DayRange(last=days.last), None
    history = JournalHistory(
        directory, days, archives or (), from_last_statements=what is ExportChoice.STATEMENTS
    )
    filters = {"symbol": symbol, "account": account, "user": user, "order": order}
    rows = export_table.select_rows(
        history, {name: value for name, value in filters.items() if value is not None}
    )
    first_rows = list(islice(rows, 1))
    if not first_rows:
        _check_names(
            directory, archives or [], {"symbol": symbol, "account": account, "user": user}
        )
    csv_format = ExcelCsv(decimal_comma) if excel or decimal_comma else PLAIN
    # The output is always UTF-8, whatever the terminal's encoding is.
    out = sys.stdout.buffer
    out.write(csv_format.header(export_table.columns).encode())
    out.writelines(csv_format.line(row).encode() for row in chain(first_rows, rows))
    out.flush()
    if history.missing_before:
        problem = (
            f"the journal of {directory} begins at "
            f"{format_time(history.missing_before, history.timezone)[:19]}, "
            "and nothing before that is in this export: give the rest with --archive"
        )
        if first or last:
            raise InputError(problem)
        print_note(problem)
    elif first and history.is_from_start and history.first_day and days.first < history.first_day:
        print_note(f"the journal begins on {history.first_day}, the exchange's first trading day")
    if first and days.first > (latest := history.replica.market.day):
        print_note(f"the journal ends on {latest}")


def _check_names(directory: Path, archives: list[Path], filters: dict[str, str | None]) -> None:
    """Refuses a filter's name that never existed, because an empty export would hide the typo."""
    from difflib import get_close_matches

    from bursa_server.errors import InputError
    from bursa_server.export.history import known_names

    for kind, name in filters.items():
        if name is not None and name not in (known := known_names(directory, archives, kind, name)):
            close = get_close_matches(name[:80], known, n=1)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise InputError(f"--{kind}: the journal has no {kind} {name[:80]!r}{hint}")
