"""Strategies that have no information, and one that has. Each trades one product."""

import asyncio
import random
from collections import deque
from decimal import Decimal

from bursa_protocol import FundingRate, MarkPrice, Phase, Side, Trade
from bursa_protocol.message import SECOND

BUY, SELL = Side.BUY, Side.SELL
MAX_LOTS = 4


class Trading:
    """One strategy's session and one product's books, with the actions that strategies share."""

    def __init__(self, trader, feed, root, fair_value):
        self.trader, self.feed, self.fair_value = trader, feed, fair_value
        books = [book for book in feed.books.values() if book.definition.root == root]
        self.book, *self.far_books = sorted(books, key=lambda book: book.definition.expiry)
        self.spread = next((s for s in feed.spreads.values() if s.near is self.book), None)
        # A lot is as large as the market makers' first order.
        self.lot = self.book.orders(BUY)[0].qty

    def position(self, book):
        return self.trader.portfolio.position(getattr(book, "near", book).symbol)

    def is_open(self, book):
        return book.phase is Phase.CONTINUOUS and book.spread is not None

    async def every(self, seconds):
        """Yields at intervals while the nearest series is trading, once all answers are in."""
        while True:
            await asyncio.sleep(seconds)
            await self.trader.drain()
            if self.is_open(self.book):
                yield

    async def trades(self):
        async for update in self.feed:
            is_ours = isinstance(update, Trade) and update.symbol == self.book.symbol
            if is_ours and self.is_open(self.book):
                yield update

    def take(self, book, position, ticks=0):
        """Trades towards a position, at up to `ticks` beyond the best price."""
        qty = position - self.position(book)
        if qty and self.is_open(book):
            side, best, sign = (BUY, book.best_ask, 1) if qty > 0 else (SELL, book.best_bid, -1)
            price = book.round(best.price, ticks=sign * ticks)
            qty = min(abs(qty), book.definition.max_qty)
            self.trader.order(book.symbol, side, qty, price, tif="ioc")

    def quote(self, book, bids, asks, lots=1):
        """Keeps orders at the given prices, and leaves those in place that are there already."""
        position, limit = self.position(book), MAX_LOTS * self.lot
        wanted = [(BUY, price) for price in bids if position < limit]
        wanted += [(SELL, price) for price in asks if position > -limit]
        for order in self.trader.portfolio.orders(book.symbol):
            if (order.side, order.price) in wanted:
                wanted.remove((order.side, order.price))
            else:
                self.trader.cancel(book.symbol, order.order)
        for side, price in wanted:
            self.trader.order(book.symbol, side, lots * self.lot, price)


def sign(number):
    return (number > 0) - (number < 0)


async def join_best_price(t):
    async for _ in t.every(1):
        t.quote(t.book, [t.book.best_bid.price], [t.book.best_ask.price])


async def queue_early(t):
    """Waits at several prices, so as to be first in the queue when the market gets there."""
    async for _ in t.every(1):
        bids = [t.book.round(t.book.best_bid.price, ticks=-n) for n in range(4)]
        t.quote(t.book, bids, [t.book.round(t.book.best_ask.price, ticks=n) for n in range(4)])


async def join_longer_queue(t):
    """Waits only on the side that the price is less likely to move through."""
    async for _ in t.every(1):
        bid, ask = t.book.best_bid, t.book.best_ask
        t.quote(t.book, *(([bid.price], []) if bid.qty > ask.qty else ([], [ask.price])))


async def improve_every_book(t):
    """Quotes one tick inside the others' prices, in each book whose spread leaves room for that."""
    async for _ in t.every(2):
        await t.trader.cancel_all()
        await t.feed.sync()
        for book in filter(t.is_open, filter(None, [t.book, *t.far_books, t.spread])):
            bid = book.round(book.best_bid.price, ticks=1)
            ask = book.round(book.best_ask.price, ticks=-1)
            if bid < ask:
                t.quote(book, [bid], [ask])


async def take_on_imbalance(t):
    """Takes the side whose queue is much longer, because the price tends to move away from it."""
    async for _ in t.every(0.5):
        bid, ask = t.book.best_bid.qty, t.book.best_ask.qty
        if max(bid, ask) > 8 * min(bid, ask):
            t.take(t.book, t.lot * sign(bid - ask))


async def push_and_wait(t):
    """Buys in slices, and then offers everything at the best price while the impact fades."""
    seconds = 0
    async for _ in t.every(1):
        seconds = (seconds + 1) % 200
        if seconds < 10:
            t.take(t.book, seconds * t.lot, ticks=2)
        else:
            t.quote(t.book, [], [t.book.best_ask.price] * (t.position(t.book) > 0))


