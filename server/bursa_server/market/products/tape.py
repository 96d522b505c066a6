"""An instrument's trades in one session: their summary, and those that can still be busted.

See rules.md#trade-busts.
"""

from collections import deque
from typing import Final

from bursa_server.market.book.order import Order
from bursa_server.market.products.records import SpreadLeg

BUSTABLE_TRADES: Final = 10_000
# Older trades are dropped in batches of this size, which is faster than one at a time.
_DROP_BATCH: Final = 500


class TradeRecord:
    """One trade, with the details of its two orders that a bust needs."""

    def __init__(self, number: int, qty: int, price: int, buy: Order, sell: Order) -> None:
        self.number = number
        self.qty = qty
        self.price = price
        self.buy_fee = 0
        self.sell_fee = 0
        self.is_busted = False
        self.is_in_window = False
        self.leg: SpreadLeg | None = None
        # These values are copied, so that the record does not keep finished orders in memory.
        self.buyer = buy.position
        self.buy_user = buy.user_orders.user
        self.buy_order = buy.id
        self.buy_label = buy.encoded_label
        self.seller = sell.position
        self.sell_user = sell.user_orders.user
        self.sell_order = sell.id
        self.sell_label = sell.encoded_label

    def fee(self, is_buy: bool) -> int:
        """Returns the fee that the buyer or the seller paid."""
        return self.buy_fee if is_buy else self.sell_fee


class TradeSummary:
    """The volume and the open, high, low and last prices of a sequence of trades."""

    def __init__(self, keep: int) -> None:
        self.volume = 0
        self.open: int | None = None
        self.high: int | None = None
        self.low: int | None = None
        self.last: int | None = None
        # The price of the last trade between two different accounts.
        self.last_between_accounts: int | None = None
        # The number, quantity and price of the last `keep` trades, for the settlement price.
        self.recent: deque[tuple[int, int, int]] = deque(maxlen=keep)

    def add_trades(self, trades: list[TradeRecord]) -> None:
        """Adds the trades that have not been busted."""
        priced: list[TradeRecord] = []
        for trade in trades:
            if not trade.is_busted and self._add_trade(trade):
                priced.append(trade)
        for trade in priced[-(self.recent.maxlen or 0) :]:
            self.recent.append((trade.number, trade.qty, trade.price))

    def copy_from(self, other: "TradeSummary") -> None:
        self.volume = other.volume
        self.open = other.open
        self.high = other.high
        self.low = other.low
        self.last = other.last
        self.last_between_accounts = other.last_between_accounts
        self.recent = other.recent.copy()

    def _add_trade(self, trade: TradeRecord) -> bool:
        """Adds one trade, and returns whether it counts for prices as well as for the volume."""
        self.volume += trade.qty
        if trade.leg is not None and not trade.leg.sets_price():
            return False
        price = trade.price
        if self.open is None:
            self.open = price
        if self.high is None or price > self.high:
            self.high = price
        if self.low is None or price < self.low:
            self.low = price
        self.last = price
        if trade.buyer is not trade.seller:
            self.last_between_accounts = price
        return True


class Tape(TradeSummary):
    """The summary of a whole session, together with its latest trades.

    `trades` holds the latest trades, and `older` summarizes those before them. After a bust, the
    session's summary is rebuilt from these two.
    """

    def __init__(self, keep: int) -> None:
        super().__init__(keep)
        self.older = TradeSummary(keep)
        self.trades: list[TradeRecord] = []
        # The start and end of today's settlement window, and the totals of the trades in it.
        self.window_from = 0
        self.window_before = 0
        self.window_volume = 0
        self.window_turnover = 0

    def record(self, trade: TradeRecord, now: int) -> None:
        """Adds a trade that happened at the time `now`."""
        if self._add_trade(trade):
            self.recent.append((trade.number, trade.qty, trade.price))
            if now < self.window_before and now >= self.window_from:
                trade.is_in_window = True
                self.window_volume += trade.qty
                self.window_turnover += trade.qty * trade.price
        self.trades.append(trade)
        if len(self.trades) == BUSTABLE_TRADES + _DROP_BATCH:
            self.older.add_trades(self.trades[:_DROP_BATCH])
            del self.trades[:_DROP_BATCH]

    def keep_recent(self, keep: int) -> None:
        """Sets how many of the last trades are kept for the settlement price."""
        self.recent = deque(self.recent, maxlen=keep)
        self.older.recent = deque(self.older.recent, maxlen=keep)

    def find(self, number: int) -> TradeRecord | None:
        """Returns the trade with this number, busted or not, if it is recent enough to bust."""
        low = max(len(self.trades) - BUSTABLE_TRADES, 0)
        high = len(self.trades)
        while low < high:
            middle = (low + high) >> 1
            trade = self.trades[middle]
            if trade.number == number:
                return trade
            if trade.number < number:
                low = middle + 1
            else:
                high = middle
        return None

    def bust(self, trade: TradeRecord) -> None:
        """Marks a trade as busted, and recalculates the summary without it."""
        trade.is_busted = True
        if trade.is_in_window:
            self.window_volume -= trade.qty
            self.window_turnover -= trade.qty * trade.price
        self.copy_from(self.older)
        self.add_trades(self.trades)
