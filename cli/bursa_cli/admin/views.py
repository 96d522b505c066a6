"""The commands that show the market, as tables or as JSON."""

import datetime as dt
import json
import shlex
from pathlib import Path
from typing import Annotated, Any, Final

import typer

from bursa_cli.admin.calls import Symbol, admin_client, get_status
from bursa_cli.shared.arguments import AsJson, Closed, date_option
from bursa_cli.shared.table import print_table
from bursa_cli.shared.terminal import print_escaped

Row = dict[str, Any]

# Most exchanges have no use for these columns, so a table leaves out those that are empty.
_OPTIONAL_COLUMNS: Final = (
    "funding_rate", "next_funding", "maintenance", "funding", "liquidation_price", "close_only",
)  # fmt: skip
_MARGIN_KINDS: Final = ("margin_call", "shortfall")

app = typer.Typer()


@app.command()
def status(context: typer.Context, as_json: AsJson = False) -> None:
    """Show the market's time and what needs attention.

    Each problem is listed with the command that fixes it, if there is one. Doubtful trades,
    accounts without a margin check, and pending prices and listings are shown too.
    """
    from bursa_protocol.labels import timezone_label

    view = get_status(context)
    if as_json:
        print(json.dumps(view, indent=2))
        return
    now, step = (view[name][:19].replace("T", " ") for name in ("time", "next_step"))
    zone = timezone_label(view["timezone"])
    print_escaped(f"{now} in {zone}, session {view['session']}. Next scheduled step: {step}.")
    print_escaped(
        f"Series: {view['series']}. Open orders: {view['open_orders']:,}. "
        f"Total trades: {view['trades']:,}."
    )
    # A server of an older release does not send these figures.
    if "insurance_fund" in view:
        _print_money(view)
    if view["attention"] or not view.get("doubtful_trades"):
        print("\nNeeds attention:" if view["attention"] else "Nothing needs attention.")
    for item in view["attention"]:
        print_escaped(f"  {item['subject']} {item['text']}")
        if item["fix"]:
            _print_command(context, item["fix"])
    listed = {item["subject"] for item in view["attention"] if item["kind"] in _MARGIN_KINDS}
    if len(listed) < max(view.get("margin_calls", 0), view.get("short_accounts", 0)):
        print("  More accounts lack margin. To see them all:")
        _print_command(context, ["accounts"])
    if view.get("review"):
        _print_review(context, view)
    # A server of an older release sends neither of these keys.
    pending, planned = view.get("waiting", []), view.get("planned", [])
    if pending or planned:
        print("\nPending:")
    for item in pending:
        held = f"has a {item['kind']} price of {item['price']} on hold"
        print_escaped(
            f"  {item['symbol']} {held if item['is_held'] else item['text']}. To discard it:"
        )
        _print_command(context, item["clear"])
    for item in planned:
        print_escaped(f"  {item['symbol']} will be listed on {item['first_day']}.")


def _print_review(context: typer.Context, view: Row) -> None:
    print("\nTo review:")
    for item in view["review"]:
        print_escaped(f"  {item['text']}")
        if item["fix"]:
            _print_command(context, item["fix"])
    listed = sum(item["kind"].endswith("_trade") for item in view["review"])
    if view["doubtful_trades"] > listed:
        print(f"  These are the latest {listed} of {view['doubtful_trades']:,} such trades today.")


def _print_money(view: Row) -> None:
    from bursa_protocol.labels import currency_label

    label = currency_label(view["currency"])
    print_escaped(
        f"Insurance fund: {view['insurance_fund']} {label}. "
        f"Fee income: {view['fee_income']} {label}."
    )
    if totals := view["liquidations"]:
        print_escaped(
            f"Accounts in liquidation: {totals['in_progress']:,}. Since the server started: "
            f"liquidations {totals['started']:,}, bankruptcies {totals['bankruptcies']:,}, "
            f"paid by the fund {totals['insurance_paid']} {label}."
        )
    for symbol in view["missed_funding"]:
        print_escaped(f"{symbol} paid no funding last time, because the interval had no sample.")
    if view["short_accounts"]:
        print_escaped(
            f"Accounts short of margin: {view['short_accounts']:,}, "
            f"by {view['shortfall']} {label} in total."
        )


def _print_command(context: typer.Context, arguments: list[str]) -> None:
    print_escaped(f"      {shlex.join(['bursa', 'admin', str(context.obj), *arguments])}")


