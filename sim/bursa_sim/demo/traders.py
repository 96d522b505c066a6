"""The demo's traders. Like any client, they know the market only from the feed."""

import random
from typing import Final

from bursa_client import Book, Session
from bursa_protocol import Cancelled, Filled, Phase, Rejected, Report, Side, price_from_units
from bursa_sim.prices import steps

_DEPTH: Final = 6


class MarketMaker:
    """Quotes a ladder on both sides of a value that wanders."""

    def __init__(self, chance: random.Random) -> None:
        self._chance = chance
        self._values: dict[str, int] = {}
        # For each symbol, the order at each side and price.
        self._quotes: dict[str, dict[tuple[Side, int], int]] = {}

    def begin_day(self) -> None:
        self._values.clear()
        self._quotes.clear()

    def hear(self, report: Report) -> None:
        if isinstance(report, Rejected):
            gone = report.id
        elif isinstance(report, Cancelled) or (isinstance(report, Filled) and not report.left):
            gone = report.order
        else:
            return
        quotes = self._quotes.get(report.symbol, {})
        self._quotes[report.symbol] = {key: id for key, id in quotes.items() if id != gone}

    def quote(self, session: Session, book: Book) -> None:
        value = self._values.get(book.symbol, book.limits.reference_units)
        if value is None:
            return
        direction = self._chance.choice((-1, 0, 0, 0, 1))
        # It turns back before its own quotes would meet the limits.
        if direction and len(ahead := steps(book, value, direction, 2 * _DEPTH)) == 2 * _DEPTH:
            value = ahead[0]
        self._values[book.symbol] = value
        wanted = [(Side.BUY, price) for price in steps(book, value, -1, _DEPTH)]
        wanted += [(Side.SELL, price) for price in steps(book, value, 1, _DEPTH)]
        quotes = self._quotes.setdefault(book.symbol, {})
        for key in [key for key in quotes if key not in wanted]:
            session.cancel(book.symbol, quotes.pop(key))
        for side, price in wanted:
            if (side, price) not in quotes:
                qty = self._chance.randint(5, 40)
                order = session.order(book.symbol, side, qty, price_from_units(price))
                quotes[side, price] = order.id


def take(session: Session, book: Book, chance: random.Random) -> None:
    """Crosses the spread. In a call the order rests, and so takes part in the auction."""
    side = chance.choice((Side.BUY, Side.SELL))
    best = book.best_ask if side is Side.BUY else book.best_bid
    if best is None:
        return
    qty = chance.randint(1, 15)
    if book.phase is not Phase.CONTINUOUS:
        session.order(book.symbol, side, qty, best.price)
    elif chance.random() < 0.2:
        session.order(book.symbol, side, 3 * qty, type="market", tif="ioc")
    else:
        session.order(book.symbol, side, qty, best.price, tif="ioc")
