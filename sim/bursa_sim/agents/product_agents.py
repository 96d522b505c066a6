"""One product's agents, and the order in which they react to a step of its fair value."""

from collections.abc import Mapping
from random import Random
from typing import Final

from bursa_client import Book, SpreadBook
from bursa_protocol import Definition, Phase
from bursa_protocol.message import SECOND
from bursa_sim.agents.fair_value import FairValue, Step, ValueSource
from bursa_sim.agents.makers import QuoteLadder, build_ladders
from bursa_sim.agents.order_manager import OrderManager
from bursa_sim.agents.product_view import ProductView, is_rolling
from bursa_sim.agents.profiles import DEFAULT_PROFILE, DEFAULT_VOLATILITY, PROFILES
from bursa_sim.agents.settings import Traders
from bursa_sim.agents.step_clock import StepClock
from bursa_sim.agents.takers import Takers

NEVER: Final = 2**62
TRADING_PHASES: Final = (Phase.PRE_OPEN, Phase.CONTINUOUS, Phase.PRE_CLOSE, Phase.REOPENING)
# Price limits are taken to be this many daily moves from the reference price.
_LIMIT_IN_DAILY_MOVES: Final = 7
# The agents send at most this many batches of requests after one step.
_MAX_ROUNDS: Final = 12
# A profile's notional is for this number of market makers, and buys at least this many contracts.
_USUAL_MAKERS: Final = 2
_MIN_SIZE: Final = 5.0
# Further than this from the index price, an order could be outside the product's price band.
_NEAR_INDEX: Final = 0.005


def _accounts(root: str, kind: str, count: int) -> list[str]:
    return [f"sim {root} {kind} {number}" for number in range(1, count + 1)]


def agent_accounts(root: str, settings: Traders) -> list[str]:
    """Returns the account names of a product's agents."""
    return [
        *_accounts(root, "maker", settings.makers),
        *_accounts(root, "informed", settings.informed),
        *_accounts(root, "momentum", settings.momentum),
        *_accounts(root, "noise", settings.noise),
    ]


