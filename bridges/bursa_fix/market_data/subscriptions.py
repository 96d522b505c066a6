"""One client's market data subscriptions."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Final

from bursa_fix.market_data import entries
from bursa_fix.market_data.entries import Books
from bursa_fix.market_data.last_trades import LastTrades
from bursa_fix.wire.dictionary import MsgType
from bursa_fix.wire.message import FixMessage, body, describe_tag
from bursa_fix.wire.values import printable

# The most books that a client may follow. A book counts once for each subscription to it.
MAX_SUBSCRIBED: Final = 200
# The most price levels in those books together, and the most trades that may wait to be published.
MAX_ENTRIES: Final = 100_000
_TOO_MANY_ENTRIES: Final = f"a session may follow at most {MAX_ENTRIES:,} price levels"
# An estimate of the memory that one of them takes.
_ENTRY_BYTES: Final = 250
_MAX_ENTRIES_PER_MESSAGE: Final = 200
NO_FEED: Final = "the bridge does not have the exchange's feed at present"

# SubscriptionRequestType.
SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE = "0", "1", "2"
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
    """Answers a client's MarketDataRequests, and sends it the changes that it subscribed to.

    Both are returned as iterators of short steps. The caller must finish one before the next.
    """

    def __init__(self, send: Callable[[str, str], None], last_trades: LastTrades) -> None:
        self._send = send
        self._last_trades = last_trades
        self._by_id: dict[str, _FixSubscription] = {}
        # The number of entries in all the views.
        self._entries = 0
        # The series that may have changed since the last publication, each with its new trades. An
        # empty symbol stands for all series.
        self._changed: dict[str, list[entries.TradeUpdate]] = {}
        self._unpublished_trades = 0

    def __len__(self) -> int:
        return len(self._by_id)

    @property
    def has_changes(self) -> bool:
        return bool(self._changed)

    @property
    def is_overrun(self) -> bool:
        """Whether more trades wait to be published than may."""
        return self._unpublished_trades > MAX_ENTRIES

    def held_bytes(self) -> int:
        return self._entries * _ENTRY_BYTES

    def note_changes(self, changed: Mapping[str, list[entries.TradeUpdate]]) -> None:
        """Adds to the series and the trades that the next publication must cover."""
        for symbol, trades in changed.items():
            self._changed.setdefault(symbol, []).extend(trades)
            self._unpublished_trades += len(trades)

    def handle_request(self, request: FixMessage, books: Books | None) -> Iterator[None]:
        """Answers a MarketDataRequest. `books` is None while the feed is lost or stale."""
        fields = request.fields
        id, request_type = fields["MDReqID"], fields["SubscriptionRequestType"]
        if request_type == UNSUBSCRIBE:
            if id in self._by_id:
                self._entries -= sum(map(len, self._by_id.pop(id).views.values()))
            else:
                self._reject(id, None, "there is no such subscription")
        elif books is None:
            self._reject(id, None, NO_FEED)
        elif problem := self._check_request(request, books):
            self._reject(id, *problem)
        else:
            yield from self._serve_request(request, books)

    def publish(self, books: Books) -> Iterator[None]:
        """Sends each subscription an incremental or full refresh of the books that have changed."""
        changed, self._changed, self._unpublished_trades = self._changed, {}, 0
        for id, subscription in list(self._by_id.items()):
            for _ in self._refresh(id, subscription, books, changed):
                yield
                if self._entries > MAX_ENTRIES:
                    self.end_all(INSUFFICIENT_BANDWIDTH, _TOO_MANY_ENTRIES)
                if not self._by_id:
                    return

    def end_all(self, code: int | None, reason: str) -> None:
        """Ends every subscription with a MarketDataRequestReject. `code` is the MDReqRejReason."""
        for id in self._by_id:
            self._reject(id, code, reason)
        self.clear()

    def clear(self) -> None:
        """Forgets every subscription, without telling the client."""
        self._by_id, self._changed = {}, {}
        self._entries = self._unpublished_trades = 0

    def _serve_request(self, request: FixMessage, books: Books) -> Iterator[None]:
        fields = request.fields
        id, depth = fields["MDReqID"], int(fields["MarketDepth"])
        types = frozenset(request.group_values("MDEntryType"))
        views: dict[str, entries.BookView] = {}
        size = 0
        for symbol in dict.fromkeys(request.group_values("Symbol")):
            views[symbol] = self._view(books, symbol, types, depth)
            size += len(views[symbol])
            if self._entries + size > MAX_ENTRIES:
                self._reject(id, INSUFFICIENT_BANDWIDTH, _TOO_MANY_ENTRIES)
                return
            yield
        if fields["SubscriptionRequestType"] == SUBSCRIBE:
            is_incremental = fields.get("MDUpdateType", "1") == "1"
            self._by_id[id] = _FixSubscription(types, depth, is_incremental, views)
            self._entries += size
        for symbol, view in views.items():
            yield from self._send_snapshot(id, symbol, view)

    def _refresh(
        self,
        id: str,
        subscription: _FixSubscription,
        books: Books,
        changed: Mapping[str, list[entries.TradeUpdate]],
    ) -> Iterator[None]:
        views, types = subscription.views, subscription.types
        unsent: list[str] = []
        for symbol in [symbol for symbol in views if symbol in changed or "" in changed]:
            old, new = views[symbol], self._view(books, symbol, types, subscription.depth)
            views[symbol] = new
            self._entries += len(new) - len(old)
            yield
            if subscription.is_incremental:
                trades = changed.get(symbol, []) if entries.TRADE in types else []
                changes = entries.incremental_entries(symbol, old, new)
                for entry in chain(map(entries.trade_entry, trades), changes):
                    unsent.append(entry)
                    if len(unsent) == _MAX_ENTRIES_PER_MESSAGE:
                        self._send_changes(id, unsent)
                        unsent = []
                        yield
            elif new != old:
                yield from self._send_snapshot(id, symbol, new)
        if unsent:
            self._send_changes(id, unsent)

    def _check_request(self, request: FixMessage, books: Books) -> tuple[int | None, str] | None:
        """Returns the MDReqRejReason and Text for an invalid request, and otherwise None."""
        fields, symbols = request.fields, request.group_values("Symbol")
        subscribed = sum(len(subscription.views) for subscription in self._by_id.values())
        if request.unsupported_tags:
            return None, f"{describe_tag(request.unsupported_tags[0])} is not supported"
        if fields["SubscriptionRequestType"] not in (SNAPSHOT, SUBSCRIBE):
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

    def _view(
        self, books: Books, symbol: str, types: frozenset[str], depth: int
    ) -> entries.BookView:
        """Returns the view of a book, which is empty if the series has been delisted."""
        if (book := books.get(symbol)) is None:
            return entries.BookView()
        return entries.book_view(book, types, depth, self._last_trades)

    def _send_snapshot(self, id: str, symbol: str, view: entries.BookView) -> Iterator[None]:
        head = body(MDReqID=id, Symbol=symbol, NoMDEntries=len(view))
        pieces = chain([head], entries.snapshot_entries(view))
        return send_in_steps(self._send, MsgType.MARKET_DATA_SNAPSHOT_FULL_REFRESH, pieces)

    def _send_changes(self, id: str, changes: list[str]) -> None:
        text = body(MDReqID=id, NoMDEntries=len(changes)) + "".join(changes)
        self._send(MsgType.MARKET_DATA_INCREMENTAL_REFRESH, text)

    def _reject(self, id: str, code: int | None, reason: str) -> None:
        text = body(MDReqID=id, MDReqRejReason=code, Text=printable(reason))
        self._send(MsgType.MARKET_DATA_REQUEST_REJECT, text)


def send_in_steps(
    send: Callable[[str, str], None], msg_type: str, pieces: Iterable[str]
) -> Iterator[None]:
    """Makes one piece of a message's body at each step, and sends the message after the last."""
    made = []
    for piece in pieces:
        made.append(piece)
        yield
    send(msg_type, "".join(made))