@app.command()
def series(context: typer.Context, as_json: AsJson = False) -> None:
    """Show each series' phase, limits and prices.

    LOW and HIGH are the price limits, which are measured from the REFERENCE price. Positions are
    valued at the MARK price. INDEX is the product's index price. A perpetual future also has its
    FUNDING RATE so far, as a fraction.
    """
    rows = admin_client(context).get("series")
    for row in rows:
        if row.get("next_funding") and not as_json:
            row["last_trading_day"] = "perpetual"
    _show(rows, as_json, "No series is listed.")


@app.command()
def book(
    context: typer.Context,
    symbol: Symbol,
    top: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="N",
            help="How many orders to show on each side. 0 shows all, which briefly "
            "pauses matching.",
        ),
    ] = 20,
    as_json: AsJson = False,
) -> None:
    """Show a series' order book, with each order's owner.

    Bids come first, and each side is in priority order. SHOWN is the displayed quantity, and LEFT
    is the remaining quantity, including the hidden part of an iceberg order. REF identifies the
    order on the feed, and ORDER is the user's own id for it.
    """
    _show(admin_client(context).get(f"book/{symbol}", top=top), as_json, "The book is empty.")


@app.command()
def users(context: typer.Context, as_json: AsJson = False) -> None:
    """Show the users, and who is connected."""
    _show(admin_client(context).get("users"), as_json, "There are no users.")


@app.command()
def activity(context: typer.Context, as_json: AsJson = False) -> None:
    """Show each user's address, request rate and rejections.

    RATE is the requests per second over the last five seconds, and the fastest user comes first.
    The counts begin when the server starts. ORDER TO TRADE is the number of requests for each fill.
    """
    rows = admin_client(context).get("activity")
    rows.sort(key=lambda row: (-row["rate"], -row["requests"]))
    _show(rows, as_json, "No user has logged in to trade since the server started.")


@app.command()
def accounts(context: typer.Context, as_json: AsJson = False) -> None:
    """Show each account's balance, margin and P&L.

    BALANCE is the collateral plus variation margin, funding and insurance payments, less fees.
    OPEN PROFIT is the unrealized P&L since the last mark-to-market, and EQUITY is the sum of the
    two. REQUIREMENT is the initial margin in use, and AVAILABLE is what is left for new orders.
    SHORTFALL is the margin call that a settlement at the mark prices would cause. An account is
    liquidated if its equity falls below its MAINTENANCE margin.
    """
    _show(admin_client(context).get("accounts"), as_json, "There are no accounts.")


@app.command()
def positions(context: typer.Context, closed: Closed = False, as_json: AsJson = False) -> None:
    """Show each account's positions and live orders.

    NET is negative for a short position. BUYS and SELLS are the contracts in live orders. OPEN
    PROFIT is the unrealized P&L since the last mark-to-market. REALIZED and UNREALIZED are
    measured from the AVERAGE entry price, and are before FEES and FUNDING. The LIQUIDATION PRICE
    is an estimate.
    """
    rows = admin_client(context).get("positions", closed=str(closed).lower())
    _show(rows, as_json, "There are no positions or live orders.")


@app.command()
def settlements(
    context: typer.Context,
    date: Annotated[
        dt.date | None,
        date_option(
            "--date", "Show this day's prices from its report file. The server need not be running."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show settlement prices and how each was found.

    Without --date, this shows the current and previous sessions.
    """
    rows = (
        admin_client(context).get("settlements")
        if date is None
        else _read_settlement_report(context.obj, date)
    )
    _show(rows, as_json, "There are no recent settlement prices. Use --date for an earlier day.")


def _read_settlement_report(directory: Path, date: dt.date) -> list[Row]:
    import csv
    import io

    from bursa_server.errors import InputError
    from bursa_server.reading import textfile

    path = directory / "reports" / f"{date}-settlement.csv"
    if not path.exists():
        raise InputError(f"no settlement prices of {date}: the report {path} does not exist")
    try:
        return [
            row | {"volume": int(row["volume"]), "open_interest": int(row["open_interest"])}
            for row in csv.DictReader(io.StringIO(textfile.read_text(path)))
        ]
    except (KeyError, TypeError, ValueError, csv.Error):
        raise InputError(
            f"{path} is not a valid settlement report: it was edited or damaged"
        ) from None


def _show(rows: list[Row], as_json: bool, if_empty: str) -> None:
    if as_json:
        print(json.dumps(rows, indent=2))
    elif rows:
        _print_table(rows)
    else:
        print(if_empty)


def _print_table(rows: list[Row]) -> None:
    columns = {
        name.replace("_", " "): [row[name] for row in rows]
        for name in rows[0]
        if name not in _OPTIONAL_COLUMNS
        or any(row[name] is not None and row[name] is not False for row in rows)
    }
    print_table(columns, keys=2 if list(columns)[1] == "symbol" else 1)
