"""The simulated traders and operators of every product, which share one login."""

from collections.abc import Awaitable, Callable, Mapping
from decimal import Decimal
from inspect import signature
from typing import Final

from bursa_client import Book, Session, SpreadBook, Subscriber
from bursa_protocol import (
    Definition,
    Delisted,
    Indicative,
    Limits,
    Phase,
    PhaseChanged,
    Report,
    Settlement,
    SpreadDefinition,
    SpreadDelisted,
    Update,
)
from bursa_sim.agents.book_reader import BookReader
from bursa_sim.agents.fair_value import ValueSource, carry_until
from bursa_sim.agents.order_manager import OrderManager, ReadBook
from bursa_sim.agents.product_agents import NEVER, ProductAgents, agent_accounts
from bursa_sim.agents.settings import CustomTrader, Traders
from bursa_sim.agents.simulated_operator import OperatorAction, SimulatedOperator
from bursa_sim.order_sender import OrderSender
from bursa_sim.prices import REFERENCES

SIM_USER: Final = "sim"
_MARKET_CHANGES: Final = frozenset(
    (
        Definition,
        Delisted,
        Indicative,
        Limits,
        PhaseChanged,
        Settlement,
        SpreadDefinition,
        SpreadDelisted,
    )
)
# A product starts at this many ticks if no starting price is known.
_DEFAULT_PRICE_TICKS: Final = 4000


def custom_trader_user(number: int) -> str:
    """Returns the user name for one of the user's own traders, which are numbered from 1."""
    return f"{SIM_USER}{number}"


def run_custom_trader(
    trader: CustomTrader, session: Session, feed: Subscriber, fair_value: Callable[[str], Decimal]
) -> Awaitable[object]:
    """Calls one of the user's own traders, with `fair_value` only if it needs a third argument."""
    try:
        signature(trader).bind(session, feed)
    except TypeError:
        return trader(session, feed, fair_value)
    return trader(session, feed)


def setup_actions(settings: Traders, roots: list[str]) -> list[OperatorAction]:
    """Returns the operator actions that create users and accounts for all simulated traders."""
    agent_names = [account for root in roots for account in agent_accounts(root, settings)]
    users = {SIM_USER: agent_names or [SIM_USER]}
    users |= {
        custom_trader_user(n): [custom_trader_user(n)] for n in range(1, len(settings.own) + 1)
    }
    terms = {"max_open_orders": 0, "max_requests_per_second": 0, "cancel_on_disconnect": True}
    return [
        *({"do": "account", "name": name} for names in users.values() for name in names),
        *(
            {"do": "user", "name": user, "accounts": names, **terms}
            for user, names in users.items()
        ),
    ]


class _Product:
    def __init__(self, agents: ProductAgents, operator: SimulatedOperator) -> None:
        self.agents = agents
        self.operator = operator


