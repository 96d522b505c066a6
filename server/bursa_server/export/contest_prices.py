"""Finds the price at which a contest values a series, and the gains that it does not count.

Two things could win a contest unfairly. A trade can move the price at which every position is
valued, and it can pass money between two accounts at a price that nobody else would accept. See
exports.md#the-ranking for the rules against both.
"""

from collections import Counter, deque
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Final

from bursa_protocol import Filled
from bursa_protocol.message import SECOND
from bursa_server.admin.surveillance import ConfirmedPrice
from bursa_server.market.products.series import Series

MAX_FINAL_PERIOD: Final = 300 * SECOND
# The final period is at most this part of the time from the round's first trade to its last.
_FINAL_PART: Final = 10


@dataclass
class _Trade:
    """A trade, and the index price at its time if the round had one."""

    buy: Filled
    sell: Filled
    index: Fraction | None
    # The confirmed price once another pair has traded, or None until then.
    confirmed: int | None = None
    is_far: bool = False


class ContestSeries:
    """Follows one series' trades. `start` is its price before the first of them."""

    def __init__(self, series: Series, start: int) -> None:
        self._series = series
        self._confirmed = ConfirmedPrice(start, series.grid)
        self.start_round()

    def start_round(self) -> None:
        self._first_time = 0
        # The trades that can be in the final period, and the one before them.
        self._recent: deque[_Trade] = deque()
        # The trades since the pair of accounts last changed.
        self._unconfirmed: list[_Trade] = []
        self._far_gains = Counter[str]()

    def add(self, buy: Filled, sell: Filled, index: Fraction | None) -> None:
        if self._confirmed.add(buy.account, sell.account, buy.price_units):
            for earlier in self._unconfirmed:
                self._judge(earlier)
            self._unconfirmed = []
        trade = _Trade(buy, sell, index)
        self._first_time = self._first_time or buy.time
        self._unconfirmed.append(trade)
        self._recent.append(trade)
        while len(self._recent) > 1 and self._recent[1].buy.time <= buy.time - MAX_FINAL_PERIOD:
            self._recent.popleft()

    def price(self) -> int:
        """Returns the median of the confirmed price over the time of the final period."""
        start, durations = self._final_period_start(), Counter[int]()
        for trade, following in pairwise(self._recent):
            duration = following.buy.time - max(trade.buy.time, start)
            durations[trade.confirmed or self._confirmed.price] += max(duration, 0)
        prices, total = sorted(durations), durations.total()
        for price, elapsed in zip(prices, accumulate(durations[p] for p in prices), strict=True):
            if total and 2 * elapsed >= total:
                return price
        return self._confirmed.price

    def uncounted_gains(self) -> Counter[str]:
        """Returns what each account gained from far trades, and on balance from late ones."""
        start, price = self._final_period_start(), Fraction(self.price())
        in_period = [t for t in self._recent if t.buy.time > start and t.confirmed is not None]
        late_gains = Counter[str]()
        for trade in in_period + self._unconfirmed:
            if not trade.is_far:
                late_gains.update(self._gains(trade, trade.index or price))
        return self._far_gains + +late_gains

    def _final_period_start(self) -> int:
        last = self._recent[-1].buy.time if self._recent else 0
        return last - min(MAX_FINAL_PERIOD, (last - self._first_time) // _FINAL_PART)

    def _judge(self, trade: _Trade) -> None:
        """Takes away the gain from a trade that is still far from the price once others trade."""
        trade.confirmed = self._confirmed.price
        fair = trade.index or Fraction(trade.confirmed)
        if self._confirmed.differ(trade.buy.price_units, round(fair)):
            trade.is_far = True
            self._far_gains += +Counter(self._gains(trade, fair))

    def _gains(self, trade: _Trade, fair: Fraction) -> dict[str, int]:
        size, buy = self._series.size, trade.buy
        gain = size.pnl_at(buy.qty, buy.qty * size.value(buy.price_units), fair)
        return {buy.account: gain, trade.sell.account: -gain}
