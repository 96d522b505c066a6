"""Those who trade against the makers: because they know better, follow a trend, or just must."""

from abc import abstractmethod
from collections import deque
from random import Random
from typing import Final

from bursa_client import Book
from bursa_protocol import Phase, Side
from bursa_sim.agents.agent import Agent, ProductView
from bursa_sim.agents.order_manager import BUY, SELL, Listing, OrderManager

_ROLLED_AT_ONCE: Final = 10
_LARGE_ORDER_CHANCE: Final = 0.05
_SPREAD_CHANCE: Final = 0.03
_PIECE_S: Final = 1.0


class Taker(Agent):
    """It rolls its position before the expiry, and in a call it bids for the auction."""

    def __init__(self, account: str, desk: OrderManager, view: ProductView, chance: Random) -> None:
        super().__init__(account, desk, view, chance)
        # Oldest first.
        self._resting: deque[tuple[Listing, int]] = deque()

    def act(self) -> None:
        listing = self.choose()
        if listing.book.phase is not Phase.CONTINUOUS:
            self.join_auction(self.view.listings[0])
        elif self.view.expiring is not None and self.chance.random() < 0.2:
            self._roll(self.view.expiring, self.view.listings[0])
        else:
            self.trade(listing)

    @abstractmethod
    def trade(self, listing: Listing) -> None: ...

    def join_auction(self, listing: Listing) -> None:
        """It only learns the price afterwards, so it offers a little more than it expects."""
        side = self.chance.choice((BUY, SELL))
        self.rest(listing, side, self.lots(4), -self.chance.uniform(0, 3) * self.reach(listing))

    def reach(self, listing: Listing) -> float:
        """About the makers' spread."""
        tick = listing.grid.tick(round(self.view.fair(listing)))
        return max(self.view.value.move_in(40 * self.view.pace), tick)

    def cross(self, listing: Listing, side: Side, qty: int) -> None:
        """It pays the spread, but not any price that someone cares to quote."""
        most = 4 * self.reach(listing)
        limit = self.view.fair(listing) + (most if side is BUY else -most)
        self.desk.take(self.account, listing, side, qty, limit)

    def rest(self, listing: Listing, side: Side, qty: int, behind: float) -> None:
        """It keeps only its latest few orders."""
        if len(self._resting) >= 3:
            self.desk.cancel(*self._resting.popleft())
        price = listing.on_tick(
            side, self.view.fair(listing) + (-behind if side is BUY else behind)
        )
        if price is not None:
            self._resting.append((listing, self.desk.rest(self.account, listing, side, qty, price)))

    def _roll(self, near: Listing, far: Listing) -> None:
        held = self.position(near)
        qty = min(abs(held), _ROLLED_AT_ONCE)
        spreads = self.view.spreads
        if held and spreads and spreads[0].expiry == near.expiry:
            self.cross(spreads[0], SELL if held > 0 else BUY, qty)
        elif held and near.book.phase is far.book.phase is Phase.CONTINUOUS:
            self.cross(near, SELL if held > 0 else BUY, qty)
            self.cross(far, BUY if held > 0 else SELL, qty)


class Informed(Taker):
    """Sees the value as it is, and takes any quote that is on the wrong side of it."""

    interval_s = 1.5

    def trade(self, listing: Listing) -> None:
        value = self.view.fair(listing)
        bid, ask = listing.best(BUY), listing.best(SELL)
        if ask is not None and ask < value:
            self.desk.take(self.account, listing, BUY, self.lots(10), value)
        elif bid is not None and bid > value:
            self.desk.take(self.account, listing, SELL, self.lots(10), value)

    def join_auction(self, listing: Listing) -> None:
        indicative = listing.book.indicative if isinstance(listing.book, Book) else None
        if indicative is not None and indicative.price_units is not None:
            excess = indicative.price_units - self.view.fair(listing)
            if abs(excess) > self.reach(listing):
                self.rest(listing, SELL if excess > 0 else BUY, self.lots(10), 0)


class Momentum(Taker):
    """Sees only the quotes. It is long while their recent average is above a slower one."""

    interval_s = 30.0

    def __init__(self, account: str, desk: OrderManager, view: ProductView, chance: Random) -> None:
        super().__init__(account, desk, view, chance)
        self._weight = chance.uniform(0.03, 0.1)
        self._size = chance.randint(10, 30)
        self._symbol = ""
        self._fast = self._slow = 0.0

    def trade(self, listing: Listing) -> None:
        listing = self.view.listings[0]
        bid, ask = listing.best(BUY), listing.best(SELL)
        if bid is None or ask is None:
            return
        mid = (bid + ask) / 2
        if listing.symbol != self._symbol:
            self._symbol, self._fast, self._slow = listing.symbol, mid, mid
        self._fast += 4 * self._weight * (mid - self._fast)
        self._slow += self._weight * (mid - self._slow)
        if abs(self._fast - self._slow) > (ask - bid) / 2:
            aim = self._size if self._fast > self._slow else -self._size
            if wanted := aim - self.position(listing):
                self.cross(listing, BUY if wanted > 0 else SELL, min(abs(wanted), self.lots(3)))


class Noise(Taker):
    """Trades for reasons outside the market, and pays for it.

    It works one large order at a time, in small pieces. A few of those orders are very long, which
    is why one trade's side says something about the next one's.
    """

    interval_s = 10.0

    def __init__(self, account: str, desk: OrderManager, view: ProductView, chance: Random) -> None:
        super().__init__(account, desk, view, chance)
        self._side = BUY
        self._pieces = 0

    def wait_s(self) -> float:
        return _PIECE_S if self._pieces else self.interval_s

    def trade(self, listing: Listing) -> None:
        chance = self.chance
        if not self._pieces and chance.random() < _LARGE_ORDER_CHANCE:
            self._side = chance.choice((BUY, SELL))
            self._pieces = min(int(2 * chance.paretovariate(1.3)), 200)
        if self._pieces:
            self._pieces -= 1
            self.cross(listing, self._side, self.lots(1.5))
        elif self.view.spreads and chance.random() < _SPREAD_CHANCE:
            self.cross(self.view.spreads[0], chance.choice((BUY, SELL)), self.lots(3))
        else:
            behind = self.reach(listing) * chance.expovariate(1)
            self.rest(listing, chance.choice((BUY, SELL)), self.lots(3), behind)

    def join_auction(self, listing: Listing) -> None:
        self._pieces = 0
        super().join_auction(listing)
