"""Every product's simulated traders, on one login."""

from collections.abc import Awaitable, Callable, Mapping
from decimal import Decimal
from inspect import signature
from typing import Final

from bursa_client import Book, Session, SpreadBook, Subscriber
from bursa_protocol import (
    Definition,
    Delisted,
    Limits,
    Phase,
    PhaseChanged,
    Report,
    Settlement,
    SpreadDefinition,
    SpreadDelisted,
    price_from_units,
    price_to_units,
)
from bursa_sim.agents.order_manager import OrderManager
from bursa_sim.agents.product_agents import NEVER, ProductAgents, accounts_of, instant_of
from bursa_sim.agents.settings import OwnTrader, Traders
from bursa_sim.agents.simulated_operator import Action, SimulatedOperator
from bursa_sim.order_sender import OrderSender
from bursa_sim.prices import REFERENCES

USER: Final = "sim"
_NEWS: Final = frozenset(
    (Definition, Delisted, Limits, PhaseChanged, Settlement, SpreadDefinition, SpreadDelisted)
)
# Where a product starts if nothing says.
_TICKS_AT_START: Final = 4000


def own_user(number: int) -> str:
    return f"{USER}{number}"


def run_own(
    own: OwnTrader, session: Session, feed: Subscriber, fair_value: Callable[[str], Decimal]
) -> Awaitable[object]:
    """A strategy serves too, and then does not learn the fair value."""
    try:
        signature(own).bind(session, feed)
    except TypeError:
        return own(session, feed, fair_value)
    return own(session, feed)


def members(settings: Traders, roots: list[str]) -> list[Action]:
    """The actions that give the crowd, and each of the user's own traders, a user and accounts."""
    shared = [account for root in roots for account, _ in accounts_of(root, settings)]
    users = {USER: shared or [USER]}
    users |= {own_user(n): [own_user(n)] for n in range(1, len(settings.own) + 1)}
    terms = {"max_open_orders": 0, "max_requests_per_second": 0, "cancel_on_disconnect": True}
    return [
        *({"do": "account", "name": name} for names in users.values() for name in names),
        *({"do": "user", "name": user, "accounts": own, **terms} for user, own in users.items()),
    ]


class AgentSimulation:
    """Give `hear` each of its line's reports, and `see` each update that `books` have taken in.

    `admitted` has, for each product, the price that it was admitted at, if it has one.
    """

    def __init__(
        self,
        settings: Traders,
        seed: int,
        admitted: Mapping[str, Decimal | str | None],
        line: OrderSender,
        books: Mapping[str, Book],
        spreads: Mapping[str, SpreadBook],
    ) -> None:
        if unknown := settings.prices.keys() - admitted.keys():
            raise ValueError(f"prices: {min(unknown)!r} is none of {', '.join(admitted)}")
        # Whether it wants to act sooner than it said.
        self.has_news = True
        self._settings = settings
        self._seed = seed
        self._admitted = admitted
        self._desk = OrderManager(line)
        self._books = books
        self._spreads = spreads
        self._pits: dict[str, tuple[ProductAgents, SimulatedOperator]] = {}

    def hear(self, report: Report) -> None:
        self._desk.hear(report)

    def see(self, update: object) -> None:
        if type(update) in _NEWS:
            self.has_news = True

    def chores(self, now: int) -> list[Action]:
        """What the operator should do now. Ask before each `act`."""
        if not self.has_news:
            return []
        self.has_news = False
        products: dict[str, list[Book]] = {root: [] for root in self._admitted}
        for book in sorted(self._books.values(), key=lambda book: book.definition.expiry):
            products.get(book.definition.root, []).append(book)
        actions: list[Action] = []
        for root, books in products.items():
            if root in self._pits or books:
                pit, steward = self._pits.get(root) or self._open(root, books, now)
                pit.survey(books, self._spreads, now)
                actions += steward.chores(books)
        return actions

    def act(self, now: int) -> int:
        """Returns when it next wants to."""
        due = NEVER
        for pit, _ in self._pits.values():
            if pit.due <= now:
                pit.act(now)
            due = min(due, pit.due)
        return due

    def fair_value(self, symbol: str) -> Decimal:
        """It is not on a tick."""
        if (spread := self._spreads.get(symbol)) is not None:
            return self.fair_value(spread.near.symbol) - self.fair_value(spread.far.symbol)
        book = self._books[symbol]
        value = self._pits[book.definition.root][0].view.value
        return price_from_units(round(value.of_series(instant_of(book.definition.expiry))))

    def _open(
        self, root: str, books: list[Book], now: int
    ) -> tuple[ProductAgents, SimulatedOperator]:
        """A market that has prices already goes on from them."""
        given = self._settings.prices.get(root) or REFERENCES.get(root) or self._admitted[root]
        start = _TICKS_AT_START * books[0].definition.ticks_units[0][1]
        if given is not None:
            start = max(int(Decimal(str(given)) * 10_000), 1)
        pit = ProductAgents(root, start, self._settings, self._desk, self._seed, now)
        steward = SimulatedOperator(root, pit.view.value)
        for book in books:
            if book.mark and book.phase is not Phase.AWAITING_FINAL:
                steward.anchor(book, price_to_units(book.mark))
                break
        self._pits[root] = pit, steward
        return pit, steward
