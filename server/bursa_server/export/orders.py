"""The `orders` table: a row for each event in an order's life, and for each rejected request."""

from collections.abc import Iterator
from typing import Final

from bursa_protocol import Report, reports
from bursa_protocol.names import name_of
from bursa_protocol.order_terms import ORDER_TERMS, TermKind
from bursa_protocol.requests import BaseRequest, CancelAll, NewOrder, Query
from bursa_server.export.history import DayRecord, JournalHistory
from bursa_server.market.inputs.commands import SubmitRequests
from bursa_server.settlement.cells import Cell, Row, TrustedText, time_cell

# The columns that have been released, which must keep their order.
_RELEASED_FIELDS: Final = (
    "symbol", "user", "account", "order", "label", "side", "type", "tif", "qty", "price", "until",
    "display", "stop", "touch", "post_only", "reduce_only", "stp", "left", "trade", "fee",
    "liquidity", "request", "reason", "text", "spread",
)  # fmt: skip
# Any other order term becomes a further column at the end.
_FIELDS: Final = (
    *_RELEASED_FIELDS,
    *(term.name for term in ORDER_TERMS if term.name not in _RELEASED_FIELDS),
)
COLUMNS: Final = ("date", "time", "event", *_FIELDS)

_BASIC_FIELDS: Final = ("side", "qty", "price")
_FLAGS: Final = tuple(term.name for term in ORDER_TERMS if term.kind is TermKind.FLAG)
_REPORT_TYPES: Final = (
    reports.Accepted,
    reports.Rejected,
    reports.Filled,
    reports.Cancelled,
    reports.Amended,
    reports.Suspended,
    reports.Resumed,
    reports.Triggered,
    reports.Converted,
    reports.Busted,
    reports.SpreadFilled,
)
_EVENT_NAMES: Final = {kind: TrustedText(name_of(kind).lower()) for kind in _REPORT_TYPES} | {
    reports.SpreadFilled: TrustedText("spread_filled")
}
# The columns for which each type of report has an attribute.
_REPORT_FIELDS: Final[dict[type, list[str]]] = {
    kind: [name for name in _FIELDS if hasattr(kind, name)] for kind in _REPORT_TYPES
}
_YES: Final = TrustedText("yes")


def rows(history: JournalHistory) -> Iterator[Row]:
    """Yields a row for each order event and each rejected request, except queries."""
    for record in history.records_in_range(with_reports=True):
        requests, texts = _index_requests(record), record.rejection_texts()
        for index, report in enumerate(record.reports):
            if not isinstance(report, _REPORT_TYPES):
                continue
            cells = _report_cells(report)
            if isinstance(report, reports.Accepted | reports.Rejected):
                request = requests.get((report.user, report.symbol, report.id))
                if isinstance(request, Query):
                    continue
                cells = _request_cells(request) | cells | {"text": texts.get(index)}
            for flag in _FLAGS:
                cells[flag] = _YES if cells.get(flag) else None
            time, event = time_cell(report.time, history.timezone), _EVENT_NAMES[report.kind]
            yield (record.date, time, event, *map(cells.get, _FIELDS))


def _index_requests(record: DayRecord) -> dict[tuple[str, str, int], BaseRequest]:
    """Returns a record's requests by user, symbol and id.

    If two have the same key, the first is kept, because the second was answered as a duplicate.
    """
    return {
        (command.user, request.symbol, request.id): request
        for command in reversed(record.commands)
        if type(command) is SubmitRequests
        for request in reversed(command.requests)
    }


def _report_cells(report: Report) -> dict[str, Cell]:
    cells: dict[str, Cell] = {name: getattr(report, name) for name in _REPORT_FIELDS[report.kind]}
    cells["spread"] = cells.get("spread") or None
    if isinstance(report, reports.SpreadFilled):
        # The rows of the two legs have the fee, and a sum of the column must not count it twice.
        del cells["fee"]
    cells["request"] = getattr(report, "id", 0) or None
    cells.setdefault("reason", getattr(report, "cause", None))
    return cells


def _request_cells(request: BaseRequest | None) -> dict[str, Cell]:
    """Returns the values in a request, because the report that answers it does not repeat all."""
    if request is None or isinstance(request, CancelAll):
        return {}
    cells: dict[str, Cell] = {name: getattr(request, name, None) for name in _BASIC_FIELDS}
    for term in ORDER_TERMS:
        value = getattr(request, term.field, None)
        is_price = term.kind is TermKind.PRICE
        cells[term.name] = (
            request.scale.from_units(value) if is_price and value is not None else value
        )
    cells["order"] = (
        request.id if isinstance(request, NewOrder) else getattr(request, "order", None)
    )
    return cells
