"""The one door by which messages leave the market."""

from typing import Final

from bursa_protocol.codec import encode
from bursa_protocol.enums import Cause, Liquidity, OrderState, Side
from bursa_protocol.reports import (
    Accepted,
    Amended,
    Cancelled,
    Converted,
    Filled,
    OpenOrder,
    PositionChanged,
    Rejected,
    Report,
    Resumed,
    SpreadFilled,
    Suspended,
    Triggered,
)
from bursa_protocol.units import MAX_INT
from bursa_server.market.accounts.account import Account, User
from bursa_server.market.accounts.position import Position
from bursa_server.market.book.order import BUY, SELL, Order, SpreadOrder
from bursa_server.market.inputs.tickets import Ticket
from bursa_server.market.output.events import Event
from bursa_server.market.output.feed import FeedOutbox
from bursa_server.market.output.ledger import Posting
from bursa_server.market.output.output import Output
from bursa_server.market.output.packer import REPORT, Packer, head
from bursa_server.market.output.rejections import Rejection
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.tape import Deal

_ACCEPTED: Final = head(Accepted, REPORT)
_FILLED: Final = head(Filled, REPORT)
_SPREAD_FILLED: Final = head(SpreadFilled, REPORT)
_CANCELLED: Final = head(Cancelled, REPORT)
_AMENDED: Final = head(Amended, REPORT)
_SUSPENDED: Final = head(Suspended, REPORT)
_TRIGGERED: Final = head(Triggered, REPORT)
_OPEN_ORDER: Final = head(OpenOrder, REPORT)

# Compiled code compares numbers below this without making objects of them.
_SMALL: Final = 2**61


def on_wire(amount: int) -> int:
    """Money is exact at any size in the market, but a message holds 64 bits."""
    if -_SMALL < amount < _SMALL:
        return amount
    return max(-MAX_INT, min(amount, MAX_INT))


