"""The oracle's orders, trades and series, with the prices and values that follow from them."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from math import ceil, floor, inf
from typing import NamedTuple


def half_up(value):
    return floor(value + Fraction(1, 2))


def to_cents(amount):
    """Rounds an exact number of cents half away from zero."""
    return half_up(amount) if amount >= 0 else -half_up(-amount)


@cache
def number_in(amount):
    return Fraction(amount.removesuffix("%"))


class Hours(NamedTuple):
    pre_open: dt.time | None = dt.time(9, 30)
    open: dt.time = dt.time(10)
    pre_close: dt.time | None = dt.time(16, 15)
    close: dt.time = dt.time(16, 30)
    last_day_close: dt.time = dt.time(12)
    settlement_window: tuple | None = None


class FundingTerms(NamedTuple):
    hours: int
    impact_qty: int
    # These three are fractions, and not percentages.
    interest: Fraction
    clamp: Fraction
    cap: Fraction


class Trade(NamedTuple):
    number: int
    buyer: str
    seller: str
    qty: int
    price: int
    # The buyer's fee and the seller's.
    fees: tuple
    in_window: bool
    sets_price: bool

    def fills_of(self, account):
        """Returns the account's fills as (signed quantity, fee). A purchase comes before a sale."""
        sides = zip((self.buyer, self.seller), (self.qty, -self.qty), self.fees, strict=True)
        return [(qty, fee) for name, qty, fee in sides if name == account]

    def bought_by(self, account):
        return self.qty * ((self.buyer == account) - (self.seller == account))


@dataclass(eq=False)
class Order:
    id: int
    account: str
    side: int  # 1 buys, -1 sells
    qty: int
    price: int | None = None
    type: str = "limit"
    tif: str = "day"
    until: dt.date | None = None
    display: int | None = None
    stop: int | None = None
    touch: int | None = None
    post_only: bool = False
    stp: str = "allow"
    label: str = ""
    reduce_only: bool = False
    state: str = "incoming"
    filled: int = 0
    prices: tuple = ()
    displayed: int = 0
    queue_number: int = 0
    changed_at: dt.datetime | None = None
    # How far the order was through the mark price when it entered, on an exchange that liquidates.
    distance: int = 0

    @property
    def trigger(self):
        return self.stop or self.touch

    @property
    def remaining(self):
        return self.qty - self.filled

    @property
    def average(self):
        return half_up(Fraction(sum(self.prices) * 10_000, len(self.prices)))

    def refill(self):
        self.displayed = min(self.remaining, self.display or inf)


