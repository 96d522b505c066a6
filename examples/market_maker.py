"""Keeps a bid and an offer around the mark price, and skews them to reduce its position.

bursa backtest market_maker.py
bursa run market_maker.py sandbox
BURSA_PASSWORD=... python market_maker.py demo1 TEL08JUN
"""

import argparse
import asyncio
import os
from decimal import Decimal

from bursa_client import Book, RejectedError, Session, Subscriber, connect, subscribe
from bursa_protocol import Cancelled, Filled, Phase, Side

SIZE = 5
MAX_POSITION = 20


class MarketMaker:
    """Quotes one series, and reads its orders and position from the session's portfolio."""

    def __init__(self, session: Session, feed: Subscriber, symbol: str, log=print) -> None:
        self.log = log
        self.session = session
        self.feed = feed
        self.symbol = symbol
        self.book: Book = feed.books[symbol]
        self.changed = asyncio.Event()

    async def run(self) -> None:
        """Runs until it is cancelled, and then cancels its quotes."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.follow_reports())
                tasks.create_task(self.follow_market())
                while True:
                    await self.requote()
                    await self.changed.wait()
                    self.changed.clear()
        finally:
            await self.session.cancel_all(self.symbol)

    def wanted(self) -> dict[Side, Decimal]:
        """Returns the price for each side. Only a live book in continuous trading is quoted."""
        book, position = self.book, self.session.portfolio.position(self.symbol)
        if book.stale or book.phase is not Phase.CONTINUOUS or book.mark is None:
            return {}
        skew = -int(position / SIZE)
        prices = {
            Side.BUY: book.round(book.mark, Side.BUY, ticks=skew - 2),
            Side.SELL: book.round(book.mark, Side.SELL, ticks=skew + 2),
        }
        if abs(position) + SIZE > MAX_POSITION:
            del prices[Side.BUY if position > 0 else Side.SELL]
        return prices

    async def requote(self) -> None:
        session, wanted = self.session, self.wanted()
        for order in session.portfolio.orders(self.symbol):
            if wanted.get(order.side) == order.price:
                del wanted[order.side]
            else:
                # This is not awaited. If the order has just traded, the rejection is harmless.
                session.cancel(self.symbol, order.order)
        for side, price in wanted.items():
            try:
                await session.order(self.symbol, side, SIZE, price, post_only=True)
            except RejectedError as error:
                self.log(f"{side} at {price:f}: {error}", flush=True)
        # The portfolio reflects a request only after the exchange has answered it.
        await session.drain()

    async def follow_reports(self) -> None:
        async for report in self.session:
            if isinstance(report, Filled) and report.symbol == self.symbol:
                position = self.session.portfolio.position(self.symbol)
                # Without `:f`, a very small price would print with an exponent.
                fill = f"{report.side} {report.qty} at {report.price:f}"
                self.log(f"{fill}: {position:+}", flush=True)
            if isinstance(report, Filled | Cancelled):
                self.changed.set()

    async def follow_market(self) -> None:
        while True:
            previous = self.wanted()
            await self.feed.wait_for(lambda previous=previous: self.wanted() != previous)
            self.changed.set()


async def strategy(trader: Session, feed: Subscriber) -> None:
    """Quotes the nearest series without printing, for `bursa backtest` and `bursa run`."""
    book = min(feed.books.values(), key=lambda book: book.definition.expiry)
    await MarketMaker(trader, feed, book.symbol, log=lambda *_, **__: None).run()


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("user")
    parser.add_argument("symbol")
    parser.add_argument("--gateway", default="127.0.0.1:7100")
    parser.add_argument("--feed", default="127.0.0.1:7102")
    options = parser.parse_args()
    password = os.environ.get("BURSA_PASSWORD") or parser.error("set BURSA_PASSWORD")
    async with (
        connect(options.gateway, options.user, password) as session,
        subscribe(options.feed) as feed,
    ):
        if options.symbol not in feed.books:
            parser.error(f"the symbols are {', '.join(feed.books)}")
        await MarketMaker(session, feed, options.symbol).run()


if __name__ == "__main__":
    try:
        asyncio.run(main())
    except ConnectionError as error:
        raise SystemExit(error) from None
    except KeyboardInterrupt:
        pass
