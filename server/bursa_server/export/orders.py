"""Each order's history: a row for all that happened to it, and for each rejection."""

from collections.abc import Iterator
from typing import Final

from bursa_protocol import reports
from bursa_protocol.names import name_of
from bursa_protocol.requests import BaseRequest, CancelAll, NewOrder, Query
from bursa_server.export.history import DayRecord, JournalHistory
from bursa_server.market.inputs.commands import SubmitRequests
from bursa_server.settlement.cells import Cell, Row, TrustedText, moment

_TERMS: Final = (
    "side", "type", "tif", "qty", "price", "until", "display", "stop", "touch", "post_only",
    "reduce_only", "stp",
)  # fmt: skip
_FIELDS: Final = (
    "symbol", "user", "account", "order", "label", *_TERMS, "left", "trade", "fee", "liquidity",
    "request", "reason", "text", "spread",
)  # fmt: skip
COLUMNS: Final = ("date", "time", "event", *_FIELDS)

_KINDS: Final = (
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
_EVENTS: Final = {kind: TrustedText(name_of(kind).lower()) for kind in _KINDS} | {
    reports.SpreadFilled: TrustedText("spread_filled")
}
_HELD: Final = {kind: [name for name in _FIELDS if hasattr(kind, name)] for kind in _KINDS}
_YES: Final = TrustedText("yes")


def rows(history: JournalHistory) -> Iterator[Row]:
    for passage in history.within(with_reports=True):
        asked, texts = _requests(passage), passage.texts()
        for at, report in enumerate(passage.reports):
            if not isinstance(report, _KINDS):
                continue
            cells: dict[str, Cell] = {name: getattr(report, name) for name in _HELD[type(report)]}
            if "reduce_only" in cells:
                cells["reduce_only"] = _YES if cells["reduce_only"] else None
            cells["spread"] = cells.get("spread") or None
            if isinstance(report, reports.SpreadFilled):
                # The legs' rows have it, and a sum of the column must not count it twice.
                del cells["fee"]
            cells["request"] = getattr(report, "id", 0) or None
            cells.setdefault("reason", getattr(report, "cause", None))
            if isinstance(report, reports.Accepted | reports.Rejected):
                request = asked.get((report.user, report.symbol, report.id))
                if isinstance(request, Query):
                    continue
                cells = _terms(request) | cells | {"text": texts.get(at)}
            time, event = moment(report.time, history.timezone), _EVENTS[type(report)]
            yield (passage.date, time, event, *map(cells.get, _FIELDS))


def _requests(passage: DayRecord) -> dict[tuple[str, str, int], BaseRequest]:
    """Of two with one id, the second was a duplicate."""
    return {
        (command.user, request.symbol, request.id): request
        for command in reversed(passage.commands)
        if type(command) is SubmitRequests
        for request in reversed(command.requests)
    }


def _terms(request: BaseRequest | None) -> dict[str, Cell]:
    """What was asked for, since an answer does not repeat all of it."""
    if request is None or isinstance(request, CancelAll):
        return {}
    terms: dict[str, Cell] = {}
    for name in _TERMS:
        value = getattr(request, name, None)
        terms[name] = (_YES if value else None) if isinstance(value, bool) else value
    terms["order"] = (
        request.id if isinstance(request, NewOrder) else getattr(request, "order", None)
    )
    return terms
