"""One listed series: its terms, prices, book and positions."""

import datetime as dt
from fractions import Fraction

import msgspec

from bursa_protocol.enums import Phase
from bursa_protocol.marketdata import Settlement
from bursa_protocol.units import money_to_units, price_to_units
from bursa_protocol.valuation import contract_value
from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.exposure import Valuation
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.inputs.actions import SetLimits
from bursa_server.market.inputs.settings import ProductSpec
from bursa_server.market.inputs.values import MAX_PRICE, MAX_QTY
from bursa_server.market.products.calendar import symbol_of
from bursa_server.market.products.instrument import LOWEST_PRICE, Instrument
from bursa_server.market.products.records import ClosingQuotes
from bursa_server.market.products.stages import PHASES, TRANSITIONS, Stage, StageEvent
from bursa_server.market.products.tape import Tape


class Series(Instrument):
    def __init__(
        self, root: str, expiry: dt.date, last_day: dt.date, product: ProductSpec, tape: Tape
    ) -> None:
        super().__init__(symbol_of(root, expiry), product, tape, False)
        self.root = root
        self.expiry = expiry
        self.last_day = last_day
        # The last day that the operator chose, which a closure may have brought forward.
        self.moved_to: dt.date | None = None
        self.adjustments = 0
        # Its own, since an adjustment changes it and an edit of the product does not.
        self.multiplier = price_to_units(product.multiplier)
        self.fee = 0
        # How many of its underlying's splits its terms allow for: none after it has expired.
        self.splits = 0

        self.stage = Stage.BEFORE_OPEN
        # When the call of `Stage.REOPENING` ends.
        self.reopens_at = 0

        self.reference: int | None = None
        self.settlement: int | None = None
        # True until trading or the operator has given it a settlement price.
        self.is_new = True
        # While it is new: its theoretical reference, from its first order until the close.
        self.pinned_reference: int | None = None
        # From a close that rested on the theoretical price, until the next trading day.
        self.closing_quotes: ClosingQuotes | None = None
        self.history: list[Settlement] = []
        self.valuation = Valuation()
        # What the operator set, for the next close only.
        self.manual_reference: int | None = None
        self.manual_settlement: int | None = None
        self.manual_limits: SetLimits | None = None
        self.final_price: int | None = None
        # Whether the operator gave those two prices with `force`.
        self.settlement_forced = False
        self.final_forced = False
        # The session in which it was settled finally.
        self.settled_on: dt.date | None = None

        self.positions: dict[str, AccountPosition] = {}
        self.open_interest = 0
        # What the feed last said: the open interest, and an auction's price, volume and surplus.
        self.published_interest = 0
        self.indicative: tuple[int, int, int] | None = None
        self.apply_product(product)

    def rename(self, adjustments: int) -> None:
        """Each adjustment gives it the next code: rules.md#corporate-actions."""
        self.adjustments = adjustments
        self.symbol = symbol_of(self.root, self.expiry, adjustments)
        self.encoded_symbol = msgspec.msgpack.encode(self.symbol)

    def apply_product(self, product: ProductSpec) -> None:
        """Takes a product's terms, in the units that every order is checked against."""
        self.product = product
        self.grid = product.grid()
        self.max_qty = product.max_qty or MAX_QTY
        self.margin = money_to_units(product.margin)
        for position in self.positions.values():
            position.contract_margin = self.margin
            position.update_margin()
            position.set_spread_credit(self.root, product.pair_relief())

    @property
    def phase(self) -> Phase:
        return PHASES[self.stage]

    def can_transition(self, cue: StageEvent) -> bool:
        """Whether `cue` would move it to another stage."""
        return (self.stage, cue) in TRANSITIONS

    def is_halted(self) -> bool:
        return self.can_transition(StageEvent.REOPEN)

    def has_closed_today(self) -> bool:
        return self.can_transition(StageEvent.NEW_DAY)

    def is_in_session(self) -> bool:
        """From its pre-open to its close, halted or not."""
        return self.phase is not Phase.CLOSED and self.stage is not Stage.EXPIRED

    def has_limits(self) -> bool:
        return self.low_limit != LOWEST_PRICE or self.high_limit != MAX_PRICE

    def round(self, value: Fraction) -> int:
        """To the tick, but not below the lowest price: rules.md#products."""
        return max(self.grid.nearest(value), self.grid.at_or_above(LOWEST_PRICE))

    def contract_value(self, price: int) -> int:
        """A contract's value in money units, rounded half up: rules.md#variation."""
        return contract_value(price, self.multiplier)

    def mark_price(self) -> int | None:
        """The latest price that a position can be valued at: rules.md#open-profit."""
        if self.tape.last is not None and not self._is_tape_settled():
            return self.tape.last
        return self.last_settled()

    def last_settled(self) -> int | None:
        """Its last daily settlement price, or else its reference."""
        return self.reference if self.settlement is None else self.settlement

    def revalue(self) -> None:
        """After anything but a trade has moved its mark. Without a mark it has no positions."""
        self.valuation.value = self.contract_value(self.mark_price() or 0)

    def _is_tape_settled(self) -> bool:
        if self.stage is Stage.EXPIRED:
            # A closure can make a day that has had its close the last one.
            return len(self.history) > 0 and self.history[-1].date >= self.last_day
        return self.has_closed_today()

    def position(self, account: Account) -> AccountPosition:
        position = self.positions.get(account.name)
        if position is None:
            position = AccountPosition(account, self.margin, self.valuation)
            position.set_spread_credit(self.root, self.product.pair_relief())
            self.positions[account.name] = position
        return position
