"""One listed expiry of a product."""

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
    """A futures contract with its terms, prices, order book and positions."""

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
        # Series that were listed earlier have lower numbers, and take their steps first.
        self.listing_number = 0
        # The series keeps its own multiplier, because an adjustment changes it and an edit of the
        # product does not.
        self.multiplier = price_to_units(product.multiplier)
        # The fee for one contract, which each side of a trade pays.
        self.fee = 0
        # The number of the underlying's splits that the series has been adjusted for. A split after
        # its expiry is not counted.
        self.splits = 0

        self.stage = Stage.BEFORE_OPEN
        # The time at which the auction call after a halt ends.
        self.reopens_at = 0

        self.reference: int | None = None
        self.settlement: int | None = None
        # This is true of a new series, until trading or the operator has given it a settlement
        # price.
        self.needs_theoretical_price = True
        # A new series' theoretical reference price is fixed from its first order until the close.
        self.pinned_reference: int | None = None
        # If the last settlement price was based on the theoretical price, these are the best orders
        # at that close. They are kept until the next trading day.
        self.closing_quotes: ClosingQuotes | None = None
        # The latest settlement prices, oldest first.
        self.history: list[Settlement] = []
        self.valuation = Valuation()
        # The operator set these. All but the final price are cleared at the next close.
        self.manual_reference: int | None = None
        self.manual_settlement: int | None = None
        self.manual_limits: SetLimits | None = None
        self.final_price: int | None = None
        # Whether the operator gave the settlement price and the final price with `force`.
        self.settlement_forced = False
        self.final_forced = False
        # The trading day on which the series was finally settled.
        self.settled_on: dt.date | None = None

        self.positions: dict[str, AccountPosition] = {}
        self.open_interest = 0
        # The feed last published this open interest, and this auction price, volume and surplus.
        self.published_interest = 0
        self.indicative: tuple[int, int, int] | None = None
        self.apply_product(product)

    def rename(self, adjustments: int) -> None:
        """Gives the series the symbol for that many adjustments. See rules.md#corporate-actions."""
        self.adjustments = adjustments
        self.symbol = symbol_of(self.root, self.expiry, adjustments)
        self.encoded_symbol = msgspec.msgpack.encode(self.symbol)

    def apply_product(self, product: ProductSpec) -> None:
        """Takes over a product's terms, and updates the margin of every position."""
        self.product = product
        self.grid = product.grid()
        self.max_qty = product.max_qty or MAX_QTY
        self.margin = money_to_units(product.margin)
        for position in self.positions.values():
            position.contract_margin = self.margin
            position.update_margin()
            position.set_spread_credit(self.root, product.spread_credit())

    @property
    def phase(self) -> Phase:
        return PHASES[self.stage]

    def can_transition(self, event: StageEvent) -> bool:
        """Returns whether the event would move the series to another stage."""
        return (self.stage, event) in TRANSITIONS

    def is_halted(self) -> bool:
        return self.can_transition(StageEvent.REOPEN)

    def has_closed_today(self) -> bool:
        return self.can_transition(StageEvent.NEW_DAY)

    def is_in_session(self) -> bool:
        """Returns whether the series is between its pre-open and its close, even if halted."""
        return self.phase is not Phase.CLOSED and self.stage is not Stage.EXPIRED

    def has_limits(self) -> bool:
        return self.low_limit != LOWEST_PRICE or self.high_limit != MAX_PRICE

    def round(self, value: Fraction) -> int:
        """Rounds a price to the tick, but never below the lowest price. See rules.md#products."""
        return max(self.grid.nearest(value), self.grid.at_or_above(LOWEST_PRICE))

    def contract_value(self, price: int) -> int:
        """Returns the value of one contract at a price. See rules.md#variation-margin."""
        return contract_value(price, self.multiplier)

    def mark_price(self) -> int | None:
        """Returns the price at which positions are valued now. See rules.md#unrealized-pl."""
        if self.tape.last is not None and not self._is_tape_settled():
            return self.tape.last
        return self.last_settled()

    def last_settled(self) -> int | None:
        """Returns the last daily settlement price, or the reference price if there is none."""
        return self.reference if self.settlement is None else self.settlement

    def revalue(self) -> None:
        """Updates the positions' valuation after anything but a trade has moved the mark price.

        A series without a mark price has no positions.
        """
        self.valuation.value = self.contract_value(self.mark_price() or 0)

    def _is_tape_settled(self) -> bool:
        if self.stage is Stage.EXPIRED:
            # A closure can make a day that has had its close the last one.
            return len(self.history) > 0 and self.history[-1].date >= self.last_day
        return self.has_closed_today()

    def position(self, account: Account) -> AccountPosition:
        """Returns the account's position, and creates an empty one if it has none."""
        position = self.positions.get(account.name)
        if position is None:
            position = AccountPosition(account, self.margin, self.valuation)
            position.set_spread_credit(self.root, self.product.spread_credit())
            position.index = len(self.positions)
            self.positions[account.name] = position
        return position
