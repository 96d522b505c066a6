"""The agents that trade against resting orders: informed, momentum and noise traders.

A taker trades only when the fair value takes a step. Its limit is chosen so that an order at the
front of the queue breaks even, whatever its price. Any other resting order does worse.

- In the direction of the step, a taker pays up to one mean step more than the new value. The sizes
  of steps are exponentially distributed, so a step that passes any point goes one mean step further
  on average. The orders that gain therefore balance those that the value has moved past.
- That leaves a loss for an order that is less than one mean step from the value. Noise traders make
  up for it, because they sometimes take such an order against the direction of the step.
"""

from random import Random
from typing import Final

from bursa_client import Book
from bursa_protocol import Side
from bursa_sim.agents.book_reader import LiveOrder
from bursa_sim.agents.fair_value import Step
from bursa_sim.agents.order_manager import BUY, SELL, InstrumentView, OrderManager
from bursa_sim.agents.product_view import ProductView
from bursa_sim.agents.step_clock import draw_exponential

# The share of the steps at which a taker first tries the second series or spread, usually and
# during a roll.
_SECOND_SHARE: Final = 0.15
_ROLL_SHARE: Final = 0.5
# A noise trader's parent order lasts at least this many steps. Its length has a heavy tail.
_MIN_PARENT_STEPS: Final = 6
_MAX_PARENT_STEPS: Final = 2000
# The weight of the latest step in the trend that momentum traders follow.
_TREND_WEIGHT: Final = 0.02
# The weight of a noise trader against that of another taker, when they compete for a step.
_NOISE_WEIGHT: Final = 0.6
# For each contract that a taker would take from another user, it takes up to this many from the
# agents in front of that user.
_SWEEP: Final = 3.0
# The probability of a small order at a step without any other, and its share of the size.
_SMALL_ORDER_PROBABILITY: Final = 0.1
_SMALL_ORDER_SIZE: Final = 0.1
_MAX_AUCTION_ORDERS: Final = 200


class TakerOrder:
    """An immediate-or-cancel order that a taker is about to send."""

    def __init__(
        self, account: str, instrument: InstrumentView, side: Side, qty: int, price: int
    ) -> None:
        self.account = account
        self.instrument = instrument
        self.side = side
        self.qty = qty
        self.price = price


