"""Finds today's self-trades, and the trades far from the market's price.

It reads the trades that each series keeps for busts, and only when the operator asks. It therefore
costs matching nothing, and finds the same trades after a restart. See admin-api.md#review.
"""

import heapq
from functools import partial
from typing import Final, NamedTuple

from bursa_protocol.ticks import TickGrid
from bursa_server.admin.responses import ReviewItem, ReviewKind
from bursa_server.engine.engine import Engine
from bursa_server.market.operator.busts import why_not_bustable
from bursa_server.market.products.series import Series
from bursa_server.market.products.tape import TradeRecord
from bursa_server.market.state import Market

MAX_LISTED: Final = 20
# One price is far from another if it differs by more than both of these.
FAR_PERCENT: Final = 5
FAR_TICKS: Final = 5


class ConfirmedPrice:
    """Follows a series' mark price, except that two accounts cannot move it by themselves.

    A trade's price is confirmed when another pair of accounts trades next. If it is far from the
    price that was confirmed before, that next trade must also be near it.
    """

    def __init__(self, price: int, grid: TickGrid) -> None:
        self.price = self._latest = price
        self._grid = grid
        self._pair: set[str] = set()

    def add(self, buyer: str, seller: str, price: int) -> bool:
        """Adds a trade between two accounts, and returns whether they are a new pair."""
        pair = {buyer, seller}
        is_new_pair = pair != self._pair
        if is_new_pair and not (self.is_far(self._latest) and self.differ(price, self._latest)):
            self.price = self._latest
        self._pair, self._latest = pair, price
        return is_new_pair

    def is_far(self, price: int) -> bool:
        return self.differ(price, self.price)

    def differ(self, price: int, base: int) -> bool:
        """Returns whether a price is far from another."""
        gap = abs(price - base)
        return gap * 100 > base * FAR_PERCENT and gap > FAR_TICKS * self._grid.tick(base)


class _Finding(NamedTuple):
    """A doubtful trade. `expected` is the confirmed price, or None for a self-trade."""

    number: int
    series: Series
    trade: TradeRecord
    expected: int | None


async def doubtful_trades(engine: Engine) -> tuple[int, list[ReviewItem]]:
    """Returns how many trades are doubtful, and the latest. It reads one series at a time."""
    count, latest = 0, list[_Finding]()
    for series in [series for series in engine.market.series.values() if series.tape.trades]:
        found = await engine.read(partial(_find, engine.market, series))
        count += len(found)
        latest = heapq.nlargest(MAX_LISTED, latest + found[-MAX_LISTED:])
    return count, [_describe(finding) for finding in reversed(latest)]


def _find(market: Market, series: Series) -> list[_Finding]:
    start = _price_before_trades(market, series)
    confirmed, found = None, []
    for trade in series.tape.trades:
        if trade.is_busted:
            continue
        if trade.buyer is trade.seller:
            found.append(_Finding(trade.number, series, trade, None))
        elif trade.leg is None or trade.leg.sets_price():
            confirmed = confirmed or ConfirmedPrice(start or trade.price, series.grid)
            confirmed.add(trade.buyer.account.name, trade.seller.account.name, trade.price)
            if confirmed.is_far(trade.price):
                found.append(_Finding(trade.number, series, trade, confirmed.price))
    return found


def _price_before_trades(market: Market, series: Series) -> int | None:
    if series.tape.older.last_between_accounts or not series.has_closed_today():
        return series.tape.older.last_between_accounts or series.reference
    # The reference price is tomorrow's by now.
    earlier = [each.price_units for each in series.history if each.date < market.day]
    return earlier[-1] if earlier else None


def _describe(finding: _Finding) -> ReviewItem:
    number, series, trade, expected = finding
    buyer, seller = trade.buyer.account, trade.seller.account
    terms = f"{trade.qty:,} {series.symbol} at {series.scale.from_units(trade.price):f}"
    if expected is None:
        kind, text = ReviewKind.SELF_TRADE, f"{buyer.name} traded {terms} with itself"
    else:
        kind, text = ReviewKind.FAR_TRADE, f"{buyer.name} bought {terms} from {seller.name}"
        text += f", far from the market's price of {series.scale.from_units(expected):f}"
    can_bust = series.tape.find(number) is not None and not why_not_bustable(series, trade)
    return ReviewItem(kind, f"Trade {number}: {text}.", ["bust", str(number)] if can_bust else [])
