"""Reports as `bursa trade` prints them."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any, Final
from zoneinfo import ZoneInfo

from msgspec import structs

from bursa_cli.shared.terminal import print_columns, say, visible
from bursa_protocol import Balance, Filled, OpenOrder, Position, Report
from bursa_protocol.message import to_datetime
from bursa_protocol.names import name_of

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
}
_NOT_IN_TABLES: Final = ("user", "ref", "multiplier")
_NUMBERS: Final = {
    field.name.removesuffix("_units")
    for kind in (OpenOrder, Filled, Position, Balance)
    for field in structs.fields(kind)
    if field.type in (int, int | None) and field.name != "time"
}


def fields(report: Report, timezone: str) -> Row:
    """Counts stay integers; prices, money, dates and codes become text."""
    names = (field.removesuffix("_units") for field in report.__struct_fields__)
    row = {name: _plain(getattr(report, name)) for name in names}
    return row | {"time": _local(report.time, timezone).isoformat()}


def events(reports: Iterable[Report], timezone: str) -> list[Row]:
    named = ({"event": name_of(type(each)).lower()} | fields(each, timezone) for each in reports)
    return [row for row in named if row["event"] in (*_SENTENCES, "rejected", "duplicate")]


def print_events(rows: list[Row]) -> None:
    for row in rows:
        # A spread's fill tells both its legs'.
        is_leg = row["event"] == "filled" and row["spread"]
        if row["event"] in _SENTENCES and not is_leg:
            price = row.get("price") or row.get("type", "market")
            label = f" [{row['label']}]" if row.get("label") else ""
            say(_SENTENCES[row["event"]].format_map(row | {"price": price}) + label)


def print_table(reports: Sequence[Report], if_none: str, timezone: str) -> None:
    """Columns with nothing in them are left out."""
    # Any other item's time is only that of the query.
    rows = [
        fields(each, timezone)
        | {"time": str(_local(each.time, timezone).time()) if isinstance(each, Filled) else None}
        for each in reports
    ]
    if not rows:
        say(if_none)
        return
    columns = []
    for name in rows[0]:
        values = [row[name] for row in rows]
        if name not in _NOT_IN_TABLES and not all(map(_is_blank, values)):
            cells = [
                name.upper(),
                *("-" if each in (None, "") else visible(str(each)) for each in values),
            ]
            columns.append((cells, name in _NUMBERS))
    print_columns(columns)


def _local(time: int, timezone: str) -> dt.datetime:
    return to_datetime(time).astimezone(ZoneInfo(timezone)).replace(microsecond=0)


def _is_blank(value: object) -> bool:
    return value is None or value is False or value == ""


def _plain(value: object) -> object:
    return value if value is None or type(value) in (int, bool) else str(value)