@dataclass(eq=False)
class Series:
    root: str
    final: str
    # The number of units in a price of 1.
    one: int
    multiplier: Fraction
    is_small: bool
    bands: list
    percent: Fraction | None
    points: int | None
    hours: Hours
    last_trades: int
    # The margin and the fees are amounts, as they are written in the settings.
    margin: str
    fees: dict | None
    spread_margin: str | None
    mark_band: Fraction | None
    price_band: Fraction | None
    max_qty: int
    maintenance: str | None
    liquidation_fee: str | None
    # Only a perpetual future has these two.
    funding: FundingTerms | None
    first_index: int | None = None
    symbol: str = ""
    last_day: dt.date | None = None
    reference: int | None = None
    settlement: int | None = None
    index: Fraction | None = None
    # The lowest price, the index price on the tick and the highest price, if there is a mark band.
    mark_range: tuple = ()
    # A contract's value when its holders were last marked.
    marked_at: Fraction = 0
    new: bool = True
    # Whether two accounts traded with each other before the last settlement.
    has_traded: bool = False
    closed_today: bool = False
    pinned: int | None = None
    # The side and price of each standing order at a close that used the theoretical price.
    closing_quotes: list | None = None
    # What the operator has set: a reference price, and two pairs of (price, is forced).
    manual_reference: int | None = None
    manual_daily: tuple | None = None
    manual_final: tuple | None = None
    # Each corporate action, as (last day on the old terms, ratio).
    ratios: tuple = ()
    final_price: int | None = None
    final_until: dt.date | None = None
    stage: str = "closed"
    halted: bool = False
    reopens: dt.datetime | None = None
    limits_today: Fraction | float | None = None
    orders: list = field(default_factory=list)
    # The trades since the last settlement, and each account's position and figures at that time.
    trades: list = field(default_factory=list)
    carried: Counter = field(default_factory=Counter)
    carried_figures: dict = field(default_factory=dict)
    # For an account whose average price a bust has made an estimate, the latest trade at that time.
    estimated: dict = field(default_factory=dict)
    in_window: bool = False
    # The spreads of which this series is a leg, each with 1 for the near leg or -1 for the far leg.
    spreads: tuple = ()

    @property
    def priced(self):
        return [trade for trade in self.trades if trade.sets_price]

    @property
    def last(self):
        return next((trade.price for trade in reversed(self.priced)), None)

    @property
    def phase(self):
        if self.stage in ("closed", "expired"):
            return self.stage
        if self.halted:
            return "halted"
        return "reopening" if self.reopens and self.stage == "continuous" else self.stage

    # Ticks and limits

    def tick(self, price):
        return next(tick for top, tick in self.bands if price <= top)

    def rounded(self, value, rounding=half_up):
        return rounding(Fraction(value) / self.tick(value)) * self.tick(value)

    @property
    def limit_width(self):
        percent = self.limits_today or self.percent
        return self.reference * percent / Fraction(100) if percent else self.points or inf

    def within(self, price):
        return self.reference is None or abs(price - self.reference) <= self.limit_width

    def furthest(self, price, percent, side):
        """Returns the furthest tick within a percentage above (1) or below (-1) a price."""
        return self.rounded(price * (1 + side * percent / 100), floor if side == 1 else ceil)

    # The mark price and the two bands

    @property
    def last_between_accounts(self):
        return next((t.price for t in reversed(self.priced) if t.buyer != t.seller), None)

    def set_index(self, index):
        self.index, self.mark_range = index, ()
        if index and self.mark_band:
            low, high = (self.furthest(index, self.mark_band, side) for side in (-1, 1))
            nearest = self.rounded(index)
            self.mark_range = min(low, nearest), nearest, max(high, nearest)

    @property
    def follows_index(self):
        return bool(self.mark_range) and not (self.has_traded or self.last_between_accounts)

    def held_near_index(self, price):
        low, _, high = self.mark_range or (-inf, None, inf)
        return min(max(price, low), high)

    @property
    def free_mark(self):
        return self.last_between_accounts or self.settlement or self.reference

    @property
    def mark(self):
        if self.follows_index:
            return self.mark_range[1]
        return self.free_mark and self.held_near_index(self.free_mark)

    def band_edge(self, side):
        """Returns the highest price of a buy (1), or the lowest of a sell (-1)."""
        if self.price_band is None or self.mark is None:
            return side * inf
        return self.furthest(self.mark, self.price_band, side)

    # Money, in cents

    def exact_value(self, price):
        return price * self.multiplier * 100 / self.one

    def value(self, price):
        return self.exact_value(price) if self.is_small else half_up(self.exact_value(price))

    def per_contract(self, amount, price):
        """Returns what an amount such as "2.50" or "5%" comes to for one contract at a price."""
        return number_in(amount) * (self.exact_value(price) / 100 if "%" in amount else 100)

    def needs(self, amount, net):
        """Returns a margin for a position, or for a number of contracts."""
        return net and ceil(abs(net) * self.per_contract(amount, self.mark or 0))

    def position(self, account):
        return self.carried[account] + sum(trade.bought_by(account) for trade in self.trades)

    def exact_variation(self, account, price):
        changes = [(self.carried[account], self.marked_at)] * bool(self.carried[account])
        changes += [
            (qty, self.value(t.price)) for t in self.trades if (qty := t.bought_by(account))
        ]
        return sum(qty * (self.value(price) - since) for qty, since in changes)

    def variation(self, account, price):
        return to_cents(self.exact_variation(account, price))

    def live(self, account):
        """Returns the contracts in the account's live buys (1) and sells (-1)."""
        live = Counter()
        for book, sign in [(self, 1), *self.spreads]:
            for order in book.orders:
                if order.account == account and not order.reduce_only:
                    live[order.side * sign] += order.remaining
        return live

    def exposure(self, account):
        held, live = self.position(account), self.live(account)
        return max(abs(held + live[1]), abs(held - live[-1]))
