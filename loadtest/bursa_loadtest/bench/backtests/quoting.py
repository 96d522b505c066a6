"""The benchmarks' strategy. Other releases load this file too, so it uses only the public API."""

import asyncio
from typing import Final

from bursa_client import Session, Subscriber
from bursa_protocol import Phase, Side

MAX_POSITION: Final = 5


async def strategy(trader: Session, feed: Subscriber, every_s: float = 2) -> None:
    """Keeps one contract at the best bid and one at the best offer, within a position limit."""
    book = min(feed.books.values(), key=lambda book: book.definition.expiry)
    while True:
        position = trader.portfolio.position(book.symbol)
        bid, ask, wanted = book.best_bid, book.best_ask, {}
        if book.phase is Phase.CONTINUOUS and bid and ask:
            if position < MAX_POSITION:
                wanted[Side.BUY] = bid.price
            if position > -MAX_POSITION:
                wanted[Side.SELL] = ask.price
        for order in trader.portfolio.orders(book.symbol):
            if wanted.get(order.side) == order.price:
                del wanted[order.side]
            else:
                trader.cancel(book.symbol, order.order)
        for side, price in wanted.items():
            trader.order(book.symbol, side, 1, price, post_only=True)
        await asyncio.sleep(every_s)
