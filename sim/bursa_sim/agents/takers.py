"""The agents that trade against the market makers: informed, momentum and noise traders."""

from abc import abstractmethod
from collections import deque
from random import Random
from typing import Final

from bursa_client import Book
from bursa_protocol import Phase, Side
from bursa_sim.agents.agent import Agent, ProductView
from bursa_sim.agents.order_manager import BUY, SELL, InstrumentView, OrderManager

_MAX_ROLL_QTY: Final = 10
_PARENT_ORDER_PROBABILITY: Final = 0.05
_SPREAD_PROBABILITY: Final = 0.03
_CHILD_INTERVAL_S: Final = 1.0


class TakerAgent(Agent):
    """The base class of takers, which all join auctions and roll positions before an expiry."""

    def __init__(
        self, account: str, order_manager: OrderManager, view: ProductView, rng: Random
    ) -> None:
        super().__init__(account, order_manager, view, rng)
        # The agent's passive orders, oldest first.
        self._resting: deque[tuple[InstrumentView, int]] = deque()

    def act(self) -> None:
        instrument = self.choose_instrument()
        if instrument.book.phase is not Phase.CONTINUOUS:
            self.join_auction(self.view.instruments[0])
        elif self.view.expiring is not None and self.rng.random() < 0.2:
            self._roll(self.view.expiring, self.view.instruments[0])
        else:
            self.trade(instrument)

    def react(self) -> None:
        while self._resting:
            self.order_manager.cancel(*self._resting.popleft())

    @abstractmethod
    def trade(self, instrument: InstrumentView) -> None:
        """Acts once in a series that is in continuous trading."""

    def join_auction(self, instrument: InstrumentView) -> None:
        """Places an auction order on a random side.

        The auction price is not known yet, so the order is a little more aggressive than the fair
        value.
        """
        side = self.rng.choice((BUY, SELL))
        self.place_passive(
            instrument,
            side,
            self.random_qty(4),
            -self.rng.uniform(0, 3) * self.typical_spread(instrument),
        )

    def typical_spread(self, instrument: InstrumentView) -> float:
        """Returns an estimate of the market makers' bid-ask spread, in price units."""
        tick = instrument.grid.tick(round(self.view.fair_price(instrument)))
        return max(self.view.fair_value.typical_move(40 * self.view.interval_scale), tick)

    def take_liquidity(self, instrument: InstrumentView, side: Side, qty: int) -> None:
        """Crosses the spread, but pays at most four typical spreads more than the fair value."""
        max_slippage = 4 * self.typical_spread(instrument)
        limit = self.view.fair_price(instrument) + (max_slippage if side is BUY else -max_slippage)
        self.order_manager.place_ioc(self.account, instrument, side, qty, limit)

    def place_passive(
        self, instrument: InstrumentView, side: Side, qty: int, offset: float
    ) -> None:
        """Places a limit order that is `offset` less aggressive than the fair value.

        The agent keeps at most three such orders, and cancels the oldest to make room.
        """
        if len(self._resting) >= 3:
            self.order_manager.cancel(*self._resting.popleft())
        price = instrument.round_to_tick(
            side, self.view.fair_price(instrument) + (-offset if side is BUY else offset)
        )
        if price is not None:
            order = self.order_manager.place_limit(self.account, instrument, side, qty, price)
            self._resting.append((instrument, order))

    def _roll(self, near: InstrumentView, far: InstrumentView) -> None:
        position = self.position(near)
        qty = min(abs(position), _MAX_ROLL_QTY)
        spreads = self.view.spreads
        if position and spreads and spreads[0].expiry == near.expiry:
            self.take_liquidity(spreads[0], SELL if position > 0 else BUY, qty)
        elif position and near.book.phase is far.book.phase is Phase.CONTINUOUS:
            self.take_liquidity(near, SELL if position > 0 else BUY, qty)
            self.take_liquidity(far, BUY if position > 0 else SELL, qty)


