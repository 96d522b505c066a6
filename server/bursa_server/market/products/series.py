"""One listed expiry of a product."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from typing import Final

import msgspec

from bursa_protocol.enums import Phase
from bursa_protocol.marketdata import Settlement
from bursa_protocol.valuation import ContractSize
from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.charges import Charge, FeeRates
from bursa_server.market.accounts.exposure import Valuation
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.inputs.actions import SetLimits
from bursa_server.market.inputs.amounts import Amount
from bursa_server.market.inputs.settings import ProductSpec
from bursa_server.market.inputs.values import MAX_QTY
from bursa_server.market.products.calendar import symbol_of
from bursa_server.market.products.index_price import IndexPrice
from bursa_server.market.products.instrument import LOWEST_PRICE, Instrument
from bursa_server.market.products.perpetual import Perpetual
from bursa_server.market.products.records import ClosingQuotes
from bursa_server.market.products.stages import PHASES, TRANSITIONS, Stage, StageEvent
from bursa_server.market.products.tape import Tape, TradeRecord
from bursa_server.market.revisions import Revision

# The most that a position may be worth, in units of money. It leaves room in a message's 64 bits
# for sums of such amounts. See rules.md#the-largest-position.
MAX_POSITION_VALUE: Final = 10**17


class Series(Instrument):
    """A futures contract with its terms, prices, order book and positions."""

    def __init__(
        self,
        root: str,
        expiry: dt.date,
        last_day: dt.date,
        product: ProductSpec,
        tape: Tape,
        revision: Revision,
    ) -> None:
        super().__init__(symbol_of(root, expiry), product, tape, False)
        self.root = root
        self.expiry = expiry
        self.last_day = last_day
        # The last day that the operator chose, which a closure may have brought forward.
        self.moved_to: dt.date | None = None
        self.adjustments = 0
        self.perpetual = Perpetual(product) if product.perpetual else None
        # Series that were listed earlier have lower numbers, and take their steps first.
        self.listing_number = 0
        # The series keeps its own multiplier, because an adjustment changes it and an edit of the
        # product does not.
        self.multiplier = self.scale.to_units(product.multiplier)
        self.size = ContractSize(self.multiplier, self.scale, False)
        # The fees of each tier, and of an account whose tier is not among them.
        free = Charge(Amount("0"), self.size)
        self.fees: dict[str, FeeRates] = {}
        self.default_fees = FeeRates(free, free)
        self.liquidation_fee: Charge | None = None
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
        self.needs_theoretical_price = not product.perpetual
        # A new series' theoretical reference price is fixed from its first order until the close.
        self.pinned_reference: int | None = None
        # The last theoretical price and what it was calculated from. Most steps need it again.
        self.theoretical_price = 0
        self.theoretical_inputs: list[object] = []
        # If the last settlement price was based on the theoretical price, these are the best orders
        # at that close. They are kept until the next trading day.
        self.closing_quotes: ClosingQuotes | None = None
        # The latest settlement prices, oldest first.
        self.history: list[Settlement] = []
        self.valuation = Valuation(self.symbol, self.size, free)
        self.index: IndexPrice | None = None
        # Whether a trade set the mark price on a day that has been settled.
        self.has_traded = False
        # The result of `own_mark` that the feed last published, and whether it may have changed.
        self.published_mark: tuple[int | None, int | None] | None = None
        self.is_revalued = False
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
        self.apply_product(product, revision)

    def rename(self, adjustments: int) -> None:
        """Gives the series the symbol for that many adjustments. See rules.md#corporate-actions."""
        self.adjustments = adjustments
        self.symbol = self.valuation.symbol = symbol_of(self.root, self.expiry, adjustments)
        self.encoded_symbol = msgspec.msgpack.encode(self.symbol)

    def apply_product(self, product: ProductSpec, revision: Revision) -> None:
        """Takes over a product's terms under a revision of the rules, and updates positions."""
        self.product = product
        self.grid = product.grid()
        self.max_qty = product.max_qty or MAX_QTY
        self.spread_credit = product.spread_credit()
        if self.perpetual is not None:
            self.perpetual.apply_product(product)
        band = Fraction(product.price_band_percent or 0) / 100
        self.has_price_band = band > 0
        self._price_band = (band.numerator, band.denominator)
        self._mark_ignores_self_trades = revision.mark_ignores_self_trades
        # Book values in parts of a cent cannot be rounded again, so a small contract stays small.
        is_small = self.size.is_small or (revision.has_small_contracts and product.is_small())
        self.set_size(ContractSize(self.multiplier, self.scale, is_small, self.size.per_cent))
        self.set_index(None if self.index is None else self.index.price)

    def set_size(self, size: ContractSize) -> None:
        """Sets the contract's size, whose parts of a cent must be no larger than before."""
        factor = size.per_cent // self.size.per_cent
        self.size = self.valuation.size = size
        self.multiplier = size.multiplier
        self.valuation.margin = Charge(Amount(self.product.margin), size)
        self.valuation.maintenance = Charge(Amount(self.product.maintenance_margin or "0"), size)
        # So many contracts are within the limit on a position's value at any price.
        self.safe_qty = MAX_POSITION_VALUE * size.per_cent // max(size.value(self.max_price), 1)
        for position in self.positions.values():
            position.cost *= factor
            position.update_margin_rate()
            position.set_spread_credit(self.root, self.spread_credit)
        self.revalue()

    def set_index(self, price: Decimal | None) -> None:
        self.index = index = None if price is None else IndexPrice(price, self.product)
        if index is not None and self.perpetual is not None and self.perpetual.first_index is None:
            self.perpetual.first_index = index.nearest
        self.revalue()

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
        return self.low_limit != LOWEST_PRICE or self.high_limit != self.max_price

    def round(self, value: Fraction) -> int:
        """Rounds a price to the tick, but never below the lowest price. See rules.md#products."""
        return max(self.grid.nearest(value), self.grid.at_or_above(LOWEST_PRICE))

    def fee(self, account: Account, is_maker: bool, qty: int, price: int) -> int:
        """Returns an account's fee for a fill. See rules.md#fees."""
        rates = self.default_fees
        if self.fees:
            rates = self.fees.get(account.fee_tier, rates)
        return (rates.maker if is_maker else rates.taker).rounded(qty, price)

    def mark_price(self) -> int | None:
        """Returns the price at which positions are valued now. See rules.md#the-mark-price."""
        tape, index = self.tape, self.index
        last = tape.last_between_accounts if self._mark_ignores_self_trades else tape.last
        price = self._last_or_settled(last)
        if index is None or not index.has_band:
            return price
        if price is None or (last is None and not self.has_traded):
            return index.nearest
        return index.hold(price)

    def own_mark(self) -> tuple[int | None, int | None] | None:
        """Returns the mark and index prices, or None if a subscriber can work them out itself.

        See protocol.md#the-mark-price.
        """
        mark = self.mark_price()
        is_usual = self.index is None and mark == self._last_or_settled(self.tape.last)
        if self.stage is Stage.EXPIRED and self._mark_ignores_self_trades:
            # The series may wait for days, and subscribers forget its trades with the session.
            is_usual = is_usual and mark == self.last_settled()
        if is_usual:
            return None
        return mark, None if self.index is None else self.index.units

    def update_published_mark(self) -> bool:
        """Records that subscribers have the current prices, and returns whether those are new."""
        before, self.published_mark = self.published_mark, self.own_mark()
        self.is_revalued = False
        return self.published_mark != before

    def band_limit(self, is_buy: bool) -> int:
        """Returns the furthest price that the price band allows. See rules.md#the-price-band."""
        mark = self.valuation.price
        width = mark * self._price_band[0] // self._price_band[1]
        return mark + width if is_buy else mark - width

    def is_outside_band(self, is_buy: bool, price: int | None) -> bool:
        if price is None or not self.has_price_band:
            return False
        return price > self.band_limit(True) if is_buy else price < self.band_limit(False)

    def protection_price(self, is_buy: bool) -> int | None:
        """Returns how far a market order may trade, or None if the opposite side is empty."""
        best = self.book.best_price(not is_buy)
        if best is None:
            return None
        ticks = self.product.protection_ticks
        limit = self.grid.above(best, ticks) if is_buy else self.grid.below(best, ticks)
        return self.band_limit(is_buy) if self.is_outside_band(is_buy, limit) else limit

    def last_settled(self) -> int | None:
        """Returns the last daily settlement price, or the reference price if there is none."""
        return self.reference if self.settlement is None else self.settlement

    def revalue(self) -> None:
        """Updates the positions' valuation after anything that may have moved the mark price.

        A series without a mark price has no positions.
        """
        self.valuation.price = self.mark_price() or 0
        self.valuation.value = self.size.value(self.valuation.price)
        self.is_revalued = True

    def revalue_after(self, trade: TradeRecord, value: int) -> None:
        """Does the same after a trade that sets a price, at which a contract is worth `value`."""
        if self.published_mark is None and trade.buyer is not trade.seller:
            self.valuation.price = trade.price
            self.valuation.value = value
        else:
            self.revalue()

    def _last_or_settled(self, last: int | None) -> int | None:
        return self.last_settled() if last is None or self._is_tape_settled() else last

    def _is_tape_settled(self) -> bool:
        if self.stage is Stage.EXPIRED:
            # A closure can make a day that has had its close the last one.
            return len(self.history) > 0 and self.history[-1].date >= self.last_day
        return self.has_closed_today()

    def position(self, account: Account) -> AccountPosition:
        """Returns the account's position, and creates an empty one if it has none."""
        position = self.positions.get(account.name)
        if position is None:
            position = AccountPosition(account, self.valuation)
            position.update_margin_rate()
            position.set_spread_credit(self.root, self.spread_credit)
            position.index = len(self.positions)
            self.positions[account.name] = position
        return position
