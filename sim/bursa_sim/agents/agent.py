"""The base class of the simulated traders, and their view of a product."""

from abc import ABC, abstractmethod
from random import Random
from typing import ClassVar

from bursa_sim.agents.fair_value import FairValue
from bursa_sim.agents.order_manager import InstrumentView, OrderManager


class ProductView:
    """What the agents of one product can observe.

    `instruments` are the series that accept orders, with the most active first. `expiring` is the
    one among them that positions are being rolled out of, if any. `spreads` are the calendar
    spreads that accept orders, with the nearest first.
    """

    def __init__(self, fair_value: FairValue, interval_scale: float) -> None:
        self.fair_value = fair_value
        # The factor by which the time between an agent's actions is longer than usual.
        self.interval_scale = interval_scale
        # Whether news has made the market makers stop quoting.
        self.are_makers_withdrawn = False
        self.instruments: list[InstrumentView] = []
        self.expiring: InstrumentView | None = None
        self.spreads: list[InstrumentView] = []

    def fair_price(self, instrument: InstrumentView) -> float:
        """Returns the fair value of a series or a spread, in price units."""
        near = self.fair_value.for_expiry(instrument.expiry)
        far = instrument.far_expiry
        return near if far is None else near - self.fair_value.for_expiry(far)


class Agent(ABC):
    """A simulated trader with an account and a random number generator of its own."""

    # The mean time between the agent's actions, at normal volatility and activity.
    interval_s: ClassVar[float]

    def __init__(
        self, account: str, order_manager: OrderManager, view: ProductView, rng: Random
    ) -> None:
        self.account = account
        self.order_manager = order_manager
        self.view = view
        self.rng = rng

    @abstractmethod
    def act(self) -> None:
        """Sends whatever requests the agent wants now. At least one series accepts orders."""

    @abstractmethod
    def react(self) -> None:
        """Cancels the agent's orders at once, because news has made them stale."""

    def mean_interval_s(self) -> float:
        """Returns the mean time until the agent's next action."""
        return self.interval_s

    def position(self, instrument: InstrumentView) -> int:
        return self.order_manager.positions.get((self.account, instrument.symbol), 0)

    def choose_instrument(self) -> InstrumentView:
        """Returns the most active series, or occasionally the second most active."""
        instruments = self.view.instruments
        return instruments[0] if self.rng.random() < 0.85 else self.rng.choice(instruments[:2])

    def random_qty(self, typical: float) -> int:
        """Draws a quantity of at least 1, whose mean is a little above `typical`."""
        return 1 + int(self.rng.expovariate(1 / typical))
