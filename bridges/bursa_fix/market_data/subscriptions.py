"""One client's market data subscriptions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Final

from bursa_fix.market_data import entries
from bursa_fix.market_data.entries import Books
from bursa_fix.wire.dictionary import MsgType
from bursa_fix.wire.message import FixMessage, body, describe_tag
from bursa_fix.wire.values import printable

# The most books that a client may follow. A book counts once for each subscription to it.
MAX_SUBSCRIBED: Final = 200
_MAX_ENTRIES_PER_MESSAGE: Final = 200

# SubscriptionRequestType.
_SNAPSHOT, _SUBSCRIBE, _UNSUBSCRIBE = "0", "1", "2"
# MDReqRejReason.
_UNKNOWN_SYMBOL, _DUPLICATE, INSUFFICIENT_BANDWIDTH, _UNSUPPORTED_REQUEST_TYPE = 0, 1, 2, 4
_UNSUPPORTED_UPDATE_TYPE, _UNSUPPORTED_AGGREGATION, _UNSUPPORTED_ENTRY_TYPE = 6, 7, 8


@dataclass
class _FixSubscription:
    types: frozenset[str]
    depth: int
    is_incremental: bool
    # The view of each series that the client last received.
    views: dict[str, entries.BookView]


class FixSubscriptions:
    """Answers a client's MarketDataRequests, and sends it the changes that it subscribed to."""

    def __init__(self, send: Callable[[str, str], None]) -> None:
        self._send = send
        self._by_id: dict[str, _FixSubscription] = {}

    def __len__(self) -> int:
        return len(self._by_id)

    def handle_request(self, request: FixMessage, books: Books | None) -> None:
        """Answers a MarketDataRequest. `books` is None while the feed is lost or stale."""
        fields = request.fields
        id, request_type = fields["MDReqID"], fields["SubscriptionRequestType"]
        if request_type == _UNSUBSCRIBE:
            if self._by_id.pop(id, None) is None:
                self._reject(id, None, "there is no such subscription")
        elif books is None:
            self._reject(id, None, "the bridge does not have the exchange's feed at present")
        elif problem := self._check_request(request, books):
            self._reject(id, *problem)
        else:
            types = frozenset(request.group_values("MDEntryType"))
            symbols, depth = request.group_values("Symbol"), int(fields["MarketDepth"])
            views = {symbol: entries.book_view(books[symbol], types, depth) for symbol in symbols}
            for symbol, view in views.items():
                self._snapshot(id, symbol, view)
            if request_type == _SUBSCRIBE:
                is_incremental = fields.get("MDUpdateType", "1") == "1"
                self._by_id[id] = _FixSubscription(types, depth, is_incremental, views)

    def publish(self, books: Books, trades: Mapping[str, list[str]]) -> None:
        """Sends each subscription an incremental or full refresh of the books that have changed.

        `trades` maps each series that may have changed to the entries of its new trades. An empty
        symbol means that any series may have changed.
        """
        for id, subscription in self._by_id.items():
            changes = []
            for symbol in [s for s in subscription.views if s in trades or "" in trades]:
                book, old = books.get(symbol), subscription.views[symbol]
                new = subscription.views[symbol] = (
                    entries.book_view(book, subscription.types, subscription.depth) if book else {}
                )
                if subscription.is_incremental:
                    changes += trades.get(symbol, []) if entries.TRADE in subscription.types else []
                    changes += entries.incremental_entries(symbol, old, new)
                elif new != old:
                    self._snapshot(id, symbol, new)
            for start in range(0, len(changes), _MAX_ENTRIES_PER_MESSAGE):
                part = changes[start : start + _MAX_ENTRIES_PER_MESSAGE]
                text = body(MDReqID=id, NoMDEntries=len(part)) + "".join(part)
                self._send(MsgType.MARKET_DATA_INCREMENTAL_REFRESH, text)

    def end_all(self, code: int | None, reason: str) -> None:
        """Ends every subscription with a MarketDataRequestReject. `code` is the MDReqRejReason."""
        ended, self._by_id = self._by_id, {}
        for id in ended:
            self._reject(id, code, reason)

    def _check_request(self, request: FixMessage, books: Books) -> tuple[int | None, str] | None:
        """Returns the MDReqRejReason and Text for an invalid request, and otherwise None."""
        fields, symbols = request.fields, request.group_values("Symbol")
        subscribed = sum(len(subscription.views) for subscription in self._by_id.values())
        if request.unsupported_tags:
            return None, f"{describe_tag(request.unsupported_tags[0])} is not supported"
        if fields["SubscriptionRequestType"] not in (_SNAPSHOT, _SUBSCRIBE):
            return _UNSUPPORTED_REQUEST_TYPE, "SubscriptionRequestType must be 0, 1 or 2"
        if fields["MDReqID"] in self._by_id:
            return _DUPLICATE, "that MDReqID is in use"
        if fields.get("MDUpdateType", "1") not in ("0", "1"):
            return _UNSUPPORTED_UPDATE_TYPE, "MDUpdateType must be 0 or 1"
        if fields.get("AggregatedBook") == "N":
            return (
                _UNSUPPORTED_AGGREGATION,
                "only books that are aggregated by price level are available",
            )
        if not set(request.group_values("MDEntryType") or [""]).issubset(entries.ENTRY_TYPES):
            return (
                _UNSUPPORTED_ENTRY_TYPE,
                f"MDEntryType must be among {' '.join(entries.ENTRY_TYPES)}",
            )
        if unknown := [symbol for symbol in symbols or ["nothing"] if symbol not in books]:
            return _UNKNOWN_SYMBOL, f"{unknown[0][:32]} is not listed"
        if subscribed + len(symbols) > MAX_SUBSCRIBED:
            return INSUFFICIENT_BANDWIDTH, f"a session may follow at most {MAX_SUBSCRIBED} books"
        return None

    def _snapshot(self, id: str, symbol: str, view: entries.BookView) -> None:
        text = body(MDReqID=id, Symbol=symbol) + entries.snapshot_group(view)
        self._send(MsgType.MARKET_DATA_SNAPSHOT_FULL_REFRESH, text)

    def _reject(self, id: str, code: int | None, reason: str) -> None:
        text = body(MDReqID=id, MDReqRejReason=code, Text=printable(reason))
        self._send(MsgType.MARKET_DATA_REQUEST_REJECT, text)
