"""The outbox, through which every message leaves the market."""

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
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.book.order import BUY, SELL, Order, SpreadOrder
from bursa_server.market.inputs.parsed_requests import ParsedRequest
from bursa_server.market.output.events import Event
from bursa_server.market.output.feed import FeedOutbox
from bursa_server.market.output.ledger import AccountNotice, Posting
from bursa_server.market.output.message_writer import REPORT, MessageHeader, MessageWriter
from bursa_server.market.output.rejections import Rejection
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.tape import TradeRecord

_ACCEPTED: Final = MessageHeader(Accepted, REPORT)
_FILLED: Final = MessageHeader(Filled, REPORT)
_SPREAD_FILLED: Final = MessageHeader(SpreadFilled, REPORT)
_CANCELLED: Final = MessageHeader(Cancelled, REPORT)
_AMENDED: Final = MessageHeader(Amended, REPORT)
_SUSPENDED: Final = MessageHeader(Suspended, REPORT)
_TRIGGERED: Final = MessageHeader(Triggered, REPORT)
_OPEN_ORDER: Final = MessageHeader(OpenOrder, REPORT)

# Compiled code compares integers below this size without allocating objects.
_SMALL: Final = 2**61


def clamp_to_int64(amount: int) -> int:
    """Limits an amount to the 64 bits of a message field. Inside the market, money has no limit.

    The two extreme values tell a reader that the amount did not fit. See protocol.md#encoding.
    """
    if -_SMALL < amount < _SMALL:
        return amount
    return max(-MAX_INT, min(amount, MAX_INT))


# Examining this many orders, levels or positions costs as much as sending one message. A step that
# is as costly as a message therefore adds this number to `orders_examined`.
EXAMINED_PER_WORK: Final = 8


