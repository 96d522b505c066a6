"""A book as market data entries."""

from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Final, NamedTuple

from bursa_client import Book, SpreadBook
from bursa_fix.wire.message import body
from bursa_fix.wire.values import decimal, plain, timestamp
from bursa_protocol import SpreadTrade, Trade, TradeBusted

# MDEntryType.
BID, OFFER, TRADE, OPEN, SETTLEMENT = "0", "1", "2", "4", "6"
HIGH, LOW, VOLUME, OPEN_INTEREST = "7", "8", "B", "C"
TYPES: Final = (BID, OFFER, TRADE, OPEN, SETTLEMENT, HIGH, LOW, VOLUME, OPEN_INTEREST)
# MDUpdateAction.
_NEW, _CHANGE, _DELETE = 0, 1, 2

Books = Mapping[str, Book | SpreadBook]
TradeUpdate = Trade | SpreadTrade | TradeBusted


class Entry(NamedTuple):
    type: str
    price: Decimal | None
    size: int | None = None
    orders: int | None = None


# A level goes by its side and price. Each other type has one entry.
View = dict[tuple[str, Decimal | None], Entry]


def view(book: Book | SpreadBook, types: Collection[str], depth: int) -> View:
    """A `depth` of 0 is the whole book. Its trade is the last one."""
    entries: View = {}
    for type, side in ((BID, book.bids), (OFFER, book.asks)):
        if type in types:
            entries |= {(type, level.price): Entry(type, *level) for level in side(depth or None)}
    prices = {TRADE: book.last, OPEN: book.open, HIGH: book.high, LOW: book.low}
    sizes = {VOLUME: book.volume}
    if isinstance(book, Book):
        prices[SETTLEMENT] = book.settlements[-1].price if book.settlements else None
        sizes[OPEN_INTEREST] = book.open_interest
    for type, price in prices.items():
        if type in types and price is not None:
            entries[type, None] = Entry(type, price)
    for type, size in sizes.items():
        if type in types:
            entries[type, None] = Entry(type, None, size)
    return entries


def whole(entries: View) -> str:
    """The group of a snapshot."""
    texts = [body(MDEntryType=entry.type) + _figures(entry) for entry in entries.values()]
    return body(NoMDEntries=len(texts)) + "".join(texts)


def changes(symbol: str, old: View, new: View) -> list[str]:
    """The entries of an increment, deletions first. Trades are no part of it: see `trade`."""
    gone = [(_DELETE, Entry(e.type, e.price)) for key, e in old.items() if key not in new]
    other = [(_CHANGE if key in old else _NEW, e) for key, e in new.items() if old.get(key) != e]
    return [
        body(MDUpdateAction=action, MDEntryType=entry.type, Symbol=symbol) + _figures(entry)
        for action, entry in gone + other
        if entry.type != TRADE
    ]


def trade(update: TradeUpdate) -> str:
    """A bust deletes the entry that has its trade's id."""
    day, time = timestamp(update.time // 1_000_000).split("-")
    return body(
        MDUpdateAction=_DELETE if isinstance(update, TradeBusted) else _NEW,
        MDEntryType=TRADE,
        MDEntryID=f"{update.symbol}:{update.trade}",
        Symbol=update.symbol,
        MDEntryPx=decimal(update.price_units),
        MDEntrySize=update.qty,
        MDEntryDate=day,
        MDEntryTime=time,
    )


def _figures(entry: Entry) -> str:
    price = None if entry.price is None else plain(entry.price)
    return body(MDEntryPx=price, MDEntrySize=entry.size, NumberOfOrders=entry.orders)
