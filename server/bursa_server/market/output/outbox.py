"""The one door by which messages leave the market."""

from typing import Final

from bursa_protocol.codec import encode
from bursa_protocol.enums import Cause
from bursa_protocol.marketdata import OrderAdded, OrderRemoved, OrderResized, Trade, Update
from bursa_protocol.reports import (
    Accepted,
    Amended,
    Cancelled,
    Converted,
    Filled,
    Rejected,
    Report,
    Resumed,
    Suspended,
    Triggered,
)
from bursa_protocol.requests import BaseRequest
from bursa_protocol.units import MAX_INT
from bursa_server.market.accounts.account import Account, User
from bursa_server.market.book.order import BUY, SELL, Order
from bursa_server.market.output.events import Event
from bursa_server.market.output.output import Output
from bursa_server.market.output.packer import Packer, head
from bursa_server.market.output.rejections import Rejection
from bursa_server.market.products.series import Series

_ACCEPTED: Final = head(Accepted)
_FILLED: Final = head(Filled)
_CANCELLED: Final = head(Cancelled)
_AMENDED: Final = head(Amended)
_ORDER_ADDED: Final = head(OrderAdded)
_ORDER_RESIZED: Final = head(OrderResized)
_ORDER_REMOVED: Final = head(OrderRemoved)
_TRADE: Final = head(Trade)

# Compiled code compares numbers below this without making objects of them.
_SMALL: Final = 2**61


def on_wire(amount: int) -> int:
    """Money is exact at any size in the market, but a message holds 64 bits."""
    if -_SMALL < amount < _SMALL:
        return amount
    return max(-MAX_INT, min(amount, MAX_INT))


