"""Keeps a bid and an offer around the last price, and leans them against its position.

BURSA_PASSWORD=... python market_maker.py demo1 TEL08JUN
"""

import argparse
import asyncio
import os
from decimal import Decimal

from bursa_client import Book, RejectedError, Session, Subscriber, connect, subscribe
from bursa_protocol import Cancelled, Filled, Phase, Side, price_from_units, price_to_units

SIZE = 5
MAX_POSITION = 20


class MarketMaker:
    def __init__(self, session: Session, feed: Subscriber, symbol: str) -> None:
        self.session = session
        self.feed = feed
        self.book: Book = feed.books[symbol]
        self.position = 0
        # For each side: the order's id and its price.
        self.quotes: dict[Side, tuple[int, Decimal]] = {}
        self.changed = asyncio.Event()

    async def run(self) -> None:
        """Runs until it is cancelled, and then takes its quotes away."""
        symbol = self.book.symbol
        self.position = sum(held.net for held in await self.session.positions(symbol))
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.follow_reports())
                tasks.create_task(self.follow_market())
                while True:
                    await self.requote()
                    await self.changed.wait()
                    self.changed.clear()
        finally:
            await self.session.cancel_all(symbol)

    def wanted(self) -> dict[Side, Decimal]:
        """Nothing while the book cannot be trusted, or outside continuous trading."""
        middle = self.book.limits.reference if self.book.last is None else self.book.last
        if self.book.stale or self.book.phase is not Phase.CONTINUOUS or middle is None:
            return {}
        tick = price_from_units(self.book.definition.grid.tick(price_to_units(middle) + 1))
        middle -= middle % tick + tick * int(self.position / SIZE)
        prices = {Side.BUY: middle - 2 * tick, Side.SELL: middle + 2 * tick}
        if abs(self.position) + SIZE > MAX_POSITION:
            del prices[Side.BUY if self.position > 0 else Side.SELL]
        return prices

    async def requote(self) -> None:
        wanted, symbol = self.wanted(), self.book.symbol
        for side, (order, price) in list(self.quotes.items()):
            if wanted.get(side) != price:
                # Not awaited: if it has just traded, the rejection does not matter.
                self.session.cancel(symbol, order)
                del self.quotes[side]
        for side in wanted.keys() - self.quotes.keys():
            pending = self.session.order(symbol, side, SIZE, wanted[side], post_only=True)
            self.quotes[side] = (pending.id, wanted[side])
            try:
                await pending
            except RejectedError as error:
                print(f"{side} at {wanted[side]}: {error}", flush=True)
                del self.quotes[side]

    async def follow_reports(self) -> None:
        async for report in self.session:
            if isinstance(report, Filled) and report.symbol == self.book.symbol:
                self.position += report.qty if report.side is Side.BUY else -report.qty
                print(
                    f"{report.side} {report.qty} at {report.price}: {self.position:+}", flush=True
                )
            if isinstance(report, Cancelled) or (isinstance(report, Filled) and not report.left):
                self.quotes = {s: q for s, q in self.quotes.items() if q[0] != report.order}
            if isinstance(report, Filled | Cancelled):
                self.changed.set()

    async def follow_market(self) -> None:
        while True:
            was = self.wanted()
            await self.feed.wait_for(lambda was=was: self.wanted() != was)
            self.changed.set()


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
