"""Shows the demo's market, as a live table on a terminal and as plain lines elsewhere."""

import datetime as dt
from decimal import Decimal
from typing import Final
from zoneinfo import ZoneInfo

from rich import box
from rich.table import Table
from rich.text import Text

from bursa_client import Book, Level, Subscriber
from bursa_protocol import Phase, Settlement
from bursa_protocol.labels import timezone_label

_PHASE_STYLES: Final = {Phase.CONTINUOUS: "green", Phase.CLOSED: "dim"}


def market_table(feed: Subscriber) -> Table:
    """Returns a table with the phase, best prices and volume of every series."""
    now = _local_time(feed)
    title = f"Bursa, {now:%A %d %B %Y, %H:%M} in {timezone_label(str(now.tzinfo))}"
    table = Table(title=title, box=box.SIMPLE_HEAD, caption="~ marks an indicative auction price")
    table.add_column("Series")
    table.add_column("Phase", min_width=10)
    for heading, width in (("Bid", 7), ("Ask", 7), ("Last", 8), ("Volume", 6), ("Open int.", 9)):
        table.add_column(heading, justify="right", min_width=width)
    for book in _sorted_books(feed):
        table.add_row(
            book.symbol,
            Text(_phase(book.phase), _PHASE_STYLES.get(book.phase, "yellow")),
            _level(book, book.best_bid),
            _level(book, book.best_ask),
            _last(book),
            f"{book.volume:,}",
            f"{book.open_interest:,}",
        )
    return table


class PlainTextDisplay:
    """Prints one line whenever the trading phases change or a new hour starts."""

    def __init__(self, feed: Subscriber) -> None:
        self._feed = feed
        self._shown: object = None

    def show(self) -> None:
        books = _sorted_books(self._feed)
        now = _local_time(self._feed)
        phases = list(dict.fromkeys(_phase(book.phase) for book in books))
        if (now.hour, phases) != self._shown:
            self._shown = (now.hour, phases)
            volume = sum(book.volume for book in books)
            state = " and ".join(phases)
            print(f"{now:%Y-%m-%d %H:%M}  {state:<25}{volume:>7,} contracts traded", flush=True)


def settlement_lines(feed: Subscriber, received: list[Settlement]) -> list[str]:
    """Returns a day's settlement prices as the lines of a table."""
    if not received:
        return []
    lines = [
        f"\nSettlement prices of {received[-1].date}, as the subscriber received them:",
        f"{'Series':<11}{'Price':>10}  Method",
    ]
    by_symbol = {settlement.symbol: settlement for settlement in received}
    for book in _sorted_books(feed):
        if settlement := by_symbol.pop(book.symbol, None):
            price = _price(book, settlement.price)
            lines.append(f"{book.symbol:<11}{price:>10}  {settlement.method}")
    # The remaining series have expired, so they no longer have a book.
    for expired in by_symbol.values():
        lines.append(f"{expired.symbol:<11}{expired.price:>10f}  {expired.method}")
    return lines


def _local_time(feed: Subscriber) -> dt.datetime:
    zone = next((book.definition.timezone for book in feed.books.values()), "UTC")
    return feed.now.astimezone(ZoneInfo(zone))


def _sorted_books(feed: Subscriber) -> list[Book]:
    return sorted(feed.books.values(), key=lambda b: (b.definition.root, b.definition.expiry))


def _phase(phase: Phase) -> str:
    return str(phase).replace("_", "-")


def _price(book: Book, price: Decimal) -> str:
    return f"{price:.{book.definition.decimals}f}"


def _level(book: Book, level: Level | None) -> str:
    return "" if level is None else _price(book, level.price)


def _last(book: Book) -> Text:
    if book.indicative is not None and book.indicative.price is not None:
        return Text(f"~{_price(book, book.indicative.price)}", "yellow")
    if book.last is None:
        return Text("")
    fell = book.open is not None and book.last < book.open
    return Text(_price(book, book.last), "red" if fell else "green")
