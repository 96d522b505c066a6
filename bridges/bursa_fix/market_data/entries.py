"""Turns a book into FIX market data entries."""

from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Final, NamedTuple

from bursa_client import Book, SpreadBook
from bursa_fix.wire.message import body
from bursa_fix.wire.values import NS_PER_MS, format_decimal, format_timestamp, format_units
from bursa_protocol import SpreadTrade, Trade, TradeBusted

# MDEntryType.
BID, OFFER, TRADE, OPEN, SETTLEMENT = "0", "1", "2", "4", "6"
HIGH, LOW, VOLUME, OPEN_INTEREST = "7", "8", "B", "C"
ENTRY_TYPES: Final = (BID, OFFER, TRADE, OPEN, SETTLEMENT, HIGH, LOW, VOLUME, OPEN_INTEREST)
# MDUpdateAction.
_NEW, _CHANGE, _DELETE = 0, 1, 2

Books = Mapping[str, Book | SpreadBook]
TradeUpdate = Trade | SpreadTrade | TradeBusted


class MarketDataEntry(NamedTuple):
    """A price level or a statistic of a book. `type` is its MDEntryType."""

    type: str
    price: Decimal | None
    size: int | None = None
    orders: int | None = None


# The entries that a client sees of one book. A level's key is its side and price. Every other type
# has a single entry, whose key has no price.
BookView = dict[tuple[str, Decimal | None], MarketDataEntry]


def book_view(book: Book | SpreadBook, types: Collection[str], depth: int) -> BookView:
    """Returns a book's entries of the given types, to `depth` levels on each side.

    A `depth` of 0 gives the whole book. The entry of type TRADE holds the last trade's price.
    """
    entries: BookView = {}
    for type, side in ((BID, book.bids), (OFFER, book.asks)):
        if type in types:
            entries |= {
                (type, level.price): MarketDataEntry(type, *level) for level in side(depth or None)
            }
    prices = {TRADE: book.last, OPEN: book.open, HIGH: book.high, LOW: book.low}
    sizes = {VOLUME: book.volume}
    if isinstance(book, Book):
        prices[SETTLEMENT] = book.settlements[-1].price if book.settlements else None
        sizes[OPEN_INTEREST] = book.open_interest
    for type, price in prices.items():
        if type in types and price is not None:
            entries[type, None] = MarketDataEntry(type, price)
    for type, size in sizes.items():
        if type in types:
            entries[type, None] = MarketDataEntry(type, None, size)
    return entries


def snapshot_group(entries: BookView) -> str:
    """Returns the NoMDEntries group of a full refresh."""
    texts = [body(MDEntryType=entry.type) + _price_and_size(entry) for entry in entries.values()]
    return body(NoMDEntries=len(texts)) + "".join(texts)


def incremental_entries(symbol: str, old: BookView, new: BookView) -> list[str]:
    """Returns the entries that turn the old view into the new one, deletions first.

    Trades are left out, because `trade_entry` reports each of them.
    """
    gone = [(_DELETE, MarketDataEntry(e.type, e.price)) for key, e in old.items() if key not in new]
    other = [(_CHANGE if key in old else _NEW, e) for key, e in new.items() if old.get(key) != e]
    return [
        body(MDUpdateAction=action, MDEntryType=entry.type, Symbol=symbol) + _price_and_size(entry)
        for action, entry in gone + other
        if entry.type != TRADE
    ]


def trade_entry(update: TradeUpdate) -> str:
    """Returns the incremental entry for a trade. A bust deletes the entry with its trade's id."""
    day, time = format_timestamp(update.time // NS_PER_MS).split("-")
    return body(
        MDUpdateAction=_DELETE if isinstance(update, TradeBusted) else _NEW,
        MDEntryType=TRADE,
        MDEntryID=f"{update.symbol}:{update.trade}",
        Symbol=update.symbol,
        MDEntryPx=format_units(update.price_units),
        MDEntrySize=update.qty,
        MDEntryDate=day,
        MDEntryTime=time,
    )


def _price_and_size(entry: MarketDataEntry) -> str:
    price = None if entry.price is None else format_decimal(entry.price)
    return body(MDEntryPx=price, MDEntrySize=entry.size, NumberOfOrders=entry.orders)
