"""One product's agents, and the schedule on which they act."""

from collections.abc import Iterator, Mapping
from heapq import heapify, heapreplace
from itertools import pairwise
from random import Random
from typing import Final

from bursa_client import Book, SpreadBook
from bursa_protocol import Phase
from bursa_protocol.message import DAY, SECOND
from bursa_sim.agents.agent import Agent, ProductView
from bursa_sim.agents.fair_value import FairValue, ValueSource
from bursa_sim.agents.makers import MarketMakerAgent
from bursa_sim.agents.order_manager import InstrumentView, OrderManager
from bursa_sim.agents.settings import Traders
from bursa_sim.agents.takers import InformedAgent, MomentumAgent, NoiseAgent
from bursa_sim.times import midnight_utc

NEVER: Final = 2**62
TRADING_PHASES: Final = (Phase.PRE_OPEN, Phase.CONTINUOUS, Phase.PRE_CLOSE, Phase.REOPENING)
# Trading moves to the next series this long before a last trading day.
_ROLL_PERIOD: Final = 7 * DAY
# The daily volatility of a product without price limits. For any other product, the limits are
# taken to be this many daily moves from the reference price.
_DEFAULT_VOLATILITY: Final = 0.02
_LIMIT_IN_DAILY_MOVES: Final = 7


def agent_accounts(root: str, settings: Traders) -> Iterator[tuple[str, type[Agent]]]:
    """Yields the account name and the class of each of a product's agents."""
    for name, agent_class, count in (
        ("maker", MarketMakerAgent, settings.makers),
        ("informed", InformedAgent, settings.informed),
        ("momentum", MomentumAgent, settings.momentum),
        ("noise", NoiseAgent, settings.noise),
    ):
        yield from ((f"sim {root} {name} {number}", agent_class) for number in range(1, count + 1))


class ProductAgents:
    """Holds one product's fair value and agents, and lets each agent act at random times."""

    def __init__(
        self,
        root: str,
        price: int,
        settings: Traders,
        order_manager: OrderManager,
        seed: int,
        now: int,
        source: ValueSource | None,
    ) -> None:
        interval_scale = 1 / float(settings.activity)
        fair_value = FairValue(
            price, 0.0, max(interval_scale, 1.0), now, Random(f"{seed} {root} value"), source
        )
        self.view = ProductView(fair_value, interval_scale)
        self._volatility = float(settings.volatility)
        self._agents = [
            agent_class(account, order_manager, self.view, Random(f"{seed} {account}"))
            for account, agent_class in agent_accounts(root, settings)
        ]
        # Timing has its own generator, so that agents' own random draws do not affect it.
        self._timing_rng = Random(f"{seed} {root} timing")
        # A heap of each agent's next action time and its index in `_agents`.
        self._schedule: list[tuple[int, int]] = []
        # The times at which all agents next react at once, and at which withdrawn makers return.
        self._reaction_time = NEVER
        self._makers_return_time = 0

    @property
    def next_action_time(self) -> int:
        return min(self._schedule[0][0], self._reaction_time) if self._schedule else NEVER

    def move_value(self, percent: float, now: int) -> None:
        """Makes the fair value jump by `percent`, which must be above -100."""
        value = self.view.fair_value
        value.advance(now)
        value.reset(value.spot * (1 + percent / 100))
        self.alert(now)

    def scale_volatility(self, factor: float, seconds: float, now: int) -> None:
        """Multiplies the volatility by `factor`, which must be above 0, for `seconds`."""
        self.view.fair_value.advance(now)
        self.view.fair_value.start_spell(factor, now + round(seconds * SECOND))
        self.alert(now)

    def withdraw_makers(self, seconds: float, now: int) -> None:
        """Makes the market makers cancel their quotes, and return after `seconds`."""
        self._makers_return_time = now + round(seconds * SECOND)
        self.alert(now)

    def alert(self, now: int) -> None:
        """Makes every agent review its orders in the next call of `act`."""
        self._reaction_time = now

    def refresh(self, books: list[Book], spreads: Mapping[str, SpreadBook], now: int) -> None:
        """Rebuilds the agents' view after a change of phase, price limits or listed series.

        `books` are the product's books in order of expiry.
        """
        view = self.view
        view.fair_value.daily_volatility = self._volatility * _daily_volatility(books)
        trading = [
            book for book in books if book.phase in TRADING_PHASES and book.limits.reference_units
        ]
        view.instruments = [
            InstrumentView(book, midnight_utc(book.definition.expiry)) for book in trading
        ]
        view.spreads = [
            InstrumentView(spread, near.expiry, far.expiry)
            for near, far in pairwise(view.instruments)
            if (spread := spreads.get(f"{near.symbol}-{far.symbol}")) is not None
            and spread.phase is Phase.CONTINUOUS
        ]
        view.expiring = None
        if (
            len(trading) > 1
            and midnight_utc(trading[0].definition.last_trading_day) - now < _ROLL_PERIOD
        ):
            view.expiring = view.instruments.pop(0)
            view.instruments.insert(1, view.expiring)
        if not trading:
            self._schedule = []
        elif not self._schedule:
            view.fair_value.advance(now)
            # The market makers act first, so that the book has quotes from the start.
            for index, agent in enumerate(self._agents):
                is_maker = isinstance(agent, MarketMakerAgent)
                time = now if is_maker else self._draw_action_time(agent, now)
                self._schedule.append((time, index))
            heapify(self._schedule)

    def act(self, now: int) -> None:
        """Lets each agent that is due act once, however long ago it became due."""
        self.view.fair_value.advance(now)
        if self._reaction_time <= now:
            is_withdrawn = self.view.are_makers_withdrawn = now < self._makers_return_time
            self._reaction_time = self._makers_return_time if is_withdrawn else NEVER
            # Every stale order goes before any maker quotes again, so that nothing trades with it.
            for agent in self._agents:
                agent.react()
            for agent in self._agents:
                if isinstance(agent, MarketMakerAgent):
                    agent.act()
        while self._schedule and self._schedule[0][0] <= now:
            index = self._schedule[0][1]
            agent = self._agents[index]
            agent.act()
            heapreplace(self._schedule, (self._draw_action_time(agent, now), index))

    def _draw_action_time(self, agent: Agent, now: int) -> int:
        """Draws the time of an agent's next action. Agents act more often at high volatility."""
        view = self.view
        mean_s = agent.mean_interval_s() * view.interval_scale / view.fair_value.regime_factor**0.5
        return now + 1 + int(self._timing_rng.expovariate(1) * mean_s * SECOND)


def _daily_volatility(books: list[Book]) -> float:
    for book in books:
        if book.limits.reference_units and book.limits.high_units:
            width = book.limits.high_units / book.limits.reference_units - 1
            return min(width / _LIMIT_IN_DAILY_MOVES, 2 * _DEFAULT_VOLATILITY)
    return _DEFAULT_VOLATILITY