async def quote_spread(t):
    """Joins the best prices of the calendar spread, or of the second series if there is none."""
    book = t.spread or [t.book, *t.far_books][:2][-1]
    async for _ in t.every(2):
        if t.is_open(book):
            t.quote(book, [book.best_bid.price], [book.best_ask.price])


async def trade_at_random(t):
    async for _ in t.every(5):
        t.take(t.book, 0 if t.position(t.book) else random.choice((-t.lot, t.lot)))


async def push_and_reverse(t):
    """Buys in slices for half a minute, and then sells everything at the higher price."""
    seconds = 0
    async for _ in t.every(1):
        seconds = (seconds + 1) % 120
        t.take(t.book, seconds * t.lot if seconds < 30 else 0, ticks=2)


async def spoof(t):
    """Buys, shows a large bid to lift the price, and sells before it cancels the bid."""
    async for _ in t.every(10):
        t.take(t.book, t.lot)
        t.quote(t.book, [t.book.round(t.book.best_bid.price, ticks=-2)], [], lots=50)
        await asyncio.sleep(3)
        t.take(t.book, 0, ticks=2)
        await t.trader.cancel_all()


async def pick_off_far_months(t):
    """Takes a far month's quote if it has not followed the nearest series."""
    ratios = {}
    async for _ in t.every(0.5):
        for book in filter(t.is_open, t.far_books):
            ratio = ratios.setdefault(book.symbol, book.mid / t.book.mid)
            ratios[book.symbol] += (book.mid / t.book.mid - ratio) / 50
            value = t.book.mid * ratio
            if not book.best_bid.price <= value <= book.best_ask.price:
                t.take(book, t.lot * sign(value - book.mid))


def trade_on_mid(direction):
    async def strategy(t):
        mids = deque(maxlen=10)
        async for _ in t.every(1):
            mids.append(t.book.mid)
            t.take(t.book, direction * t.lot * sign(mids[-1] - mids[0]))

    return strategy


async def follow_order_flow(t):
    """Takes the side of the latest trades, as soon as it sees them."""
    flow = Decimal(0)
    async for trade in t.trades():
        flow += ((1 if trade.aggressor is BUY else -1) - flow) / 5
        t.take(t.book, t.lot * sign(flow))
        await t.trader.drain()


async def stop_into_breakouts(t):
    """Uses stop orders, which enter the market sooner than any reaction to the feed."""
    async for _ in t.every(2):
        await t.trader.cancel_all()
        position = t.position(t.book)
        for side, best, direction in ((BUY, t.book.best_ask, 1), (SELL, t.book.best_bid, -1)):
            if best and direction * position <= 0:
                limit = t.book.round(best.price, ticks=direction)
                t.trader.order(t.book.symbol, side, t.lot, limit, stop=best.price)


async def collect_funding(t):
    """Holds the side that receives the funding, for the last few seconds before it is paid."""
    async for update in t.feed:
        if isinstance(update, FundingRate) and update.symbol == t.book.symbol and update.rate:
            await asyncio.sleep((update.next_funding - update.time) / SECOND - 2)
            t.take(t.book, -t.lot * sign(update.rate), ticks=100)
            await asyncio.sleep(3)
            t.take(t.book, 0, ticks=1000)
            return


async def follow_index(t):
    """Takes the side to which the index price has moved, as soon as it sees the move."""
    last = t.book.index
    async for update in t.feed:
        if isinstance(update, MarkPrice) and t.book.index != last:
            t.take(t.book, t.lot * sign(t.book.index - last))
            last = t.book.index
            await t.trader.drain()


async def know_the_fair_value(t):
    """Trades only for more than the fees of any shipped market."""
    async for _ in t.every(1):
        value = t.fair_value(t.book.symbol)
        if value > t.book.best_ask.price * Decimal("1.0007"):
            t.take(t.book, MAX_LOTS * t.lot)
        elif value < t.book.best_bid.price * Decimal("0.9993"):
            t.take(t.book, -MAX_LOTS * t.lot)


INSIDER = "Know the fair value"
FOR_PERPETUALS = {"Collect funding": collect_funding, "Follow the index": follow_index}
STRATEGIES = {
    "Join the best price": join_best_price,
    "Queue early at four prices": queue_early,
    "Join the longer queue": join_longer_queue,
    "Improve on every book": improve_every_book,
    "Take on a queue imbalance": take_on_imbalance,
    "Quote the spread": quote_spread,
    "Trade at random": trade_at_random,
    "Push and reverse": push_and_reverse,
    "Push and wait": push_and_wait,
    "Spoof": spoof,
    "Pick off far months": pick_off_far_months,
    "Follow the mid price": trade_on_mid(1),
    "Fade the mid price": trade_on_mid(-1),
    "Follow the order flow": follow_order_flow,
    "Stop into breakouts": stop_into_breakouts,
    **FOR_PERPETUALS,
    INSIDER: know_the_fair_value,
}