class ProductAgents:
    """Holds one product's fair value and agents.

    After each step of the value, the agents act in rounds, each of which needs the answers to the
    round before. First a taker may trade at the best price. Then all resting orders follow the new
    value. Last, informed traders take other users' orders that the value has moved past.
    """

    def __init__(
        self,
        definition: Definition,
        price: int,
        settings: Traders,
        order_manager: OrderManager,
        seed: int,
        now: int,
        source: ValueSource | None,
    ) -> None:
        root = definition.root
        self._profile = PROFILES.get(root, DEFAULT_PROFILE)
        if source is not None:
            # An outside source brings its own daily pattern and volatility. A perpetual future is
            # still the shipped product then, so it keeps its depth.
            notional = (self._profile if definition.is_perpetual else DEFAULT_PROFILE).notional
            self._profile = DEFAULT_PROFILE._replace(notional=notional)
        interval_s = self._profile.interval_s / float(settings.activity)
        # The value has generators of its own, so that the agents' draws do not affect it.
        clock = StepClock(self._profile.pattern, interval_s, now, Random(f"{seed} {root} timing"))
        self.fair_value = FairValue(price, clock, Random(f"{seed} {root} value"), source)
        self._root = root
        self._settings = settings
        self._orders = order_manager
        self._inventory = order_manager.add_inventory(agent_accounts(root, settings))
        self._rng = Random(f"{seed} {root} agents")
        # These are created once a series has a price, from which the volatility follows.
        self._view: ProductView | None = None
        self._takers: Takers | None = None
        self._ladders: list[QuoteLadder] = []
        self._market_state: list[object] = []
        # The time of the next round that is not caused by a step.
        self._round_time = NEVER
        self._rounds_left = 0
        self._needs_requote = False
        # The time at which withdrawn makers return, or NEVER while they are quoting.
        self._makers_return_time = NEVER
        self._has_index = definition.is_perpetual or definition.maintenance_margin is not None
        # The latest index price, and whether there has been a reason for another since.
        self._index = 0.0
        self._is_index_due = False

    @property
    def next_action_time(self) -> int:
        return min(self.fair_value.next_step_time, self._round_time) if self._ladders else NEVER

    @property
    def lasting_impact_factor(self) -> float:
        """The factor by which other users' trades have changed the price for good."""
        return 1.0 if self._view is None else self._view.impact.lasting_factor()

    @property
    def awaits_index(self) -> bool:
        """Whether the value has jumped, so that orders cannot follow it before the index does."""
        return self._has_index and abs(self._index / self._index_value() - 1) > _NEAR_INDEX

    def take_index(self, now: int, may_repeat: bool) -> float | None:
        """Returns an index price to publish, but never before the orders have moved out of its way.

        Unless `may_repeat` is set, there is only one price for each step of the value.
        """
        is_due = self._has_index and (self._is_index_due or may_repeat)
        if not is_due or self.next_action_time <= now:
            return None
        self._index, self._is_index_due = self._index_value(), False
        return self._index

    def _index_value(self) -> float:
        # Arbitrage carries the lasting impact to the spot market. The rest is the future's premium.
        return self.fair_value.spot * self.lasting_impact_factor

    def move_value(self, percent: float, now: int) -> None:
        """Makes the fair value jump by `percent`, which must be above -100."""
        self.fair_value.reset(self.fair_value.spot * (1 + percent / 100))
        self.alert(now)

    def scale_volatility(self, factor: float, seconds: float, now: int) -> None:
        """Multiplies the volatility by `factor`, which must be above 0, for `seconds`."""
        self.fair_value.start_spell(factor, now + round(seconds * SECOND))
        self.alert(now)

    def withdraw_makers(self, seconds: float, now: int) -> None:
        """Makes the market makers cancel their quotes, and return after `seconds`."""
        self._makers_return_time = now + round(seconds * SECOND)
        self.alert(now)

    def alert(self, now: int) -> None:
        """Makes the agents review all their orders in the next call of `act`."""
        self._round_time = now
        self._rounds_left = _MAX_ROUNDS
        self._needs_requote = self._is_index_due = True

    def forget_impact(self) -> None:
        """Makes the agents' prices equal to the fair value again."""
        if self._view is not None:
            self._view.impact.reset()

    def refresh(self, books: list[Book], spreads: Mapping[str, SpreadBook], now: int) -> None:
        """Makes the agents react to a change in the market. `books` are in order of expiry."""
        trading = [
            book for book in books if book.phase in TRADING_PHASES and book.limits.reference_units
        ]
        state: list[object] = [
            (book, book.definition, book.phase, book.limits, is_rolling(book, now))
            for book in trading
        ]
        state.append(len(spreads))
        if state != self._market_state:
            self._market_state = state
            self._rebuild(trading, spreads, now)
        self.alert(now)

    def act(self, now: int) -> None:
        """Runs one round. If another must follow, `next_action_time` is `now` again."""
        view, takers, inventory = self._view, self._takers, self._inventory
        assert view is not None
        assert takers is not None
        sent = self._orders.sent
        step = self.fair_value.advance(now)
        if now >= self._makers_return_time:
            self._makers_return_time = NEVER
            self.alert(now)
        if step is not None:
            self.alert(now)
        if self._needs_requote or inventory.has_traded:
            view.impact.add(-inventory.bought, now)
            inventory.bought, inventory.has_traded = 0, False
            view.revalue()
            self._needs_requote = step is not None and self._take(takers, step)
            if not self._needs_requote:
                self._requote()
        if self._orders.sent == sent:
            takers.pick_off()
        self._rounds_left -= 1
        if self._orders.sent == sent or self._rounds_left <= 0:
            self._round_time = self._makers_return_time

    def _take(self, takers: Takers, step: Step) -> bool:
        """Sends the taker's order that comes with a step, and returns whether there was one.

        All stale orders but its targets move away first. A stop order that the trade triggers, or
        an implied order, could otherwise reach them.
        """
        takers.cancel_auction_orders()
        order = takers.order_for(step)
        if order is None:
            return False
        for ladder in self._ladders:
            kept_price = order.price if ladder.instrument is order.instrument else None
            ladder.update(True, self._makers_return_time == NEVER, kept_price)
        takers.send(order)
        return True

    def _requote(self) -> None:
        # Orders move away from the value first, so that the agents never meet their own stale ones.
        has_makers = self._makers_return_time == NEVER
        for ladder in self._ladders:
            ladder.update(True, has_makers)
        if not self.awaits_index:
            for ladder in self._ladders:
                ladder.update(False, has_makers)

    def _rebuild(self, books: list[Book], spreads: Mapping[str, SpreadBook], now: int) -> None:
        """Cancels the agents' orders, and prepares new ones for the series that accept orders."""
        for ladder in self._ladders:
            ladder.cancel()
        if self._takers is not None:
            self._takers.cancel_auction_orders()
        self._ladders = []
        if books:
            view = self._view or self._calibrate(books[0])
            self.fair_value.advance(now)
            view.set_books(books, spreads, self._orders.read_book, now)
            makers = _accounts(self._root, "maker", self._settings.makers)
            noise = _accounts(self._root, "noise", self._settings.noise)
            self._ladders = build_ladders(view, makers, noise, self._orders, self._rng)

    def _calibrate(self, book: Book) -> ProductView:
        root, settings, value = self._root, self._settings, self.fair_value
        volatility = self._profile.daily_volatility or _daily_volatility(book)
        value.set_volatility(float(settings.volatility) * volatility)
        definition, price = book.definition, max(round(value.spot), 1)
        contract = float(definition.multiplier * definition.scale.from_units(price))
        size = max(self._profile.notional / contract, _MIN_SIZE)
        size *= max(settings.makers, 1) / _USUAL_MAKERS
        view = self._view = ProductView(value, size, definition.grid.tick(price))
        self._takers = Takers(
            view,
            _accounts(root, "informed", settings.informed),
            _accounts(root, "momentum", settings.momentum),
            _accounts(root, "noise", settings.noise),
            self._orders,
            self._rng,
        )
        return view


def _daily_volatility(book: Book) -> float:
    if book.limits.reference_units and book.limits.high_units:
        width = book.limits.high_units / book.limits.reference_units - 1
        return min(width / _LIMIT_IN_DAILY_MOVES, 2 * DEFAULT_VOLATILITY)
    return DEFAULT_VOLATILITY
