"""`bursa export`."""

import datetime as dt
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from bursa_cli.shared.arguments import Directory


class What(StrEnum):
    TRADES = "trades"
    ORDERS = "orders"
    ACTIONS = "actions"
    STATEMENTS = "statements"
    SETTLEMENTS = "settlements"
    CANDLES = "candles"


def _day(flag: str, text: str) -> Any:
    return typer.Option(flag, formats=["%Y-%m-%d"], metavar="DATE", help=text)


def export(
    directory: Directory,
    what: Annotated[What, typer.Argument(metavar="WHAT", help=f"{', '.join(What)}.")],
    date: Annotated[dt.datetime | None, _day("--date", "One trading day.")] = None,
    first: Annotated[dt.datetime | None, _day("--from", "The first trading day.")] = None,
    last: Annotated[dt.datetime | None, _day("--to", "The last trading day.")] = None,
    symbol: Annotated[str | None, typer.Option(help="Only this series'.")] = None,
    account: Annotated[str | None, typer.Option(help="Only this account's.")] = None,
    user: Annotated[str | None, typer.Option(help="Only this user's.")] = None,
    order: Annotated[int | None, typer.Option(metavar="ID", help="Only this order's.")] = None,
    every: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Of a candle, as 5m. Default: 1d.")
    ] = None,
    archives: Annotated[
        list[Path] | None,
        typer.Option("--archive", metavar="DIR", help="Also read what `bursa archive` put there."),
    ] = None,
    excel: Annotated[
        bool, typer.Option("--excel", help="So that Excel keeps accents and leading zeros.")
    ] = False,
    decimal_comma: Annotated[
        bool,
        typer.Option("--decimal-comma", help="As --excel, for one that writes 39,6 and not 39.6."),
    ] = False,
) -> None:
    """Write the audit trail as CSV, from the journal. The server may be running or not."""
    from bursa_server.errors import InputError
    from bursa_server.export.history import DayRange, JournalHistory
    from bursa_server.export.tables import table
    from bursa_server.runtime.clock import format_time
    from bursa_server.settlement.cells import PLAIN, Excel

    if date and (first or last):
        raise typer.BadParameter("give --date, or else --from and --to")
    first, last = date or first, date or last
    days = DayRange((first or dt.datetime.min).date(), (last or dt.datetime.max).date())
    if days.first > days.last:
        raise typer.BadParameter(f"--from {days.first} is after --to {days.last}")
    chosen = table(what, every)
    history = JournalHistory(directory, days, archives or (), lead_in=what is What.STATEMENTS)
    filters = {"symbol": symbol, "account": account, "user": user, "order": order}
    rows = chosen.choose(history, {k: value for k, value in filters.items() if value is not None})
    form = Excel(decimal_comma) if excel or decimal_comma else PLAIN
    # UTF-8, whatever the terminal's encoding is.
    out = sys.stdout.buffer
    out.write(form.header(chosen.columns).encode())
    out.writelines(form.line(row).encode() for row in rows)
    out.flush()
    if history.missing_before:
        problem = (
            f"the journal of {directory} begins at "
            f"{format_time(history.missing_before, history.timezone)[:19]}, "
            "and nothing before that is in this export: give the rest with --archive"
        )
        if first or last:
            raise InputError(problem)
        _note(problem)
    elif first and history.is_from_start and history.first_day and days.first < history.first_day:
        _note(f"the journal begins on {history.first_day}, the exchange's first trading day")
    if first and days.first > (latest := history.replica.market.day):
        _note(f"the journal ends on {latest}")


def _note(text: str) -> None:
    print(f"bursa: {text}", file=sys.stderr)