class Outbox(FeedOutbox):
    """Collects the reports, feed updates and events that commands cause, until they are taken.

    Each report about an order has a method, which takes its fields from the order's current state.
    Any other message is passed as a struct to `send`, `send_to_account` or `publish`.
    """

    def __init__(self) -> None:
        super().__init__()
        # Counts the orders, levels and positions that the rules have examined. That work often
        # causes no message.
        self.orders_examined = 0
        self._earlier: list[SessionOutput] = []

    @property
    def session(self) -> str:
        return self._output.session

    def work(self) -> int:
        """Returns a counter of the work done so far, whose rise is the cost of a request.

        Each message counts as one, and so do `EXAMINED_PER_WORK` examined orders. A long report
        counts for more, because it is stored on the disk that every commit waits for.
        """
        reports = self._output.reports
        return (
            reports.count
            + reports.size_cost
            + self._output.updates.count
            - self._output.event_marks
            + self.orders_examined // EXAMINED_PER_WORK
        )

    def start_session(self, session: str) -> None:
        """Starts a new session. Each trading day numbers its messages from 1 again."""
        if self._output.session:
            self._earlier.append(self._output)
        self._output = SessionOutput(session)

    def take(self) -> list[SessionOutput]:
        """Returns and clears the output, in one part for each session. The last is current."""
        taken = [*self._earlier, self._output]
        self._earlier = []
        self._output = SessionOutput(self._output.session)
        return taken

    def send(self, user: User, report: Report) -> None:
        """Sends a report to one user."""
        self._output.set_recipient(user.name)
        self._output.reports.add(encode(report))

    def send_to_account(self, account: Account, report: Report) -> None:
        """Sends a report to every user of an account."""
        self._send_to_all(account.users, report)

    def send_and_post(self, account: Account, notice: AccountNotice) -> None:
        """Sends a report to every user of an account, and records it for the exchange too."""
        self.send_to_account(account, notice)
        self.add_posting(notice)

    def send_with_copies(self, user: User, account: Account, report: Report) -> None:
        """Sends a report to one user and to the account's drop copies."""
        self.send(user, report)
        self._send_drop_copies(user, account)

    def add_event(self, event: Event) -> None:
        """Records an event for the operator."""
        self._output.events.append(event)

    def add_posting(self, posting: Posting) -> None:
        """Records a fact for the exchange's own accounts."""
        self._output.postings.append(posting)

    def rejected(
        self,
        user: User,
        account: Account | None,
        request: ParsedRequest,
        rejection: Rejection,
        label: str = "",
    ) -> None:
        """Rejects a request. If `account` is given, its drop copies get the report too."""
        self._output.rejections.append(rejection)
        user.rejections += 1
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
        self.send(user, report)
        if account is not None:
            self._send_drop_copies(user, account)

    def accepted(self, instrument: Instrument, order: Order) -> None:
        fields = self._begin_report(instrument, order, _ACCEPTED)
        fields.integer(order.id)
        fields.encoded(instrument.encoded_symbol)
        fields.integer(order.side())
        fields.integer(order.qty)
        fields.optional(order.price)
        _write_owner(fields, order)
        fields.integer(order.ref)
        fields.integer(order.tif)
        fields.integer(order.type)
        fields.encoded(order.encoded_label)
        _write_terms(fields, order)
        _write_conditions(fields, order)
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
        order.user_orders.user.fills += 1
        fields = self._begin_report(series, order, _FILLED)
        _write_fill(fields, series, order, qty, price, trade, order.side(), fee)
        fields.integer(liquidity)
        fields.integer(order.qty - order.remaining)
        fields.integer(order.average_price())
        fields.integer(series.multiplier)
        fields.empty_text()
        fields.flag(series.size.is_small)
        self._end_report(order)

    def forced_fill(
        self,
        series: Series,
        order: Order,
        qty: int,
        price: int,
        trade: int,
        fee: int,
        liquidity: Liquidity,
    ) -> None:
        """Reports a fill of the exchange's own order to all of the account's users.

        The exchange's report stream gets it first, so it is on record even if there is no user.
        """
        self.filled(series, order, qty, price, trade, fee, liquidity)
        for user in order.position.account.users:
            if not user.spec.drop_copy:
                self._output.set_recipient(user.name, is_copy=True)
                self._output.reports.repeat()

    def leg_filled(
        self,
        spread: Spread,
        leg: Series,
        order: SpreadOrder,
        trade: TradeRecord,
        liquidity: Liquidity,
    ) -> None:
        fields = self._begin_report(leg, order, _FILLED)
        side = BUY if order.is_buy == (leg is spread.near) else SELL
        _write_fill(
            fields, leg, order, trade.qty, trade.price, trade.number, side, trade.fee(side is BUY)
        )
        fields.integer(liquidity)
        fields.integer(order.qty - order.remaining)
        fields.optional(None)
        fields.integer(leg.multiplier)
        fields.encoded(spread.encoded_symbol)
        fields.flag(leg.size.is_small)
        self._end_report(order)

    def spread_filled(
        self,
        spread: Spread,
        order: SpreadOrder,
        near: TradeRecord,
        far: TradeRecord,
        liquidity: Liquidity,
    ) -> None:
        fields = self._begin_report(spread, order, _SPREAD_FILLED)
        price, fee = near.price - far.price, near.fee(order.is_buy) + far.fee(not order.is_buy)
        _write_fill(fields, spread, order, near.qty, price, near.number, order.side(), fee)
        fields.integer(liquidity)
        fields.integer(order.qty - order.remaining)
        fields.integer(order.average_price())
        fields.integer(near.price)
        fields.integer(far.price)
        self._end_report(order)

    def cancelled(
        self, instrument: Instrument, order: Order, cause: Cause, request: int, by_amendment: bool
    ) -> None:
        fields = self._begin_report(instrument, order, _CANCELLED)
        fields.integer(order.id)
        fields.encoded(instrument.encoded_symbol)
        fields.integer(cause)
        fields.integer(request)
        fields.integer(order.remaining)
        _write_owner(fields, order)
        fields.encoded(order.encoded_label)
        fields.flag(by_amendment)
        self._end_report(order)

    def amended(self, instrument: Instrument, order: Order, request: int) -> None:
        fields = self._begin_report(instrument, order, _AMENDED)
        fields.integer(request)
        fields.encoded(instrument.encoded_symbol)
        fields.integer(order.id)
        fields.integer(order.qty)
        fields.optional(order.price)
        fields.integer(order.remaining)
        _write_owner(fields, order)
        fields.integer(order.ref)
        fields.encoded(order.encoded_label)
        fields.date(order.until)
        fields.optional(order.stop)
        fields.optional(order.touch)
        self._end_report(order)

    def suspended(self, instrument: Instrument, order: Order, cause: Cause, request: int) -> None:
        fields = self._begin_report(instrument, order, _SUSPENDED)
        fields.integer(order.id)
        fields.encoded(instrument.encoded_symbol)
        fields.integer(cause)
        fields.integer(request)
        _write_owner(fields, order)
        fields.encoded(order.encoded_label)
        self._end_report(order)

    def resumed(self, series: Series, order: Order, request: int) -> None:
        user, account = _owner(order)
        report = Resumed(
            self.now, request, series.symbol, order.id, user, account, order.ref, order.label
        )
        self._send_order_report(order, report)

    def triggered(self, series: Series, order: Order) -> None:
        fields = self._begin_report(series, order, _TRIGGERED)
        fields.integer(order.id)
        fields.encoded(series.encoded_symbol)
        _write_owner(fields, order)
        fields.integer(order.ref)
        fields.encoded(order.encoded_label)
        self._end_report(order)

    def converted(self, series: Series, order: Order) -> None:
        user, account = _owner(order)
        price = order.limit_price()
        report = Converted.in_scale(series.scale)(
            self.now, order.id, series.symbol, price, order.remaining, user, account, order.label
        )
        self._send_order_report(order, report)

    def open_order(
        self, recipient: User, instrument: Instrument, order: Order, state: OrderState
    ) -> None:
        self._output.set_recipient(recipient.name)
        fields = self._begin(self._output.reports, _OPEN_ORDER, instrument)
        fields.integer(order.id)
        fields.encoded(instrument.encoded_symbol)
        fields.integer(order.side())
        fields.integer(order.qty)
        fields.optional(order.price)
        fields.integer(order.remaining)
        fields.integer(state)
        _write_owner(fields, order)
        fields.integer(order.ref)
        fields.integer(order.tif)
        fields.integer(order.type)
        _write_terms(fields, order)
        fields.encoded(order.encoded_label)
        fields.optional(order.average_price() if order.remaining < order.qty else None)
        _write_conditions(fields, order)
        fields.end()

    def position_changed(
        self,
        users: list[User],
        series: Series,
        position: AccountPosition,
        fee: int = 0,
        formerly: str = "",
    ) -> None:
        """Reports a position to `users`. After an adjustment, `formerly` is the old symbol."""
        report = PositionChanged.in_scale(series.scale)(
            self.now,
            position.account.name,
            series.symbol,
            position.net,
            clamp_to_int64(series.size.to_money(position.cost)),
            series.multiplier,
            series.mark_price(),
            clamp_to_int64(fee),
            formerly,
            series.size.exact_amount(position.cost) if series.size.is_small else None,
        )
        self._send_to_all(users, report)

    def _send_to_all(self, users: list[User], report: Report) -> None:
        payload = encode(report)
        for user in users:
            self._output.set_recipient(user.name, is_copy=user is not users[0])
            self._output.reports.add(payload)

    def _begin_report(
        self, instrument: Instrument, order: Order, header: MessageHeader
    ) -> MessageWriter:
        self._output.set_recipient(order.user_orders.user.name)
        return self._begin(self._output.reports, header, instrument)

    def _end_report(self, order: Order) -> None:
        self._output.reports.end()
        self._send_drop_copies(order.user_orders.user, order.position.account)

    def _send_order_report(self, order: Order, report: Report) -> None:
        self.send_with_copies(order.user_orders.user, order.position.account, report)

    def _send_drop_copies(self, user: User, account: Account) -> None:
        """Sends the last report, which `user` got, to the account's drop copies too."""
        for copy in account.drop_copies:
            if copy is not user:
                self._output.set_recipient(copy.name, is_copy=True)
                self._output.reports.repeat()


def _owner(order: Order) -> tuple[str, str]:
    return order.user_orders.user.name, order.position.account.name


def _write_fill(
    fields: MessageWriter,
    instrument: Instrument,
    order: Order,
    qty: int,
    price: int,
    trade: int,
    side: Side,
    fee: int,
) -> None:
    fields.integer(order.id)
    fields.encoded(instrument.encoded_symbol)
    fields.integer(qty)
    fields.integer(price)
    fields.integer(order.remaining)
    fields.integer(trade)
    fields.integer(side)
    _write_owner(fields, order)
    fields.integer(clamp_to_int64(fee))
    fields.encoded(order.encoded_label)


def _write_terms(fields: MessageWriter, order: Order) -> None:
    fields.date(order.until)
    fields.optional(order.display)
    fields.optional(order.stop)
    fields.optional(order.touch)


def _write_conditions(fields: MessageWriter, order: Order) -> None:
    fields.flag(order.reduce_only)
    fields.flag(order.post_only)
    fields.integer(order.stp)


def _write_owner(fields: MessageWriter, order: Order) -> None:
    fields.encoded(order.user_orders.user.encoded_name)
    fields.encoded(order.position.account.encoded_name)
