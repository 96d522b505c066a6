"""One listed series: its terms, book, positions and day so far."""

from collections import deque

from bursa_protocol.enums import Phase
from bursa_protocol.units import money_to_units
from bursa_server.market.ladder import Ladder
from bursa_server.market.members import Account, Position, User
from bursa_server.market.order import Desk, Order
from bursa_server.market.records import Listing
from bursa_server.market.settings import Product
from bursa_server.market.ticks import Grid
from bursa_server.market.triggers import Triggers
from bursa_server.market.values import MAX_PRICE, MAX_QTY


class Tape:
    """The session's trading."""

    def __init__(self, keep: int) -> None:
        self.volume = 0
        self.open = 0
        self.high = 0
        self.low = 0
        self.last = 0
        # (trade, qty, price), for the settlement price.
        self.recent: deque[tuple[int, int, int]] = deque(maxlen=keep)

    def record(self, trade: int, qty: int, price: int) -> None:
        if not self.volume:
            self.open = price
            self.low = price
        self.volume += qty
        self.high = max(self.high, price)
        self.low = min(self.low, price)
        self.last = price
        self.recent.append((trade, qty, price))


class Series:
    """The fields that every order reads are copied here from `listing` and `product`."""

    def __init__(self, listing: Listing, product: Product, tape: Tape) -> None:
        self.listing = listing
        self.product = product
        self.symbol = listing.symbol
        self.multiplier = listing.multiplier
        self.grid = Grid(product.ticks)
        self.max_qty = 0
        self.margin = 0
        self.fee = 0
        self.phase = Phase.CLOSED
        self.reference = 0
        self.low = 1
        self.high = MAX_PRICE
        self.bids = Ladder(1)
        self.asks = Ladder(-1)
        self.triggers = Triggers()
        self.desks: dict[str, Desk] = {}
        self.positions: dict[str, Position] = {}
        self.tape = tape
        self.last_ref = 0
        self.open_interest = 0
        # What the feed last said.
        self.published_interest = 0
        self.indicative = (0, 0, 0)
        self.adopt(product)

    def adopt(self, product: Product) -> None:
        self.product = product
        self.grid = Grid(product.ticks)
        self.max_qty = product.max_qty or MAX_QTY
        self.margin = money_to_units(product.margin)
        for position in self.positions.values():
            position.margin = self.margin
            position.remargin()

    def value(self, price: int) -> int:
        """A contract's value in money units, rounded half up."""
        return (price * self.multiplier + 500_000) // 1_000_000

    def allows(self, price: int) -> bool:
        return self.low <= price <= self.high and self.grid.holds(price)

    def ladder(self, buys: bool) -> Ladder:
        return self.bids if buys else self.asks

    def new_ref(self) -> int:
        self.last_ref += 1
        return self.last_ref

    def desk(self, user: User) -> Desk:
        desk = self.desks.get(user.name)
        if desk is None:
            desk = Desk(user)
            self.desks[user.name] = desk
        return desk

    def position(self, account: Account) -> Position:
        position = self.positions.get(account.name)
        if position is None:
            position = Position(account, self.margin)
            self.positions[account.name] = position
        return position

    def orders(self) -> list[Order]:
        """Every live order, in the book or not."""
        return [order for desk in self.desks.values() for order in desk.orders.values()]
