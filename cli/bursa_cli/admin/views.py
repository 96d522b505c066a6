"""The market as tables, or as JSON."""

import datetime as dt
import json
import shlex
from pathlib import Path
from typing import Annotated, Any, Final

import typer

from bursa_cli.admin.calls import Symbol, server, status_of
from bursa_cli.shared.arguments import AsJson
from bursa_cli.shared.terminal import print_columns, say, visible

Row = dict[str, Any]

_NUMBERS: Final = {
    *("reference", "low", "high", "bid", "ask", "last", "price", "volume", "open_interest"),
    *("open_orders", "collateral", "balance", "requirement", "net", "buys", "sells"),
    *("shown", "left", "ref", "order", "open_profit", "max_position"),
}

app = typer.Typer()


@app.command()
def status(context: typer.Context, as_json: AsJson = False) -> None:
    """Show the time, what needs a person, and prices that wait."""
    from bursa_protocol.labels import timezone_label

    found = status_of(context)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    now, step = (found[name][:19].replace("T", " ") for name in ("time", "next_step"))
    place = timezone_label(found["timezone"])
    say(f"{now} in {place}, session {found['session']}. Next scheduled step: {step}.")
    say(
        f"Series: {found['series']}. Open orders: {found['open_orders']:,}. "
        f"Trades in all: {found['trades']:,}."
    )
    print("\nNeeds a person:" if found["attention"] else "Nothing needs a person.")
    for item in found["attention"]:
        say(f"  {item['subject']} {item['text']}")
        if item["fix"]:
            _suggest(context, item["fix"])
    # A server of an older release sends neither.
    waiting, planned = found.get("waiting", []), found.get("planned", [])
    if waiting or planned:
        print("\nWaits for later:")
    for item in waiting:
        held = f"has a {item['kind']} price of {item['price']} on hold"
        say(f"  {item['symbol']} {held if item['is_held'] else item['text']}. To drop it:")
        _suggest(context, item["clear"])
    for item in planned:
        say(f"  {item['symbol']} will be listed on {item['first_day']}.")


def _suggest(context: typer.Context, arguments: list[str]) -> None:
    say(f"      {shlex.join(['bursa', 'admin', str(context.obj), *arguments])}")


@app.command()
def series(context: typer.Context, as_json: AsJson = False) -> None:
    """Show each series' phase, limits and prices."""
    _show(server(context).get("series"), as_json, "No series is listed.")


@app.command()
def book(
    context: typer.Context,
    symbol: Symbol,
    top: Annotated[
        int, typer.Option(min=0, metavar="N", help="Orders a side; 0 for all of them.")
    ] = 20,
    as_json: AsJson = False,
) -> None:
    """Show a series' orders by priority, with their owners."""
    _show(server(context).get(f"book/{symbol}", top=top), as_json, "The book is empty.")


@app.command()
def users(context: typer.Context, as_json: AsJson = False) -> None:
    """Show the users, and who is connected."""
    _show(server(context).get("users"), as_json, "There are no users.")


@app.command()
def accounts(context: typer.Context, as_json: AsJson = False) -> None:
    """Show each account's balance, margin and open profit."""
    _show(server(context).get("accounts"), as_json, "There are no accounts.")


@app.command()
def positions(context: typer.Context, as_json: AsJson = False) -> None:
    """Show positions, their open profit, and the contracts in live orders."""
    _show(server(context).get("positions"), as_json, "There are no positions or live orders.")


@app.command()
def settlements(
    context: typer.Context,
    date: Annotated[
        dt.datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"], metavar="DATE", help="Any day, from its report; needs no server."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show settlement prices, and the basis of each."""
    rows = server(context).get("settlements") if date is None else _report(context.obj, date.date())
    _show(rows, as_json, "No price has been settled lately; --date shows an earlier day.")


def _report(directory: Path, date: dt.date) -> list[Row]:
    import csv
    import io

    from bursa_server.errors import InputError
    from bursa_server.reading import textfile

    path = directory / "reports" / f"{date}-settlement.csv"
    if not path.exists():
        raise InputError(f"no settlement prices of {date}: there is no {path}")
    try:
        return [
            row | {"volume": int(row["volume"]), "open_interest": int(row["open_interest"])}
            for row in csv.DictReader(io.StringIO(textfile.read_text(path)))
        ]
    except (KeyError, TypeError, ValueError, csv.Error):
        raise InputError(f"{path} is not as the server wrote it") from None


def _show(rows: list[Row], as_json: bool, if_empty: str) -> None:
    if as_json:
        print(json.dumps(rows, indent=2))
    elif rows:
        _print_table(rows)
    else:
        print(if_empty)


def _print_table(rows: list[Row]) -> None:
    columns = []
    for name in rows[0]:
        cells = [name.replace("_", " ").upper(), *(_cell(row[name]) for row in rows)]
        columns.append((cells, name in _NUMBERS))
    print_columns(columns)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    return "-" if value is None else visible(str(value))