class InformedAgent(TakerAgent):
    """Knows the exact fair value, and takes any quote that is on the wrong side of it."""

    interval_s = 1.5

    def trade(self, instrument: InstrumentView) -> None:
        value = self.view.fair_price(instrument)
        bid, ask = instrument.best(BUY), instrument.best(SELL)
        if ask is not None and ask < value:
            self.order_manager.place_ioc(self.account, instrument, BUY, self.random_qty(10), value)
        elif bid is not None and bid > value:
            self.order_manager.place_ioc(self.account, instrument, SELL, self.random_qty(10), value)

    def join_auction(self, instrument: InstrumentView) -> None:
        indicative = instrument.book.indicative if isinstance(instrument.book, Book) else None
        if indicative is not None and indicative.price_units is not None:
            excess = indicative.price_units - self.view.fair_price(instrument)
            if abs(excess) > self.typical_spread(instrument):
                self.place_passive(instrument, SELL if excess > 0 else BUY, self.random_qty(10), 0)


class MomentumAgent(TakerAgent):
    """Follows the trend of the mid price.

    The agent goes long while a fast moving average is above a slow one, and short while it is
    below.
    """

    interval_s = 30.0

    def __init__(
        self, account: str, order_manager: OrderManager, view: ProductView, rng: Random
    ) -> None:
        super().__init__(account, order_manager, view, rng)
        self._weight = rng.uniform(0.03, 0.1)
        self._target_size = rng.randint(10, 30)
        self._symbol = ""
        self._fast = self._slow = 0.0

    def trade(self, instrument: InstrumentView) -> None:
        instrument = self.view.instruments[0]
        bid, ask = instrument.best(BUY), instrument.best(SELL)
        if bid is None or ask is None:
            return
        mid = (bid + ask) / 2
        if instrument.symbol != self._symbol:
            self._symbol, self._fast, self._slow = instrument.symbol, mid, mid
        self._fast += 4 * self._weight * (mid - self._fast)
        self._slow += self._weight * (mid - self._slow)
        if abs(self._fast - self._slow) > (ask - bid) / 2:
            target = self._target_size if self._fast > self._slow else -self._target_size
            if wanted := target - self.position(instrument):
                self.take_liquidity(
                    instrument, BUY if wanted > 0 else SELL, min(abs(wanted), self.random_qty(3))
                )


class NoiseAgent(TakerAgent):
    """Trades for reasons that have nothing to do with the price, and loses money on average.

    The agent mostly places small passive orders. Occasionally it works a large parent order as a
    run of small child orders. A few of those runs are very long, which makes the sides of
    successive trades correlated.
    """

    interval_s = 10.0

    def __init__(
        self, account: str, order_manager: OrderManager, view: ProductView, rng: Random
    ) -> None:
        super().__init__(account, order_manager, view, rng)
        self._side = BUY
        self._children_left = 0

    def mean_interval_s(self) -> float:
        return _CHILD_INTERVAL_S if self._children_left else self.interval_s

    def trade(self, instrument: InstrumentView) -> None:
        rng = self.rng
        if not self._children_left and rng.random() < _PARENT_ORDER_PROBABILITY:
            self._side = rng.choice((BUY, SELL))
            self._children_left = min(int(2 * rng.paretovariate(1.3)), 200)
        if self._children_left:
            self._children_left -= 1
            self.take_liquidity(instrument, self._side, self.random_qty(1.5))
        elif self.view.spreads and rng.random() < _SPREAD_PROBABILITY:
            self.take_liquidity(self.view.spreads[0], rng.choice((BUY, SELL)), self.random_qty(3))
        else:
            offset = self.typical_spread(instrument) * rng.expovariate(1)
            self.place_passive(instrument, rng.choice((BUY, SELL)), self.random_qty(3), offset)

    def join_auction(self, instrument: InstrumentView) -> None:
        self._children_left = 0
        super().join_auction(instrument)
