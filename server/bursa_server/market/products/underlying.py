"""The recorded prices of a product's underlying, and the calculations that use them."""

import datetime as dt
from decimal import ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Final

from sortedcontainers import SortedDict

from bursa_server.market.inputs.actions import SpotTrades
from bursa_server.market.products.records import Split, SpotDay

# These contexts are explicit, so that a caller's decimal context cannot change a result. `EXACT`
# has enough digits to add up inputs without rounding.
EXACT: Final = Context(prec=100, rounding=ROUND_HALF_EVEN)
_POWER: Final = Context(prec=40, rounding=ROUND_HALF_EVEN)


class Underlying:
    """The closes, spot trades and corporate actions that are on record for one underlying."""

    def __init__(self) -> None:
        self.closes: SortedDict[dt.date, Decimal] = SortedDict()
        self.spot: SortedDict[dt.date, SpotDay] = SortedDict()
        # The reference notional value in money units. It is 0 until an expiry sets it.
        self.notional = 0
        self.splits: list[Split] = []
        self.index: Decimal | None = None

    def record_spot(self, date: dt.date, trades: SpotTrades) -> None:
        self.spot[date] = summarize_spot_trades(trades)

    def last_traded(self, date: dt.date) -> dt.date | None:
        """Returns the latest day up to `date` on which the share traded, if there is one."""
        for day in self.spot.irange(maximum=date, reverse=True):
            if self.spot[day].shares:
                return day
        return None

    def ratios_after(self, date: dt.date, splits: int) -> list[Decimal]:
        """Returns the ratios by which a price from `date` must be multiplied.

        `splits` is the number of corporate actions that the series' terms include.
        """
        return [split.ratio for split in self.splits[:splits] if date < split.since]


def apply_ratios(value: Fraction, ratios: list[Decimal]) -> Fraction:
    """Returns a price multiplied by each of the ratios. See rules.md#corporate-actions."""
    for ratio in ratios:
        value *= Fraction(ratio)
    return value


def describe_ratios(ratios: list[Decimal]) -> str:
    """Returns the text that shows the ratios in a settlement price's `basis`."""
    return "".join([f" x {ratio:f} (adjustment)" for ratio in ratios])


def summarize_spot_trades(trades: SpotTrades) -> SpotDay:
    """Returns the totals of a day's spot trades."""
    turnover = Decimal(0)
    for price, shares in trades:
        turnover = EXACT.fma(price, shares, turnover)
    return SpotDay(len(trades), sum([shares for _, shares in trades]), turnover)


def latest_date(values: "SortedDict[dt.date, Decimal]", date: dt.date) -> dt.date | None:
    """Returns the latest date in `values` that is not after `date`, if there is one."""
    # The last date is the usual answer, and is much quicker to find.
    last = values.peekitem()[0] if values else None
    if last is None or last <= date:
        return last
    return next(values.irange(maximum=date, reverse=True), None)


def carry_forward(close: Decimal, percent: Decimal, days: int) -> Fraction:
    """Returns the theoretical price `close * (1 + percent / 100) ** (days / 365)`.

    The power is calculated to 40 significant digits.
    """
    return Fraction(close) * _growth(percent, days)


@lru_cache(maxsize=1024)
def _growth(percent: Decimal, days: int) -> Fraction:
    """The power is slow, and all series that expire on one date need the same one."""
    return Fraction(_POWER.power(EXACT.add(1, EXACT.divide(percent, 100)), EXACT.divide(days, 365)))
