"""Values strategies' positions at prices that they cannot set. See backtests.md#open-positions.

The exchange's mark price and its settlement price both come from trades, so a strategy can move
them. A position's book value holds what settlement has paid for it. Valuing the position at an
independent price therefore also takes back whatever a moved settlement price has paid.
"""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Final, NamedTuple

from bursa_protocol import Phase
from bursa_protocol.units import FINE, STANDARD
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.book.side import BookSide
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market

# Returns a symbol's price that no strategy can set, in fine units, or None if there is none.
IndependentPrice = Callable[[str], int | None]

_FINE_PER_STANDARD: Final[int] = FINE.one // STANDARD.one


class DepthCopy(NamedTuple):
    """A series' valuation price at some time, and each order's price and quantity, best first."""

    time: int
    price: Fraction
    bids: list[tuple[int, int]]
    asks: list[tuple[int, int]]


class PositionValuer:
    """Reads users' accounts. Where there is no independent price, it uses the mark price."""

    def __init__(self, market: Market, independent_price: IndependentPrice) -> None:
        self._market = market
        self._independent_price = independent_price

    def exchange_profit(self, user: str) -> int:
        """Returns the profit after fees as the exchange sees it, at its own mark prices."""
        profit = 0
        for account in self._market.users[user].accounts.values():
            profit += account.balance - account.collateral + account.unrealized_pnl()
        return profit

    def profit_and_positions(self, user: str) -> tuple[int, dict[str, int]]:
        """Returns a user's profit after fees in money units, and its open positions by symbol.

        Each position is valued at its independent price.
        """
        profit = self.exchange_profit(user)
        positions: dict[str, int] = {}
        for series, position in self._open_positions(user):
            profit += self._pnl(series, position) - position.unrealized_pnl()
            positions[series.symbol] = positions.get(series.symbol, 0) + position.net
        return profit, {symbol: net for symbol, net in positions.items() if net}

    def depth(self, symbol: str, without: Iterable[str]) -> DepthCopy | None:
        """Copies a book without some users' orders. Returns None unless trading is continuous."""
        series, users = self._market.series[symbol], set(without)
        if series.phase is not Phase.CONTINUOUS:
            return None
        bids, asks = _orders(series.book.bids, users), _orders(series.book.asks, users)
        return DepthCopy(self._market.now, self._price(series), bids, asks)

    def closing_cost(self, user: str, depths: Mapping[str, DepthCopy]) -> tuple[int, int]:
        """Returns the slippage and the fees of closing every position with market orders.

        The second number counts the contracts that found no order. They are charged the price of
        the last order that there was.
        """
        cost = unclosed_qty = 0
        for series, position in self._open_positions(user):
            depth = depths.get(series.symbol) or DepthCopy(0, self._price(series), [], [])
            sign = 1 if position.net > 0 else -1
            left, orders = abs(position.net), depth.bids if sign > 0 else depth.asks
            unclosed_qty += max(left - sum([order[1] for order in orders]), 0)
            last_price = orders[-1][0] if orders else round(depth.price)
            for price, available in [*orders, (last_price, left)]:
                qty = min(left, available)
                proceeds = sign * qty * series.size.value(price)
                cost += max(series.size.pnl_at(sign * qty, proceeds, depth.price), 0)
                cost += series.fee(position.account, False, qty, price)
                left -= qty
                if not left:
                    break
        return cost, unclosed_qty

    def _open_positions(self, user: str) -> list[tuple[Series, AccountPosition]]:
        found = []
        for account in self._market.users[user].accounts:
            for series in self._market.series.values():
                position = series.positions.get(account)
                if position is not None and position.net:
                    found.append((series, position))
        return found

    def _pnl(self, series: Series, position: AccountPosition) -> int:
        size, price, unit = series.size, self._fine_price(series), fine_units_per_unit(series)
        if price % unit:
            return size.pnl_at(position.net, position.cost, Fraction(price, unit))
        # This gives the same result many times faster.
        return size.pnl(position.net, position.cost, size.value(price // unit))

    def _price(self, series: Series) -> Fraction:
        return Fraction(self._fine_price(series), fine_units_per_unit(series))

    def _fine_price(self, series: Series) -> int:
        price = self._independent_price(series.symbol)
        return series.valuation.price * fine_units_per_unit(series) if price is None else price


def fine_units_per_unit(series: Series) -> int:
    return 1 if series.is_fine else _FINE_PER_STANDARD


def _orders(side: BookSide, without: set[str]) -> list[tuple[int, int]]:
    return [
        (order.limit_price(), order.remaining)
        for order in side.orders()
        if order.user_orders.user.name not in without
    ]
