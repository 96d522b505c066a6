"""Values strategies' positions at prices that they cannot set. See backtests.md#open-positions.

The exchange's mark price and its settlement price both come from trades, so a strategy can move
them. A position's book value holds what settlement has paid for it. Valuing the position at an
independent price therefore also takes back whatever a moved settlement price has paid.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from bursa_protocol import Phase
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market

# Returns a price for a symbol that no strategy can set, or None if there is no such price.
IndependentPrice = Callable[[str], Decimal | None]


class ProfitAndPositions(NamedTuple):
    """A user's profit after fees in money units, and its open positions by symbol."""

    profit: int
    positions: dict[str, int]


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
        accounts = self._market.users[user].accounts.values()
        return sum(a.balance - a.collateral + a.unrealized_pnl() for a in accounts)

    def profit_and_positions(self, user: str) -> ProfitAndPositions:
        """Sums the user's accounts, and values each position at its independent price."""
        profit = self.exchange_profit(user)
        positions: dict[str, int] = {}
        for series, position in self._open_positions(user):
            profit += series.size.pnl_at(position.net, position.cost, self._price(series))
            profit -= position.unrealized_pnl()
            positions[series.symbol] = positions.get(series.symbol, 0) + position.net
        return ProfitAndPositions(profit, {symbol: net for symbol, net in positions.items() if net})

    def depth(self, symbol: str, without: Iterable[str]) -> DepthCopy | None:
        """Copies a book without some users' orders. Returns None unless trading is continuous."""
        series, users = self._market.series[symbol], set(without)
        if series.phase is not Phase.CONTINUOUS:
            return None
        bids, asks = (
            [
                (order.limit_price(), order.remaining)
                for order in side.orders()
                if order.user_orders.user.name not in users
            ]
            for side in (series.book.bids, series.book.asks)
        )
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
            unclosed_qty += max(left - sum(qty for _, qty in orders), 0)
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

    def _open_positions(self, user: str) -> Iterator[tuple[Series, AccountPosition]]:
        for account in self._market.users[user].accounts:
            for series in self._market.series.values():
                position = series.positions.get(account)
                if position is not None and position.net:
                    yield series, position

    def _price(self, series: Series) -> Fraction:
        price = self._independent_price(series.symbol)
        return (
            Fraction(series.valuation.price) if price is None else series.scale.exact_units(price)
        )