class Outbox(FeedOutbox):
    """A message about an order has a method, which takes what it says from the order as it is
    now. Any other goes as a struct, through `tell`, `announce` or `publish`."""

    def __init__(self) -> None:
        super().__init__()
        # Orders, levels and positions that rules have gone through, often without a message.
        self.looked = 0
        self._earlier: list[Output] = []

    @property
    def session(self) -> str:
        return self._output.session

    def work(self) -> int:
        """It rises by what a request costs: one for a message, and as much for eight looks.

        A long report costs more, since it is stored on the disk that every commit waits for.
        """
        reports = self._output.reports
        return reports.count + reports.bulk + self._output.updates.count + (self.looked >> 3)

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
        self._output.address(user.name)
        self._output.reports.add(encode(report))

    def announce(self, account: Account, report: Report) -> None:
        """To everyone who has the account."""
        self._tell_all(account.users, report)

    def tell_and_copy(self, user: User, account: Account, report: Report) -> None:
        """To the user, and to the account's drop copies."""
        self.tell(user, report)
        self._copy(user, account)

    def note(self, event: Event) -> None:
        self._output.events.append(event)

    def post(self, posting: Posting) -> None:
        self._output.ledger.append(posting)

    def rejected(
        self,
        user: User,
        account: Account | None,
        request: Ticket,
        rejection: Rejection,
        label: str = "",
    ) -> None:
        self._output.rejections.append(rejection)
        name = "" if account is None else account.name
        report = Rejected(
            self.now,
            request.id,
            request.symbol,
            rejection.reason,
            rejection.text,
            user.name,
            name,
            label,
        )
        self.tell(user, report)
        if account is not None:
            self._copy(user, account)

    def accepted(self, book: Instrument, order: Order) -> None:
        fields = self._begin_report(order, _ACCEPTED)
        fields.integer(order.id)
        fields.packed(book.packed_symbol)
        fields.integer(order.side())
        fields.integer(order.qty)
        fields.optional(order.price)
        _write_owner(fields, order)
        fields.integer(order.ref)
        fields.integer(order.tif)
        fields.integer(order.type)
        fields.packed(order.packed_label)
        _write_terms(fields, order)
        fields.flag(order.reduce_only)
        self._end_report(order)

    def filled(
        self,
        series: Series,
        order: Order,
        qty: int,
        price: int,
        trade: int,
        fee: int,
        liquidity: Liquidity,
    ) -> None:
        fields = self._begin_report(order, _FILLED)
        _write_fill(fields, series, order, qty, price, trade, order.side(), fee)
        fields.integer(liquidity)
        fields.integer(order.qty - order.left)
        fields.integer(order.average())
        fields.integer(series.multiplier)
        fields.empty_text()
        self._end_report(order)

    def leg_filled(
        self, spread: Spread, leg: Series, order: SpreadOrder, deal: Deal, liquidity: Liquidity
    ) -> None:
        fields = self._begin_report(order, _FILLED)
        side = BUY if order.buys == (leg is spread.near) else SELL
        _write_fill(fields, leg, order, deal.qty, deal.price, deal.trade, side, deal.qty * deal.fee)
        fields.integer(liquidity)
        fields.integer(order.qty - order.left)
        fields.optional(None)
        fields.integer(leg.multiplier)
        fields.packed(spread.packed_symbol)
        self._end_report(order)

    def spread_filled(
        self, spread: Spread, order: SpreadOrder, near: Deal, far: Deal, liquidity: Liquidity
    ) -> None:
        fields = self._begin_report(order, _SPREAD_FILLED)
        price, fee = near.price - far.price, near.qty * (near.fee + far.fee)
        _write_fill(fields, spread, order, near.qty, price, near.trade, order.side(), fee)
        fields.integer(liquidity)
        fields.integer(order.qty - order.left)
        fields.integer(order.average())
        fields.integer(near.price)
        fields.integer(far.price)
        self._end_report(order)

    def cancelled(self, book: Instrument, order: Order, cause: Cause, request: int) -> None:
        fields = self._begin_report(order, _CANCELLED)
        fields.integer(order.id)
        fields.packed(book.packed_symbol)
        fields.integer(cause)
        fields.integer(request)
        fields.integer(order.left)
        _write_owner(fields, order)
        fields.packed(order.packed_label)
        self._end_report(order)

    def amended(self, book: Instrument, order: Order, request: int) -> None:
        fields = self._begin_report(order, _AMENDED)
        fields.integer(request)
        fields.packed(book.packed_symbol)
        fields.integer(order.id)
        fields.integer(order.qty)
        fields.optional(order.price)
        fields.integer(order.left)
        _write_owner(fields, order)
        fields.integer(order.ref)
        fields.packed(order.packed_label)
        fields.date(order.until)
        fields.optional(order.stop)
        fields.optional(order.touch)
        self._end_report(order)

    def suspended(self, book: Instrument, order: Order, cause: Cause, request: int) -> None:
        fields = self._begin_report(order, _SUSPENDED)
        fields.integer(order.id)
        fields.packed(book.packed_symbol)
        fields.integer(cause)
        fields.integer(request)
        _write_owner(fields, order)
        fields.packed(order.packed_label)
        self._end_report(order)

    def resumed(self, series: Series, order: Order, request: int) -> None:
        user, account = _owner(order)
        report = Resumed(
            self.now, request, series.symbol, order.id, user, account, order.ref, order.label
        )
        self._report(order, report)

    def triggered(self, series: Series, order: Order) -> None:
        fields = self._begin_report(order, _TRIGGERED)
        fields.integer(order.id)
        fields.packed(series.packed_symbol)
        _write_owner(fields, order)
        fields.integer(order.ref)
        fields.packed(order.packed_label)
        self._end_report(order)

    def converted(self, series: Series, order: Order) -> None:
        user, account = _owner(order)
        price = order.limit()
        report = Converted(
            self.now, order.id, series.symbol, price, order.left, user, account, order.label
        )
        self._report(order, report)

    def open_order(self, asker: User, book: Instrument, order: Order, state: OrderState) -> None:
        self._output.address(asker.name)
        fields = self._begin(self._output.reports, _OPEN_ORDER)
        fields.integer(order.id)
        fields.packed(book.packed_symbol)
        fields.integer(order.side())
        fields.integer(order.qty)
        fields.optional(order.price)
        fields.integer(order.left)
        fields.integer(state)
        _write_owner(fields, order)
        fields.integer(order.ref)
        fields.integer(order.tif)
        fields.integer(order.type)
        _write_terms(fields, order)
        fields.packed(order.packed_label)
        fields.optional(order.average() if order.left < order.qty else None)
        fields.flag(order.reduce_only)
        fields.end()

    def position_changed(
        self, users: list[User], series: Series, held: Position, fee: int = 0, formerly: str = ""
    ) -> None:
        report = PositionChanged(
            self.now,
            held.account.name,
            series.symbol,
            held.net,
            on_wire(held.cost),
            series.multiplier,
            series.mark(),
            on_wire(fee),
            formerly,
        )
        self._tell_all(users, report)

    def _tell_all(self, users: list[User], report: Report) -> None:
        payload = encode(report)
        for user in users:
            self._output.address(user.name, is_copy=user is not users[0])
            self._output.reports.add(payload)

    def _begin_report(self, order: Order, head: bytes) -> Packer:
        self._output.address(order.blotter.user.name)
        return self._begin(self._output.reports, head)

    def _end_report(self, order: Order) -> None:
        self._output.reports.end()
        self._copy(order.blotter.user, order.position.account)

    def _report(self, order: Order, report: Report) -> None:
        self.tell_and_copy(order.blotter.user, order.position.account, report)

    def _copy(self, user: User, account: Account) -> None:
        """Sends the last report, which `user` got, to the account's drop copies too."""
        for copy in account.drop_copies:
            if copy is not user:
                self._output.address(copy.name, is_copy=True)
                self._output.reports.repeat()


def _owner(order: Order) -> tuple[str, str]:
    return order.blotter.user.name, order.position.account.name


def _write_fill(
    fields: Packer,
    book: Instrument,
    order: Order,
    qty: int,
    price: int,
    trade: int,
    side: Side,
    fee: int,
) -> None:
    fields.integer(order.id)
    fields.packed(book.packed_symbol)
    fields.integer(qty)
    fields.integer(price)
    fields.integer(order.left)
    fields.integer(trade)
    fields.integer(side)
    _write_owner(fields, order)
    fields.integer(on_wire(fee))
    fields.packed(order.packed_label)


def _write_terms(fields: Packer, order: Order) -> None:
    fields.date(order.until)
    fields.optional(order.display)
    fields.optional(order.stop)
    fields.optional(order.touch)


def _write_owner(fields: Packer, order: Order) -> None:
    fields.packed(order.blotter.user.packed_name)
    fields.packed(order.position.account.packed_name)
