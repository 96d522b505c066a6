"""Joins the best bid and offer, and stops adding to a position at `max_position`."""

import asyncio

from bursa_protocol import Phase


async def strategy(trader, feed, every_s=2, max_position=5):
    book = min(feed.books.values(), key=lambda book: book.definition.expiry)
    while True:
        position = trader.portfolio.position(book.symbol)
        wanted = {}
        if book.phase is Phase.CONTINUOUS and book.spread and not book.stale:
            if position < max_position:
                wanted["buy"] = book.best_bid.price
            if position > -max_position:
                wanted["sell"] = book.best_ask.price
        for order in trader.portfolio.orders(book.symbol):
            if wanted.get(str(order.side)) == order.price:
                del wanted[str(order.side)]
            else:
                trader.cancel(book.symbol, order.order)
        for side, price in wanted.items():
            trader.order(book.symbol, side, 1, price, post_only=True)
        await trader.drain()
        await asyncio.sleep(every_s)