class Takers:
    """Decides which of a product's takers trades, and how. The lists hold their accounts."""

    def __init__(
        self,
        view: ProductView,
        informed: list[str],
        momentum: list[str],
        noise: list[str],
        orders: OrderManager,
        rng: Random,
    ) -> None:
        self._view = view
        self._informed = informed
        self._momentum = momentum
        self._noise = noise
        self._everyone = informed + momentum + noise
        self._orders = orders
        self._rng = rng
        self._trend = 0.0
        # One noise trader at a time works a parent order, so successive trades often share a side.
        self._parent_account = ""
        self._parent_side = BUY
        self._parent_steps = 0
        # The informed traders' orders in an auction call, and their total quantity.
        self._auction_orders: list[LiveOrder] = []
        self._auction_qty = 0

    def order_for(self, step: Step) -> TakerOrder | None:
        """Returns the order that comes with a step of the fair value, if any."""
        view, rng = self._view, self._rng
        if not self._everyone:
            return None
        if step.carry and view.spreads:
            # A higher rate of carry lowers the price of a spread.
            side = SELL if step.carry > 0 else BUY
            spread = view.spreads[:2][-1] if rng.random() < _SECOND_SHARE else view.spreads[0]
            order = self._order(rng.choice(self._everyone), spread, side, step.scale)
            if order is not None:
                return order
        self._continue_parent_order()
        if not step.spot:
            return self._small_order()
        self._trend += _TREND_WEIGHT * (step.spot - self._trend)
        side = BUY if step.spot > 0 else SELL
        second_share = _SECOND_SHARE if view.expiring is None else _ROLL_SHARE
        account, premium = self._account_for(side), step.scale
        if account is None:
            if not self._noise:
                return None
            # This reaches an order that was d mean steps from the value with the probability
            # (1 - d) / (1 + d). That order gains 1 + d, and it loses 1 - d at the opposite steps.
            draw = rng.random()
            premium = abs(step.spot) + step.scale * (1 - draw) / (1 + draw)
            account, side = self._parent_account, self._parent_side
        elif len(view.instruments) > 1 and rng.random() < second_share:
            order = self._order(account, view.instruments[1], side, premium)
            if order is not None:
                return order
        return self._order(account, view.instruments[0], side, premium) or self._small_order()

    def send(self, order: TakerOrder) -> None:
        self._orders.place_ioc(order.account, order.instrument, order.side, order.qty, order.price)

    def pick_off(self) -> None:
        """Lets an informed trader take an order on the wrong side of the value, in any book.

        The agents have moved their own orders by now, so it belongs to another user.
        """
        if not self._informed:
            return
        for instrument in self._view.all_books:
            if not instrument.is_continuous():
                self._correct_auction(instrument)
                continue
            for side in (BUY, SELL):
                price = instrument.reader.best_price(SELL if side is BUY else BUY)
                if price is not None and (edge := _edge(instrument, side, price)) > 0:
                    qty = 1 + int(self._view.size * edge / instrument.depth_step)
                    account = self._rng.choice(self._informed)
                    self.send(TakerOrder(account, instrument, side, qty, price))
                    return

    def cancel_auction_orders(self) -> None:
        while self._auction_orders:
            self._orders.cancel(self._auction_orders.pop())
        self._auction_qty = 0

    def _continue_parent_order(self) -> None:
        rng = self._rng
        if self._noise and self._parent_steps <= 0:
            self._parent_account = rng.choice(self._noise)
            self._parent_side = BUY if rng.random() < 0.5 else SELL
            steps = int(_MIN_PARENT_STEPS * rng.paretovariate(1.3))
            self._parent_steps = min(steps, _MAX_PARENT_STEPS)
        self._parent_steps -= 1

    def _account_for(self, side: Side) -> str | None:
        """Returns a taker that trades in the direction of a step, if there is one."""
        if self._noise and side is self._parent_side:
            return self._parent_account
        informed, momentum = len(self._informed), len(self._momentum)
        index = int(self._rng.random() * (informed + momentum + _NOISE_WEIGHT * len(self._noise)))
        is_with_trend = (self._trend > 0) == (side is BUY)
        if index < informed + (momentum if is_with_trend else 0):
            return self._everyone[index]
        return None

    def _order(
        self, account: str, instrument: InstrumentView, side: Side, premium: float
    ) -> TakerOrder | None:
        """Returns an order for the best price, if it is within `premium` mean steps of the value.

        It takes so few of other users' contracts that their impact stays within that limit too.
        """
        resting_side = SELL if side is BUY else BUY
        price = instrument.reader.best_price(resting_side)
        if price is None or not instrument.is_continuous():
            return None
        edge = _edge(instrument, side, price) + premium * instrument.step
        if edge <= 0:
            return None
        affordable = self._view.size * edge / instrument.depth_step
        in_front = min(self._orders.qty_in_front(instrument, resting_side), _SWEEP * affordable)
        qty = int(affordable + in_front + self._rng.random())
        expiring = self._view.expiring
        if qty and expiring is not None and instrument.expiry == expiring.expiry:
            # In the expiring series and its spread, takers mostly close positions.
            held, account = max(
                [(self._closable(taker, expiring, side), taker) for taker in self._everyone]
            )
            qty = min(qty, max(held, 1 + qty // 4))
        return TakerOrder(account, instrument, side, qty, price) if qty else None

    def _small_order(self) -> TakerOrder | None:
        """Sometimes returns a noise trader's small order, which pays the spread to another agent.

        If the tick is wide, the value can stay far from both best prices for a long time. These
        orders keep the market trading meanwhile. They carry no information, so they would be free
        money for a strategy, and take only the agents' orders at the front of the queue.
        """
        if not self._noise or self._rng.random() > _SMALL_ORDER_PROBABILITY:
            return None
        view, side = self._view, self._parent_side
        # With spreads, an order in the second series could meet another user's implied order.
        is_second = not view.spreads and self._rng.random() < _SECOND_SHARE
        instrument = view.instruments[:2][-1 if is_second else 0]
        resting_side = SELL if side is BUY else BUY
        price = instrument.reader.best_price(resting_side)
        wanted = 1 + int(draw_exponential(self._rng) * _SMALL_ORDER_SIZE * view.size)
        qty = min(wanted, self._orders.qty_in_front(instrument, resting_side))
        if price is None or not qty or not instrument.is_continuous():
            return None
        return TakerOrder(self._parent_account, instrument, side, qty, price)

    def _closable(self, account: str, instrument: InstrumentView, side: Side) -> int:
        position = self._orders.positions.get((account, instrument.symbol), 0)
        return -position if side is BUY else position

    def _correct_auction(self, instrument: InstrumentView) -> None:
        """Takes the other side of an auction that would clear too far from the value.

        The limit is the value after the impact of the whole quantity.
        """
        view, book = self._view, instrument.book
        indicative = book.indicative if isinstance(book, Book) else None
        if indicative is None or indicative.price_units is None:
            return
        side, sign = (BUY, 1) if indicative.price_units < instrument.value else (SELL, -1)
        qty = min(indicative.volume, _MAX_AUCTION_ORDERS * instrument.max_qty)
        change = view.impact.factor(-sign * (self._auction_qty + qty)) / view.impact.factor()
        price = instrument.round_to_tick(side, instrument.value * change)
        if price is None or sign * (price - indicative.price_units) <= 0:
            return
        self._auction_qty += qty
        for left in range(qty, 0, -instrument.max_qty):
            order = self._orders.place_limit(self._informed[0], instrument, side, left, price)
            self._auction_orders.append(order)


def _edge(instrument: InstrumentView, side: Side, price: int) -> float:
    """Returns how much a trade at `price` gains against the book's value."""
    return instrument.value - price if side is BUY else price - instrument.value
