"""Formats reports for `bursa trade`: as sentences, as tables, or as rows for JSON."""

from collections.abc import Iterable, Sequence
from typing import Any, Final
from zoneinfo import ZoneInfo

from bursa_cli.shared.table import print_table
from bursa_cli.shared.terminal import print_escaped
from bursa_protocol import Filled, FundingPayment, Report
from bursa_protocol.message import to_datetime
from bursa_protocol.names import name_of
from bursa_protocol.units import plain_text

Row = dict[str, Any]

_SENTENCES: Final = {
    "accepted": "Order {id} accepted: {side} {qty} {symbol} at {price}, {tif}, account {account}",
    "filled": "Order {order} filled: {side} {qty} at {price}, {left} left",
    "spreadfilled": (
        "Order {order} filled: {side} {qty} at {price} (near {near_price}, far {far_price}), "
        "{left} left"
    ),
    "amended": "Order {order} amended: {qty} at {price}, {left} left",
    "cancelled": "Order {order} cancelled ({cause}): {qty} {symbol} unfilled",
    "suspended": "Order {order} suspended ({cause})",
    "resumed": "Order {order} resumed",
    "triggered": "Order {order} triggered",
    "converted": "Order {order} rests as a limit order: {left} at {price}",
    "busted": "Trade {trade} of order {order} was busted: {side} {qty} at {price}",
    "done": "Orders cancelled: {count}",
    "fundingpayment": "Funding of {account} in {symbol}: {amount}, at a rate of {rate}",
    "liquidation": "Liquidation of {account}: equity {equity}, maintenance margin {maintenance}",
    "insurancepayment": "The insurance fund paid {amount} to {account}",
}
_FORCED_FILL: Final = (
    "Position of {account} reduced ({liquidity}): {side} {qty} {symbol} at {price}, fee {fee}"
)
_NOT_IN_TABLES: Final = ("user", "ref", "multiplier", "exact_cost")


def to_row(report: Report, timezone: str) -> Row:
    """Returns a report's fields. Prices, money, dates and codes become text."""
    names = (field.removesuffix("_units") for field in report.__struct_fields__)
    row = {name: _to_json_value(getattr(report, name)) for name in names}
    time = to_datetime(report.time).astimezone(ZoneInfo(timezone))
    return row | {"time": time.isoformat(timespec="seconds")}


def event_rows(reports: Iterable[Report], timezone: str) -> list[Row]:
    """Returns a row for each report that tells of an event, with the report's kind as `event`."""
    rows = (
        {"event": name_of(report.kind).lower()} | to_row(report, timezone) for report in reports
    )
    return [row for row in rows if row["event"] in (*_SENTENCES, "rejected", "duplicate")]


def print_events(rows: list[Row], with_time: bool = False) -> None:
    """Prints a sentence for each event. A rejection is left to the command's error message."""
    for row in rows:
        # The sentence for a spread's fill already gives the prices of both legs.
        is_leg = row["event"] == "filled" and row["spread"]
        if row["event"] in _SENTENCES and not is_leg:
            price = row.get("price") or row.get("type", "market")
            label = f" [{row['label']}]" if row.get("label") else ""
            is_forced = row["event"] == "filled" and not row["order"]
            sentence = _FORCED_FILL if is_forced else _SENTENCES[row["event"]]
            time = f"{row['time'][11:19]} " if with_time else ""
            print_escaped(time + sentence.format_map(row | {"price": price}) + label)


def print_reports(reports: Sequence[Report], timezone: str) -> None:
    """Prints reports of one kind as a table, without the columns that are blank in every row."""
    rows = [to_row(report, timezone) for report in reports]
    for report, row in zip(reports, rows, strict=True):
        # The time of any other report is just that of the query.
        row["time"] = row["time"][11:19] if isinstance(report, Filled | FundingPayment) else None
    print_table(
        {
            name: [None if row[name] in (None, "") else str(row[name]) for row in rows]
            for name in rows[0]
            if name not in _NOT_IN_TABLES and not all(_is_blank(name, row[name]) for row in rows)
        }
    )


def _is_blank(name: str, value: object) -> bool:
    return value is None or value is False or value == "" or (name, value) == ("stp", "allow")


def _to_json_value(value: object) -> object:
    return value if value is None or type(value) in (int, bool) else plain_text(value)
