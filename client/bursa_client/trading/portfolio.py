"""The user's orders, positions and profit, as the session knows them from its reports."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from operator import attrgetter
from typing import Any, Final, NamedTuple, Protocol

from bursa_client.arguments import ComputedPrice, computed_units, to_int
from bursa_client.errors import UnsupportedError
from bursa_client.marketdata.book import Book
from bursa_client.trading.connection import PartitionConnection
from bursa_client.trading.portfolio_tracker import PortfolioTracker, TrackedPosition
from bursa_protocol import OpenOrder, money_from_units

_ID: Final = attrgetter("order")


class _HasBooks(Protocol):
    """A subscriber, of either the asyncio kind or the blocking kind."""

    @property
    def books(self) -> Mapping[str, Book]: ...


Marks = _HasBooks | Mapping[str, ComputedPrice | None] | None


class Holding(NamedTuple):
    """One account's position in one series.

    `net` is the number of contracts, and is negative for a short position. `mark` is the last price
    that a report gave for the series, or None. `unsettled` is the unrealized P&L: the variation
    margin that a settlement at `mark` would pay to the account.
    """

    account: str
    symbol: str
    net: int
    mark: Decimal | None
    unsettled: Decimal


class Portfolio:
    """The user's live orders, positions and profit. Get it from `Session.portfolio`.

    It is fetched at login and then updated from the reports, so reading it sends no request. It
    includes every report that the session has received, even one that the program has not read yet.

    An empty `account` means all of the user's accounts. Every method raises UnsupportedError while
    `known` is false.
    """

    def __init__(self, connections: list[PartitionConnection], is_kept: bool) -> None:
        self._connections = connections
        self._is_kept = is_kept

    def __repr__(self) -> str:
        return f"<Portfolio: {self._summary()}>"

    @property
    def known(self) -> bool:
        """Whether the portfolio is available.

        It is not if `connect` was given `portfolio=False`, or if the server is of the first release
        or has not been upgraded yet.
        """
        return all(connection.tracker.is_loaded for connection in self._connections)

    def orders(self, symbol: str = "", *, account: str = "") -> list[OpenOrder]:
        """Returns the live orders that the exchange has accepted, sorted by id.

        An empty `symbol` means all symbols. An order's `time` is that of the latest report about
        it.
        """
        found = [
            order
            for tracker in self._trackers()
            for order in tracker.orders()
            if symbol in ("", order.symbol) and account in ("", order.account)
        ]
        return sorted(found, key=_ID)

    def order(self, symbol: str, id: int) -> OpenOrder | None:
        """Returns a live order, or None if it is not yet accepted, or is filled or cancelled."""
        for connection, tracker in zip(self._connections, self._trackers(), strict=True):
            if order := tracker.order(connection.reports.user, symbol, to_int(id)):
                return order
        return None

    def position(self, symbol: str, *, account: str = "") -> int:
        """Returns the net contracts held in a series: positive if long, and negative if short."""
        net = 0
        for tracker in self._trackers():
            for name in [account] if account else tracker.realized:
                if position := tracker.positions.get((name, symbol)):
                    net += position.net
        return net

    def holdings(self, *, account: str = "") -> list[Holding]:
        """Returns each position that is not flat, valued at the last price that a report gave."""
        return [
            as_holding(name, symbol, position, mark)
            for name, symbol, position, mark in self._positions(account)
            if position.net
        ]

    def profit(self, marks: Marks = None, *, account: str = "") -> Decimal:
        """Returns all that the accounts have gained so far, plus the unrealized P&L at `marks`.

        The gain is the variation margin, funding and insurance payments, less all fees.

        `marks` is a subscriber, whose books supply their `mark`, or a mapping from symbols to
        prices, which may be floats. A series without a price there is valued at the last price that
        a report gave. A value that is not a price raises TypeError or ValueError.
        """
        total = sum(
            amount
            for tracker in self._trackers()
            for name, amount in tracker.realized.items()
            if account in ("", name)
        )
        for _, symbol, position, mark in self._positions(account):
            given = _mark_in(marks, symbol)
            price = mark if given is None else computed_units(given, position.size.scale)
            total += unsettled_units(position, price)
        return money_from_units(total)

    def _positions(self, account: str) -> Iterator[tuple[str, str, TrackedPosition, int | None]]:
        """Yields the account, the symbol, the position and the mark price of each position."""
        for tracker in self._trackers():
            for (name, symbol), position in tracker.positions.items():
                if account in ("", name):
                    yield name, symbol, position, tracker.marks.get(symbol)

    def _trackers(self) -> list[PortfolioTracker]:
        if not self._is_kept:
            raise UnsupportedError(
                "no portfolio is kept, because connect was given portfolio=False"
            )
        trackers = [each.tracker for each in self._connections if each.tracker.is_loaded]
        if len(trackers) < len(self._connections):
            raise UnsupportedError(
                "the portfolio is not available: the server is of an older release, or is not "
                "upgraded yet. Ask it with open_orders(), positions() and balances()"
            )
        return trackers

    def _summary(self) -> str:
        if not self.known:
            return "orders and positions not known"
        orders = sum(tracker.count_orders() for tracker in self._trackers())
        held = [f"{holding.symbol} {holding.net:+}" for holding in self.holdings()]
        return f"{orders:,} live order(s), {', '.join(held) or 'flat'}, profit {self.profit()}"


def _mark_in(marks: Any, symbol: str) -> Any:
    """Returns the price that `marks` gives for a series, which is not checked yet, or None."""
    if marks is None:
        return None
    if not hasattr(marks, "books"):
        return marks.get(symbol)
    book = marks.books.get(symbol)
    return None if book is None else book.mark


def as_holding(account: str, symbol: str, position: TrackedPosition, mark: int | None) -> Holding:
    """Returns a position as a program sees it, valued at the price `mark` in units."""
    price = None if mark is None else position.size.scale.from_units(mark)
    return Holding(
        account, symbol, position.net, price, money_from_units(unsettled_units(position, mark))
    )


def unsettled_units(position: TrackedPosition, mark: int | Fraction | None) -> int:
    """Returns a position's unrealized P&L at `mark`, in units of money."""
    size = position.size
    if mark is None:
        return 0 if position.net else size.to_money(-position.cost)
    if isinstance(mark, int):
        return size.pnl(position.net, position.cost, size.value(mark))
    return size.pnl_at(position.net, position.cost, mark)
