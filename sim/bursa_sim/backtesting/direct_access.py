"""Lets agents and recordings use a backtest's market without a network, a codec or a book copy."""

from typing import Final

from bursa_client import Book, SpreadBook
from bursa_protocol import PriceScale, Report, SelfTrade, Side, TimeInForce
from bursa_protocol.units import FINE
from bursa_server.market.accounts.account import User
from bursa_server.market.book.order import BUY, Order
from bursa_server.market.book.order_book import OrderBook
from bursa_server.market.inputs.parsed_requests import (
    ParsedAmend,
    ParsedCancel,
    ParsedOrder,
    ParsedRequest,
)
from bursa_server.market.inputs.terms import OrderTerms
from bursa_sim.agents.book_reader import BookReader, LiveOrder
from bursa_sim.backtesting.exchange import BacktestExchange, decode_outcomes
from bursa_sim.order_sender import OrderSender

# A backtest has no journal, so it never needs a request's encoding.
_NOT_ENCODED: Final = b""


class DirectSender(OrderSender):
    """Collects one user's requests until `flush` applies them as one batch, without latency."""

    def __init__(self, exchange: BacktestExchange, user: str) -> None:
        self._exchange = exchange
        self._user = exchange.market.users[user]
        self._last_id = 0
        self._requests: list[ParsedRequest] = []
        self._reports: list[Report] = []
        exchange.report_listeners.setdefault(user, []).append(self._on_reports)

    def enter(
        self,
        symbol: str,
        side: Side,
        qty: int,
        price: int,
        scale: PriceScale,
        account: str,
        tif: TimeInForce,
        stp: SelfTrade,
    ) -> int:
        order = ParsedOrder(_NOT_ENCODED, self._next_id(), symbol)
        order.is_fine = scale is FINE
        order.is_buy = side is BUY
        order.qty = qty
        order.price = price
        order.account = account
        order.terms = terms = OrderTerms()
        terms.tif = tif
        terms.stp = stp
        self._requests.append(order)
        return order.id

    def amend(
        self, symbol: str, order: int, qty: int | None, price: int, scale: PriceScale
    ) -> None:
        amendment = ParsedAmend(_NOT_ENCODED, self._next_id(), symbol, order)
        amendment.is_fine = scale is FINE
        amendment.qty = qty
        amendment.price = price
        self._requests.append(amendment)

    def cancel(self, symbol: str, order: int) -> None:
        self._requests.append(ParsedCancel(_NOT_ENCODED, self._next_id(), symbol, order))

    def flush(self) -> None:
        if self._requests:
            requests, self._requests = self._requests, []
            self._exchange.send(self._user.name, requests)

    def take_reports(self) -> list[Report]:
        """Sends any waiting requests, and returns the reports since the previous call.

        Every request so far has then been applied. `Accepted` and `Amended` are left out.
        """
        self.flush()
        reports, self._reports = self._reports, []
        return reports

    def read_book(self, book: Book | SpreadBook) -> BookReader:
        """Returns a reader of the market's own orders in the instrument that `book` describes."""
        instrument = self._exchange.market.instrument(book.symbol)
        assert instrument is not None
        return _MarketBookReader(book, instrument.book, self._user)

    def newest_foreign_ref(self, book: OrderBook, is_buy: bool, price: int) -> int:
        """Returns the `ref` of another user's last order at a price, or 0 if there is none."""
        level = book.side(is_buy).level_at(price)
        order = None if level is None else level.last
        while order is not None and order.user_orders.user is self._user:
            order = order.ahead
        return 0 if order is None else order.ref

    def _next_id(self) -> int:
        self._last_id += 1
        return self._last_id

    def _on_reports(self, count: int, data: bytes) -> None:
        decode_outcomes(data, self._reports)


class _MarketBookReader(BookReader):
    """Reads only what the feed would show, so the agents act as they do against a sandbox."""

    def __init__(self, book: Book | SpreadBook, orders: OrderBook, user: User) -> None:
        super().__init__(book)
        self._orders = orders
        self._user = user

    def best_price(self, side: Side) -> int | None:
        level = self._orders.side(side is BUY).best()
        return None if level is None else level.price

    def best_qty(self, side: Side) -> int:
        order, total = self._front(side), 0
        while order is not None:
            total += order.displayed
            order = order.behind
        return total

    def qty_in_front(self, side: Side, own: dict[int, LiveOrder]) -> int:
        order, total = self._front(side), 0
        while order is not None and order.user_orders.user is self._user and order.id in own:
            total += order.displayed
            order = order.behind
        return total

    def _front(self, side: Side) -> Order | None:
        level = self._orders.side(side is BUY).best()
        return None if level is None else level.first
