"""One product's traders, and whose turn it is."""

import datetime as dt
from collections.abc import Iterator, Mapping
from heapq import heapify, heapreplace
from itertools import pairwise
from random import Random
from typing import Final

from bursa_client import Book, SpreadBook
from bursa_protocol import Phase
from bursa_sim.agents.agent import Agent, ProductView
from bursa_sim.agents.fair_value import SECOND, FairValue
from bursa_sim.agents.makers import Maker
from bursa_sim.agents.order_manager import Listing, OrderManager
from bursa_sim.agents.settings import Traders
from bursa_sim.agents.takers import Informed, Momentum, Noise

NEVER: Final = 2**62
TRADING: Final = (Phase.PRE_OPEN, Phase.CONTINUOUS, Phase.PRE_CLOSE, Phase.REOPENING)
_DAY: Final = 86_400 * SECOND
# Trading moves to the next series this long before a last trading day.
_ROLL: Final = 7 * _DAY
# A day's volatility, if the product has no price limits. Otherwise they are this many of it away.
_USUAL_VOLATILITY: Final = 0.02
_LIMITS_IN_DAYS: Final = 7


def accounts_of(root: str, settings: Traders) -> Iterator[tuple[str, type[Agent]]]:
    for name, kind, count in (
        ("maker", Maker, settings.makers),
        ("informed", Informed, settings.informed),
        ("momentum", Momentum, settings.momentum),
        ("noise", Noise, settings.noise),
    ):
        yield from ((f"sim {root} {name} {number}", kind) for number in range(1, count + 1))


def instant_of(date: dt.date) -> int:
    """Near enough for the cost of carry, and for when to roll."""
    return (date - dt.date(1970, 1, 1)).days * _DAY


class ProductAgents:
    def __init__(
        self, root: str, price: int, settings: Traders, desk: OrderManager, seed: int, now: int
    ) -> None:
        pace = 1 / float(settings.activity)
        value = FairValue(price, 0.0, max(pace, 1.0), now, Random(f"{seed} {root} value"))
        self.view = ProductView(value, pace)
        self._volatility = float(settings.volatility)
        self._traders = [
            kind(account, desk, self.view, Random(f"{seed} {account}"))
            for account, kind in accounts_of(root, settings)
        ]
        # Apart from the traders' own, so that when they act does not depend on what they did.
        self._timing = Random(f"{seed} {root} timing")
        # Each trader's next turn, and its place in the list.
        self._turns: list[tuple[int, int]] = []

    @property
    def due(self) -> int:
        return self._turns[0][0] if self._turns else NEVER

    def survey(self, books: list[Book], spreads: Mapping[str, SpreadBook], now: int) -> None:
        """Follows a change of phase, limits or listing. `books` are the product's, by expiry."""
        view = self.view
        view.value.daily = self._volatility * _daily_volatility(books)
        trading = [book for book in books if book.phase in TRADING and book.limits.reference_units]
        view.listings = [Listing(book, instant_of(book.definition.expiry)) for book in trading]
        view.spreads = [
            Listing(spread, near.expiry, far.expiry)
            for near, far in pairwise(view.listings)
            if (spread := spreads.get(f"{near.symbol}-{far.symbol}")) is not None
            and spread.phase is Phase.CONTINUOUS
        ]
        view.expiring = None
        if len(trading) > 1 and instant_of(trading[0].definition.last_trading_day) - now < _ROLL:
            view.expiring = view.listings.pop(0)
            view.listings.insert(1, view.expiring)
        if not trading:
            self._turns = []
        elif not self._turns:
            view.value.advance(now)
            # The makers go first, so that the book is there from the start.
            self._turns = [
                (now if isinstance(trader, Maker) else self._next_turn(trader, now), place)
                for place, trader in enumerate(self._traders)
            ]
            heapify(self._turns)

    def act(self, now: int) -> None:
        """Whoever is due takes one turn, however long it has been since the last."""
        self.view.value.advance(now)
        while self._turns and self._turns[0][0] <= now:
            place = self._turns[0][1]
            trader = self._traders[place]
            trader.act()
            heapreplace(self._turns, (self._next_turn(trader, now), place))

    def _next_turn(self, trader: Agent, now: int) -> int:
        """Everyone is busier in a storm."""
        mean_s = trader.wait_s() * self.view.pace / self.view.value.weather**0.5
        return now + 1 + int(self._timing.expovariate(1) * mean_s * SECOND)


def _daily_volatility(books: list[Book]) -> float:
    for book in books:
        if book.limits.reference_units and book.limits.high_units:
            width = book.limits.high_units / book.limits.reference_units - 1
            return min(width / _LIMITS_IN_DAYS, 2 * _USUAL_VOLATILITY)
    return _USUAL_VOLATILITY
