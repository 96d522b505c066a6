"""One client's requests for market data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Final

from bursa_fix.market import entries
from bursa_fix.market.entries import Books
from bursa_fix.wire.dictionary import Kind
from bursa_fix.wire.message import Message, body, describe
from bursa_fix.wire.values import printable

# Each series of each subscription counts.
MAX_SUBSCRIBED: Final = 200
_ENTRIES_A_MESSAGE: Final = 200

# SubscriptionRequestType.
_SNAPSHOT, _SUBSCRIBE, _UNSUBSCRIBE = "0", "1", "2"
# MDReqRejReason.
_UNKNOWN_SYMBOL, _DUPLICATE, TOO_MUCH, _REQUEST_TYPE = 0, 1, 2, 4
_UPDATE_TYPE, _AGGREGATION, _ENTRY_TYPE = 6, 7, 8


@dataclass
class _Subscription:
    types: frozenset[str]
    depth: int
    is_incremental: bool
    # What the client has of each series.
    views: dict[str, entries.View]


class Subscriptions:
    def __init__(self, send: Callable[[str, str], None]) -> None:
        self._send = send
        self._by_id: dict[str, _Subscription] = {}

    def __len__(self) -> int:
        return len(self._by_id)

    def take(self, request: Message, books: Books | None) -> None:
        """`books` is None while they cannot be trusted."""
        fields = request.fields
        id, wanted = fields["MDReqID"], fields["SubscriptionRequestType"]
        if wanted == _UNSUBSCRIBE:
            if self._by_id.pop(id, None) is None:
                self._reject(id, None, "there is no such subscription")
        elif books is None:
            self._reject(id, None, "the bridge does not have the exchange's feed at present")
        elif objection := self._objection(request, books):
            self._reject(id, *objection)
        else:
            types, depth = frozenset(request.each("MDEntryType")), int(fields["MarketDepth"])
            views = {s: entries.view(books[s], types, depth) for s in request.each("Symbol")}
            for symbol, view in views.items():
                self._snapshot(id, symbol, view)
            if wanted == _SUBSCRIBE:
                is_incremental = fields.get("MDUpdateType", "1") == "1"
                self._by_id[id] = _Subscription(types, depth, is_incremental, views)

    def publish(self, books: Books, trades: Mapping[str, list[str]]) -> None:
        """`trades` has each series that may have changed, with the entries of its new trades.

        An empty symbol stands for all.
        """
        for id, each in self._by_id.items():
            changes = []
            for symbol in [symbol for symbol in each.views if symbol in trades or "" in trades]:
                book, old = books.get(symbol), each.views[symbol]
                new = each.views[symbol] = (
                    entries.view(book, each.types, each.depth) if book else {}
                )
                if each.is_incremental:
                    changes += trades.get(symbol, []) if entries.TRADE in each.types else []
                    changes += entries.changes(symbol, old, new)
                elif new != old:
                    self._snapshot(id, symbol, new)
            for start in range(0, len(changes), _ENTRIES_A_MESSAGE):
                part = changes[start : start + _ENTRIES_A_MESSAGE]
                text = body(MDReqID=id, NoMDEntries=len(part)) + "".join(part)
                self._send(Kind.MARKET_DATA_INCREMENTAL_REFRESH, text)

    def end_all(self, code: int | None, why: str) -> None:
        ended, self._by_id = self._by_id, {}
        for id in ended:
            self._reject(id, code, why)

    def _objection(self, request: Message, books: Books) -> tuple[int | None, str] | None:
        fields, symbols = request.fields, request.each("Symbol")
        subscribed = sum(len(each.views) for each in self._by_id.values())
        if request.extras:
            return None, f"{describe(request.extras[0])} is not supported"
        if fields["SubscriptionRequestType"] not in (_SNAPSHOT, _SUBSCRIBE):
            return _REQUEST_TYPE, "SubscriptionRequestType must be 0, 1 or 2"
        if fields["MDReqID"] in self._by_id:
            return _DUPLICATE, "that MDReqID is in use"
        if fields.get("MDUpdateType", "1") not in ("0", "1"):
            return _UPDATE_TYPE, "MDUpdateType must be 0 or 1"
        if fields.get("AggregatedBook") == "N":
            return _AGGREGATION, "books are by price level"
        if not set(request.each("MDEntryType") or [""]).issubset(entries.TYPES):
            return _ENTRY_TYPE, f"MDEntryType must be among {' '.join(entries.TYPES)}"
        if unknown := [symbol for symbol in symbols or ["nothing"] if symbol not in books]:
            return _UNKNOWN_SYMBOL, f"{unknown[0][:32]} is not listed"
        if subscribed + len(symbols) > MAX_SUBSCRIBED:
            return TOO_MUCH, f"a session may follow {MAX_SUBSCRIBED} books"
        return None

    def _snapshot(self, id: str, symbol: str, view: entries.View) -> None:
        text = body(MDReqID=id, Symbol=symbol) + entries.whole(view)
        self._send(Kind.MARKET_DATA_SNAPSHOT_FULL_REFRESH, text)

    def _reject(self, id: str, code: int | None, why: str) -> None:
        text = body(MDReqID=id, MDReqRejReason=code, Text=printable(why))
        self._send(Kind.MARKET_DATA_REQUEST_REJECT, text)