class Outbox:
    """A message about an order has a method, which takes what it says from the order as it is
    now. Any other goes as a struct, through `tell`, `announce` or `publish`."""

    def __init__(self) -> None:
        # The market's time, which messages are stamped with.
        self.now = 0
        self._output = Output("")
        self._earlier: list[Output] = []
        self._packer = Packer()

    @property
    def session(self) -> str:
        return self._output.session

    def turn_session(self, session: str) -> None:
        if self._output.session:
            self._earlier.append(self._output)
        self._output = Output(session)

    def take(self) -> list[Output]:
        """All since the last call, one for each session. The last is the current one."""
        taken = [*self._earlier, self._output]
        self._earlier = []
        self._output = Output(self._output.session)
        return taken

    def tell(self, user: User, report: Report) -> None:
        self._deliver(user, encode(report))

    def announce(self, account: Account, report: Report) -> None:
        """To everyone who has the account."""
        payload = encode(report)
        for user in account.users:
            self._deliver(user, payload)

    def publish(self, update: Update) -> None:
        self._output.updates.append(encode(update))

    def note(self, event: Event) -> None:
        self._output.events.append(event)

    def rejected(
        self, user: User, account: Account | None, request: BaseRequest, rejection: Rejection
    ) -> None:
        self._output.rejections.append(rejection)
        name = "" if account is None else account.name
        report = Rejected(
            self.now, request.id, request.symbol, rejection.reason, rejection.text, user.name, name
        )
        if account is None:
            self.tell(user, report)
        else:
            self._copy(user, account, encode(report))

    def accepted(self, series: Series, order: Order) -> None:
        fields = self._begin(_ACCEPTED)
        fields.integer(order.id)
        fields.text(series.symbol)
        fields.integer(order.side())
        fields.integer(order.qty)
        fields.optional(order.price)
        _write_owner(fields, order)
        fields.integer(order.ref)
        fields.integer(order.tif)
        fields.integer(order.type)
        self._report(order, fields.end())

    def filled(
        self, series: Series, order: Order, qty: int, price: int, trade: int, fee: int
    ) -> None:
        fields = self._begin(_FILLED)
        fields.integer(order.id)
        fields.text(series.symbol)
        fields.integer(qty)
        fields.integer(price)
        fields.integer(order.left)
        fields.integer(trade)
        fields.integer(order.side())
        _write_owner(fields, order)
        fields.integer(on_wire(fee))
        self._report(order, fields.end())

    def cancelled(self, series: Series, order: Order, cause: Cause, request: int) -> None:
        fields = self._begin(_CANCELLED)
        fields.integer(order.id)
        fields.text(series.symbol)
        fields.integer(cause)
        fields.integer(request)
        fields.integer(order.left)
        _write_owner(fields, order)
        self._report(order, fields.end())

    def amended(self, series: Series, order: Order, request: int) -> None:
        fields = self._begin(_AMENDED)
        fields.integer(request)
        fields.text(series.symbol)
        fields.integer(order.id)
        fields.integer(order.qty)
        fields.optional(order.price)
        fields.integer(order.left)
        _write_owner(fields, order)
        fields.integer(order.ref)
        self._report(order, fields.end())

    def suspended(self, series: Series, order: Order, cause: Cause, request: int) -> None:
        user, account = _owner(order)
        report = Suspended(self.now, order.id, series.symbol, cause, request, user, account)
        self._report(order, encode(report))

    def resumed(self, series: Series, order: Order, request: int) -> None:
        user, account = _owner(order)
        report = Resumed(self.now, request, series.symbol, order.id, user, account, order.ref)
        self._report(order, encode(report))

    def triggered(self, series: Series, order: Order) -> None:
        user, account = _owner(order)
        report = Triggered(self.now, order.id, series.symbol, user, account, order.ref)
        self._report(order, encode(report))

    def converted(self, series: Series, order: Order) -> None:
        user, account = _owner(order)
        price = order.limit()
        report = Converted(self.now, order.id, series.symbol, price, order.left, user, account)
        self._report(order, encode(report))

    def order_added(self, series: Series, order: Order) -> None:
        fields = self._begin(_ORDER_ADDED)
        fields.text(series.symbol)
        fields.integer(order.ref)
        fields.integer(order.side())
        fields.integer(order.shown)
        fields.integer(order.limit())
        fields.integer(0 if order.behind is None else order.behind.ref)
        self._output.updates.append(fields.end())

    def order_resized(self, series: Series, order: Order) -> None:
        fields = self._begin(_ORDER_RESIZED)
        fields.text(series.symbol)
        fields.integer(order.ref)
        fields.integer(order.shown)
        self._output.updates.append(fields.end())

    def order_removed(self, series: Series, order: Order) -> None:
        fields = self._begin(_ORDER_REMOVED)
        fields.text(series.symbol)
        fields.integer(order.ref)
        self._output.updates.append(fields.end())

    def traded(
        self, series: Series, trade: int, qty: int, price: int, resting: Order | None
    ) -> None:
        """In an auction no order is the resting one."""
        fields = self._begin(_TRADE)
        fields.text(series.symbol)
        fields.integer(trade)
        fields.integer(qty)
        fields.integer(price)
        fields.optional(None if resting is None else SELL if resting.buys else BUY)
        fields.integer(0 if resting is None else resting.ref)
        self._output.updates.append(fields.end())

    def _begin(self, head: bytes) -> Packer:
        self._packer.begin(head)
        self._packer.integer(self.now)
        return self._packer

    def _report(self, order: Order, payload: bytes) -> None:
        self._copy(order.blotter.user, order.position.account, payload)

    def _copy(self, user: User, account: Account, payload: bytes) -> None:
        """To the user whose order or request it is, and to the account's drop copies."""
        self._deliver(user, payload)
        for copy in account.drop_copies:
            if copy is not user:
                self._deliver(copy, payload)

    def _deliver(self, user: User, payload: bytes) -> None:
        self._output.reports.append(payload)
        self._output.recipients.append(user.name)


def _owner(order: Order) -> tuple[str, str]:
    return order.blotter.user.name, order.position.account.name


def _write_owner(fields: Packer, order: Order) -> None:
    fields.text(order.blotter.user.name)
    fields.text(order.position.account.name)