class AgentSimulation:
    """Runs the agents of every product, without doing any I/O or waiting.

    The caller passes each report for `sender`'s user to `on_report`, and each feed update to
    `on_update` once `books` and `spreads` reflect it. `admission_prices` has every product's root,
    with its admission price or None. Raises ValueError if the settings give a price for any other
    product. `sources` supplies the fair values of some products from outside, by root.
    `read_book` lets the agents find a book's orders elsewhere than in that book.
    """

    def __init__(
        self,
        settings: Traders,
        seed: int,
        admission_prices: Mapping[str, Decimal | str | None],
        sender: OrderSender,
        books: Mapping[str, Book],
        spreads: Mapping[str, SpreadBook],
        sources: Mapping[str, ValueSource] | None = None,
        read_book: ReadBook | None = None,
    ) -> None:
        if unknown := settings.prices.keys() - admission_prices.keys():
            roots = ", ".join(admission_prices)
            raise ValueError(f"prices: {min(unknown)!r} is not one of the products: {roots}")
        # While this is set, the caller should not wait for the time that `act` returned.
        self.market_changed = True
        self._settings = settings
        self._seed = seed
        self._admission_prices = admission_prices
        self._order_manager = OrderManager(sender, read_book or BookReader)
        self._books = books
        self._spreads = spreads
        self._sources = sources or {}
        self._products: dict[str, _Product] = {}
        # The same products in a list, which compiled code goes through much faster.
        self._product_list: list[_Product] = []

    def on_report(self, report: Report) -> None:
        self._order_manager.on_report(report)

    def on_update(self, update: Update) -> None:
        if update.kind in _MARKET_CHANGES:
            self.market_changed = True

    def operator_actions(self, now: int) -> list[OperatorAction]:
        """Catches up with changes in the market, and returns the operator actions that they need.

        Call this before each `act`.
        """
        if not self.market_changed:
            return []
        self.market_changed = False
        books_by_root: dict[str, list[Book]] = {root: [] for root in self._admission_prices}
        for book in sorted(self._books.values(), key=lambda book: book.definition.expiry):
            books_by_root.get(book.definition.root, []).append(book)
        actions: list[OperatorAction] = []
        for root, books in books_by_root.items():
            if root in self._products or books:
                product = self._products.get(root) or self._add_product(root, books, now)
                agents = product.agents
                agents.refresh(books, self._spreads, now)
                spot = agents.fair_value.spot
                actions += product.operator.pending_actions(books)
                if agents.fair_value.spot != spot:
                    agents.forget_impact()
        return actions

    def act(self, now: int) -> int:
        """Lets the agents that are due act, and returns the time of the next action or `NEVER`.

        If that time is `now`, pass the answers to the agents' requests and call this again at once.
        """
        due = NEVER
        for product in self._product_list:
            agents = product.agents
            if agents.next_action_time <= now:
                agents.act(now)
            due = min(due, agents.next_action_time)
        return due

    def index_actions(self, now: int, may_repeat: bool = False) -> list[OperatorAction]:
        """Returns the index prices that are due, and with `may_repeat` the unchanged ones too.

        Call this after `act`, once the market has applied the agents' requests.
        """
        actions: list[OperatorAction] = []
        for product in self._product_list:
            agents = product.agents
            has_waited = agents.awaits_index
            value = agents.take_index(now, may_repeat)
            if value is not None:
                actions.append(product.operator.index_action(value))
                self.market_changed = self.market_changed or has_waited
        return actions

    def product(self, root: str) -> ProductAgents:
        """Returns a product's agents, whose methods take news. Call `act` after giving them any.

        Raises ValueError if the product has no listed series.
        """
        if root not in self._products:
            raise ValueError(f"{root!r} is not one of the products: {', '.join(self._products)}")
        return self._products[root].agents

    def fair_value(self, symbol: str) -> int:
        """Returns a series' fair value in units, without any price impact or rounding to a tick."""
        definition = self._books[symbol].definition
        value = self.product(definition.root).fair_value
        return round(value.for_expiry(carry_until(definition)))

    def insider_value(self, symbol: str) -> Decimal:
        """Returns the value of a series or a spread with the lasting impact and the coming steps.

        The agents do not know those steps yet, so this must not set any public price.
        """
        if (spread := self._spreads.get(symbol)) is not None:
            return self.insider_value(spread.near.symbol) - self.insider_value(spread.far.symbol)
        definition = self._books[symbol].definition
        agents = self.product(definition.root)
        value = agents.fair_value.foreseen(carry_until(definition))
        return definition.scale.from_units(round(value * agents.lasting_impact_factor))

    def _add_product(self, root: str, books: list[Book], now: int) -> _Product:
        """Creates a product's agents and operator, which start from its market price if any."""
        given = (
            self._settings.prices.get(root) or REFERENCES.get(root) or self._admission_prices[root]
        )
        scale = books[0].definition.scale
        start = _DEFAULT_PRICE_TICKS * books[0].definition.ticks_units[0][1]
        if given is not None:
            start = max(int(scale.exact_units(Decimal(str(given)))), 1)
        source = self._sources.get(root)
        agents = ProductAgents(
            books[0].definition, start, self._settings, self._order_manager, self._seed, now, source
        )
        operator = SimulatedOperator(books[0].definition, agents.fair_value)
        for book in books:
            if source is None and book.mark and book.phase is not Phase.AWAITING_FINAL:
                operator.set_fair_value(book, scale.to_units(book.mark))
                break
        product = self._products[root] = _Product(agents, operator)
        self._product_list.append(product)
        return product
