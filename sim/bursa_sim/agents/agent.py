"""What every simulated trader has, and what it can see of its product."""

from abc import ABC, abstractmethod
from random import Random
from typing import ClassVar

from bursa_sim.agents.fair_value import FairValue
from bursa_sim.agents.order_manager import Listing, OrderManager


class ProductView:
    """`listings` are the series that take orders, the busiest first.

    `expiring` is the one among them that positions are being rolled out of. `spreads` are those
    that take orders, the nearest first.
    """

    def __init__(self, value: FairValue, pace: float) -> None:
        self.value = value
        # How many times longer than usual a trader waits between its turns.
        self.pace = pace
        self.listings: list[Listing] = []
        self.expiring: Listing | None = None
        self.spreads: list[Listing] = []

    def fair(self, listing: Listing) -> float:
        near = self.value.of_series(listing.expiry)
        far = listing.far_expiry
        return near if far is None else near - self.value.of_series(far)


class Agent(ABC):
    # The mean time between its turns, in ordinary weather.
    interval_s: ClassVar[float]

    def __init__(self, account: str, desk: OrderManager, view: ProductView, chance: Random) -> None:
        self.account = account
        self.desk = desk
        self.view = view
        self.chance = chance

    @abstractmethod
    def act(self) -> None:
        """Takes one turn. At least one series takes orders."""

    def wait_s(self) -> float:
        """The mean time until its next turn."""
        return self.interval_s

    def position(self, listing: Listing) -> int:
        return self.desk.positions.get((self.account, listing.symbol), 0)

    def choose(self) -> Listing:
        """Most trading is in one series."""
        listings = self.view.listings
        return listings[0] if self.chance.random() < 0.85 else self.chance.choice(listings[:2])

    def lots(self, typical: float) -> int:
        return 1 + int(self.chance.expovariate(1 / typical))
