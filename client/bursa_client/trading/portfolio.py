"""What a session knows of its own orders, positions and profit, without asking."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, Protocol, runtime_checkable

from bursa_client.arguments import ComputedPrice, computed_units, to_int
from bursa_client.errors import UnsupportedError
from bursa_client.marketdata.book import Book
from bursa_client.trading.connection import PartitionConnection
from bursa_client.trading.portfolio_tracker import PortfolioTracker, TrackedPosition
from bursa_protocol import OpenOrder, money_from_units, price_from_units
from bursa_protocol.valuation import contract_value, contract_value_between_ticks, unrealized_pnl


@runtime_checkable
class _Feed(Protocol):
    @property
    def books(self) -> Mapping[str, Book]: ...


Marks = _Feed | Mapping[str, ComputedPrice | None] | None


class Holding(NamedTuple):
    """`unsettled` is the variation that a settlement at `mark` would pay."""

    account: str
    symbol: str
    net: int
    mark: Decimal | None
    unsettled: Decimal


class Portfolio:
    """It holds every report that the session has read, also one that the program has not yet.

    An empty `symbol` or `account` means all. Raises UnsupportedError if it cannot be known.
    """

    def __init__(self, links: list[PartitionConnection], is_kept: bool) -> None:
        self._links = links
        self._is_kept = is_kept

    def __repr__(self) -> str:
        return f"<Portfolio: {self._summary()}>"

    @property
    def known(self) -> bool:
        return all(link.ledger.is_loaded for link in self._links)

    def orders(self, symbol: str = "", *, account: str = "") -> list[OpenOrder]:
        """The live orders that the exchange has accepted, by id. `time` is of the last news."""
        found = (
            order
            for ledger in self._ledgers()
            for order in ledger.orders()
            if symbol in ("", order.symbol) and account in ("", order.account)
        )
        return sorted(found, key=lambda order: order.order)

    def order(self, symbol: str, id: int) -> OpenOrder | None:
        """None once it is filled or cancelled, and until it is accepted."""
        for link, ledger in zip(self._links, self._ledgers(), strict=True):
            if order := ledger.order(link.inbox.user, symbol, to_int(id)):
                return order
        return None

    def position(self, symbol: str, *, account: str = "") -> int:
        """Contracts held: long above 0, short below."""
        return sum(
            stake.net
            for ledger in self._ledgers()
            for name in ([account] if account else ledger.banked)
            if (stake := ledger.stakes.get((name, symbol)))
        )

    def holdings(self, *, account: str = "") -> list[Holding]:
        """Each position that is not flat, at the last price that a report gave."""
        return [
            Holding(
                name,
                symbol,
                stake.net,
                None if mark is None else price_from_units(mark),
                money_from_units(_unsettled(stake, mark)),
            )
            for name, symbol, stake, mark in self._stakes(account)
            if stake.net
        ]

    def profit(self, marks: Marks = None, *, account: str = "") -> Decimal:
        """All variation so far, less all fees, plus what settling at the marks would pay.

        `marks` is a subscriber, or prices by symbol. A series that it has no price for is valued
        at the last that a report gave.
        """
        total = sum(
            amount
            for ledger in self._ledgers()
            for name, amount in ledger.banked.items()
            if account in ("", name)
        )
        for _, symbol, stake, mark in self._stakes(account):
            given = _mark_in(marks, symbol)
            total += _unsettled(stake, mark if given is None else computed_units(given))
        return money_from_units(total)

    def _stakes(self, account: str) -> Iterator[tuple[str, str, TrackedPosition, int | None]]:
        for ledger in self._ledgers():
            for (name, symbol), stake in ledger.stakes.items():
                if account in ("", name):
                    yield name, symbol, stake, ledger.marks.get(symbol)

    def _ledgers(self) -> list[PortfolioTracker]:
        if not self._is_kept:
            raise UnsupportedError("no portfolio is kept, as connect was given portfolio=False")
        if not self.known:
            raise UnsupportedError(
                "the portfolio cannot be known: the server is of an older release, or is not "
                "upgraded yet. Ask it with open_orders(), positions() and balances()"
            )
        return [link.ledger for link in self._links]

    def _summary(self) -> str:
        if not self.known:
            return "orders and positions not known"
        orders = sum(ledger.count_orders() for ledger in self._ledgers())
        held = [f"{each.symbol} {each.net:+}" for each in self.holdings()]
        return f"{orders:,} live order(s), {', '.join(held) or 'flat'}, profit {self.profit()}"


def _mark_in(marks: Marks, symbol: str) -> ComputedPrice | None:
    if marks is None:
        return None
    if not isinstance(marks, _Feed):
        return marks.get(symbol)
    book = marks.books.get(symbol)
    return None if book is None else book.mark


def _unsettled(stake: TrackedPosition, mark: int | Fraction | None) -> int:
    if mark is None:
        return 0 if stake.net else -stake.cost
    if isinstance(mark, int):
        value = contract_value(mark, stake.multiplier)
    else:
        value = contract_value_between_ticks(mark, stake.multiplier)
    return unrealized_pnl(stake.net, stake.cost, value)
