"""Turns a book into FIX market data entries."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any, Final

from bursa_client import Book, SpreadBook
from bursa_client.bridging import last_funding_update, level_rows
from bursa_fix.market_data.last_trades import LastTrades
from bursa_fix.wire.message import body
from bursa_fix.wire.values import NS_PER_MS, format_timestamp, format_units
from bursa_protocol import Side, SpreadTrade, Trade, TradeBusted

# MDEntryType.
BID, OFFER, TRADE, OPEN, SETTLEMENT = "0", "1", "2", "4", "6"
HIGH, LOW, VOLUME, OPEN_INTEREST = "7", "8", "B", "C"
# FIX 4.4 has no types for the last two, so they take those of the closing price and the imbalance.
INDEX, MARK, FUNDING = "3", "5", "A"
ENTRY_TYPES: Final = (
    BID, OFFER, TRADE, INDEX, OPEN, MARK, SETTLEMENT, HIGH, LOW, FUNDING, VOLUME, OPEN_INTEREST,
)  # fmt: skip
# MDUpdateAction.
_NEW, _CHANGE, _DELETE = 0, 1, 2

Books = Mapping[str, Book | SpreadBook]
TradeUpdate = Trade | SpreadTrade | TradeBusted

# The price in units, the size and the number of orders of a level or of a statistic. A figure that
# may be finer than a unit is a Decimal instead, and has the time at which it expires, or 0. A
# level that includes implied orders also has their size.
_Values = (
    tuple[int | None, int | None, int | None]
    | tuple[Decimal | None, None, None, int]
    | tuple[int, int, int, int, int]
)


class BookView(dict[tuple[str, int | None], _Values]):
    """The entries that a client sees of one book, whose prices have `places` decimals.

    A level's key is its MDEntryType and price. Every other type has one entry, whose key has no
    price. Plain tuples are quick to make for a deep book.
    """

    places = 0

    def fields(
        self,
        price: int | Decimal | None,
        size: int | None = None,
        orders: int | None = None,
        expires: int = 0,
        implied: int = 0,
    ) -> str:
        if isinstance(price, int):
            text: str | None = format_units(price, self.places)
        else:
            text = None if price is None else f"{price:f}"
        fields = body(MDEntryPx=text, MDEntrySize=size, NumberOfOrders=orders)
        if expires:
            fields += body(ExpireTime=format_timestamp(expires // NS_PER_MS))
        return fields + body(Text=f"implied: {implied}") if implied else fields


def book_view(
    book: Book | SpreadBook, types: Collection[str], depth: int, last_trades: LastTrades
) -> BookView:
    """Returns a book's entries of the given types, to `depth` levels on each side.

    A `depth` of 0 gives the whole book. The entry of type TRADE holds the last trade.
    """
    entries, scale = BookView(), book.definition.scale
    entries.places = scale.places
    for type, side in ((BID, Side.BUY), (OFFER, Side.SELL)):
        if type in types:
            entries |= {(type, row[0]): row for row in _levels(book, side, depth or None)}
    prices = {TRADE: book.last, OPEN: book.open, HIGH: book.high, LOW: book.low}
    sizes = {VOLUME: book.volume}
    if isinstance(book, Book):
        prices[SETTLEMENT] = book.settlements[-1].price if book.settlements else None
        prices[MARK] = book.mark
        sizes[OPEN_INTEREST] = book.open_interest
        if INDEX in types and book.index is not None:
            entries[INDEX, None] = (book.index, None, None, 0)
        if FUNDING in types and (funding := last_funding_update(book)):
            entries[FUNDING, None] = (funding.rate, None, None, funding.next_funding)
    for type, price in prices.items():
        if type in types and price is not None:
            units = scale.to_units(price)
            last_size = last_trades.size(book.symbol, units) if type == TRADE else None
            entries[type, None] = (units, last_size, None)
    for type, size in sizes.items():
        if type in types:
            entries[type, None] = (None, size, None)
    return entries


def _levels(book: Book | SpreadBook, side: Side, depth: int | None) -> list[Any]:
    """Returns the values of one side's best levels, which include the best implied price."""
    rows: list[Any] = level_rows(book, side, depth)
    implied = book.implied_bid if side is Side.BUY else book.implied_ask
    if implied is None:
        return rows
    price, sign = book.definition.scale.to_units(implied.price), -1 if side is Side.BUY else 1
    at = bisect_left(rows, sign * price, key=lambda row: sign * row[0])
    _, size, orders = rows.pop(at) if at < len(rows) and rows[at][0] == price else (price, 0, 0)
    rows.insert(at, (price, size + implied.qty, orders, 0, implied.qty))
    return rows[:depth]


def snapshot_entries(view: BookView) -> Iterator[str]:
    """Yields the entries of a full refresh."""
    return (body(MDEntryType=type) + view.fields(*values) for (type, _), values in view.items())


def incremental_entries(symbol: str, old: BookView, new: BookView) -> Iterator[str]:
    """Yields the entries that turn the old view into the new one, deletions first.

    Trades are left out, because `trade_entry` reports each of them.
    """
    gone = [key for key in old if key not in new and key[0] != TRADE]
    other = [key for key, values in new.items() if old.get(key) != values and key[0] != TRADE]
    for key in gone:
        head = body(MDUpdateAction=_DELETE, MDEntryType=key[0], Symbol=symbol)
        yield head + old.fields(old[key][0])
    for key in other:
        action = _CHANGE if key in old else _NEW
        head = body(MDUpdateAction=action, MDEntryType=key[0], Symbol=symbol)
        yield head + new.fields(*new[key])


@lru_cache(maxsize=4096)
def trade_entry(update: TradeUpdate) -> str:
    """Returns the incremental entry for a trade. A bust deletes the entry with its trade's id."""
    day, time = format_timestamp(update.time // NS_PER_MS).split("-")
    return body(
        MDUpdateAction=_DELETE if isinstance(update, TradeBusted) else _NEW,
        MDEntryType=TRADE,
        MDEntryID=f"{update.symbol}:{update.trade}",
        Symbol=update.symbol,
        MDEntryPx=format_units(update.price_units, update.scale.places),
        MDEntrySize=update.qty,
        MDEntryDate=day,
        MDEntryTime=time,
    )
