"""Turns events into requests, trusting that each does what the recording says."""

from dataclasses import dataclass
from typing import Final

from bursa_protocol import Reason, Rejected, SelfTrade, Side, TimeInForce
from bursa_sim.order_sender import OrderSender
from bursa_sim.recorded.recording import CHANGE, DELETE, NEW, REDUCE, UNSEEN, Event, RecordingError

# The market and every subscriber hold each resting order.
MAX_RESTING: Final = 250_000

_SIDES: Final = {1: Side.BUY, -1: Side.SELL}


class Venue:
    """One series, on a line whose orders are all for one account. Sides are 1 and -1."""

    def __init__(self, line: OrderSender, symbol: str) -> None:
        self._line = line
        self._symbol = symbol

    def enter(self, side: int, qty: int, price: int, is_ioc: bool, stp: SelfTrade) -> int:
        tif = TimeInForce.IOC if is_ioc else TimeInForce.OPEN
        return self._line.enter(self._symbol, _SIDES[side], qty, price, "", tif, stp)

    def amend(self, order: int, qty: int, price: int) -> None:
        self._line.amend(self._symbol, order, qty, price)

    def cancel(self, order: int) -> None:
        self._line.cancel(self._symbol, order)


@dataclass(slots=True)
class Order:
    # As the recording has it.
    side: int
    price: int
    size: int
    # How much of it others have traded, of which the recording knows nothing.
    taken: int = 0
    # As the market has it.
    id: int = 0
    resting_at: int = 0
    left: int = 0
    filled: int = 0


class Player:
    _on_crossing = SelfTrade.ALLOW

    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self._orders: dict[int, Order] = {}

    def play(self, event: Event) -> None:
        if event.kind == UNSEEN:
            self._unseen(event)
            return
        order = self._note(event)
        if event.kind in (NEW, REDUCE, DELETE, CHANGE):
            self._align(order)
        else:
            self._execute(order, event)

    def _note(self, event: Event) -> Order:
        """Brings the recording's side of an order up to date."""
        _, kind, slot, size, price, side, _ = event
        if kind == NEW:
            order = self._orders[slot] = Order(side, price, size)
            return order
        order = self._orders[slot]
        if kind == CHANGE:
            order.size, order.price = size, price
        else:
            order.size = 0 if kind == DELETE else max(order.size - size, 0)
        order.taken = min(order.taken, order.size)
        return order

    def _align(self, order: Order) -> None:
        """Sends what makes the market's order the recorded one, less what others took."""
        had, wanted = order.left, max(order.size - order.taken, 0)
        if wanted == had and (not had or order.price == order.resting_at):
            return
        order.left, order.resting_at = wanted, order.price
        if not wanted:
            self._venue.cancel(order.id)
        elif had:
            self._venue.amend(order.id, order.filled + wanted, order.price)
        else:
            self._enter(order)

    def _enter(self, order: Order) -> None:
        order.filled = 0
        order.id = self._venue.enter(order.side, order.left, order.price, False, self._on_crossing)

    def _execute(self, order: Order, event: Event) -> int:
        """Returns the id of the order that takes."""
        order.filled += order.left - order.size
        order.left = order.size
        return self._venue.enter(-event.side, event.size, event.price, True, SelfTrade.ALLOW)

    def _unseen(self, event: Event) -> None:
        """Among recorded orders alone, such a trade changes nothing."""


def refusal(report: Rejected) -> RecordingError:
    if report.reason is Reason.OPEN_ORDERS:
        return RecordingError(f"more than the limit of {MAX_RESTING:,} orders in the book")
    return RecordingError(f"the market rejected a recorded order: {report.text}")
