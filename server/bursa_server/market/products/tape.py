"""A series' trading in one session, and the trades that can still be busted: rules.md#busts."""

from collections import deque
from typing import Final

from bursa_server.market.book.order import Order
from bursa_server.market.products.records import SpreadLeg

BUSTABLE_TRADES: Final = 10_000
# Older trades leave this many at a time, which is cheaper than one by one.
_BATCH: Final = 500


class TradeRecord:
    """One trade, with what a bust needs of its two orders. `fee` is for a contract and side."""

    def __init__(self, trade: int, qty: int, price: int, fee: int, buy: Order, sell: Order) -> None:
        self.number = trade
        self.qty = qty
        self.price = price
        self.fee = fee
        self.is_busted = False
        self.is_in_window = False
        self.leg: SpreadLeg | None = None
        # Copied, so that finished orders are not kept alive.
        self.buyer = buy.position
        self.buy_user = buy.owner.user
        self.buy_order = buy.id
        self.buy_label = buy.encoded_label
        self.seller = sell.position
        self.sell_user = sell.owner.user
        self.sell_order = sell.id
        self.sell_label = sell.encoded_label


class TradeSummary:
    def __init__(self, keep: int) -> None:
        self.volume = 0
        self.open: int | None = None
        self.high: int | None = None
        self.low: int | None = None
        self.last: int | None = None
        # (trade, qty, price) of the last `keep` trades, for the settlement price.
        self.recent: deque[tuple[int, int, int]] = deque(maxlen=keep)

    def count(self, deals: list[TradeRecord]) -> None:
        """Adds those that stand."""
        priced: list[TradeRecord] = []
        for deal in deals:
            if not deal.is_busted and self._count(deal):
                priced.append(deal)
        for deal in priced[-(self.recent.maxlen or 0) :]:
            self.recent.append((deal.number, deal.qty, deal.price))

    def copy_from(self, other: "TradeSummary") -> None:
        self.volume = other.volume
        self.open = other.open
        self.high = other.high
        self.low = other.low
        self.last = other.last
        self.recent = other.recent.copy()

    def _count(self, deal: TradeRecord) -> bool:
        """Returns whether it counted for more than the volume."""
        self.volume += deal.qty
        if deal.leg is not None and not deal.leg.sets_price():
            return False
        price = deal.price
        if self.open is None:
            self.open = price
        if self.high is None or price > self.high:
            self.high = price
        if self.low is None or price < self.low:
            self.low = price
        self.last = price
        return True


class Tape(TradeSummary):
    """Sums up `older` and `deals` together."""

    def __init__(self, keep: int) -> None:
        super().__init__(keep)
        self.older = TradeSummary(keep)
        self.trades: list[TradeRecord] = []
        # The instants of the day's settlement window, and the sums of the trades in it.
        self.window_from = 0
        self.window_before = 0
        self.window_volume = 0
        self.window_turnover = 0

    def record(self, deal: TradeRecord, now: int) -> None:
        if self._count(deal):
            self.recent.append((deal.number, deal.qty, deal.price))
            if now < self.window_before and now >= self.window_from:
                deal.is_in_window = True
                self.window_volume += deal.qty
                self.window_turnover += deal.qty * deal.price
        self.trades.append(deal)
        if len(self.trades) == BUSTABLE_TRADES + _BATCH:
            self.older.count(self.trades[:_BATCH])
            del self.trades[:_BATCH]

    def keep_recent(self, keep: int) -> None:
        self.recent = deque(self.recent, maxlen=keep)
        self.older.recent = deque(self.older.recent, maxlen=keep)

    def find(self, trade: int) -> TradeRecord | None:
        """Among those that can be busted, or have been."""
        low = max(len(self.trades) - BUSTABLE_TRADES, 0)
        high = len(self.trades)
        while low < high:
            middle = (low + high) >> 1
            deal = self.trades[middle]
            if deal.number == trade:
                return deal
            if deal.number < trade:
                low = middle + 1
            else:
                high = middle
        return None

    def bust(self, deal: TradeRecord) -> None:
        deal.is_busted = True
        if deal.is_in_window:
            self.window_volume -= deal.qty
            self.window_turnover -= deal.qty * deal.price
        self.copy_from(self.older)
        self.count(self.trades)
