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
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.book.order import BUY, SELL, Order, SpreadOrder
from bursa_server.market.inputs.parsed_requests import ParsedRequest
from bursa_server.market.output.events import Event
from bursa_server.market.output.feed import FeedOutbox
from bursa_server.market.output.ledger import Posting
from bursa_server.market.output.message_writer import REPORT, MessageWriter, message_header
from bursa_server.market.output.rejections import Rejection
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.tape import TradeRecord

_ACCEPTED: Final = message_header(Accepted, REPORT)
_FILLED: Final = message_header(Filled, REPORT)
_SPREAD_FILLED: Final = message_header(SpreadFilled, REPORT)
_CANCELLED: Final = message_header(Cancelled, REPORT)
_AMENDED: Final = message_header(Amended, REPORT)
_SUSPENDED: Final = message_header(Suspended, REPORT)
_TRIGGERED: Final = message_header(Triggered, REPORT)
_OPEN_ORDER: Final = message_header(OpenOrder, REPORT)

# Compiled code compares numbers below this without making objects of them.
_SMALL: Final = 2**61


def clamp_to_int64(amount: int) -> int:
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
        self.orders_examined = 0
        self._earlier: list[SessionOutput] = []

    @property
    def session(self) -> str:
        return self._output.session

    def work(self) -> int:
        """It rises by what a request costs: one for a message, and as much for eight looks.

        A long report costs more, since it is stored on the disk that every commit waits for.
        """
        reports = self._output.reports
        return (
            reports.count
            + reports.size_cost
            + self._output.updates.count
            + (self.orders_examined >> 3)
        )

    def start_session(self, session: str) -> None:
        if self._output.session:
            self._earlier.append(self._output)
        self._output = SessionOutput(session)

    def take(self) -> list[SessionOutput]:
        """All since the last call, one for each session. The last is the current one."""
        taken = [*self._earlier, self._output]
        self._earlier = []
        self._output = SessionOutput(self._output.session)
        return taken

    def send(self, user: User, report: Report) -> None:
        self._output.set_recipient(user.name)
        self._output.reports.add(encode(report))

    def send_to_account(self, account: Account, report: Report) -> None:
        """To everyone who has the account."""
        self._tell_all(account.users, report)

    def send_with_copies(self, user: User, account: Account, report: Report) -> None:
        """To the user, and to the account's drop copies."""
        self.send(user, report)
        self._copy(user, account)

    def add_event(self, event: Event) -> None:
        self._output.events.append(event)

    def add_posting(self, posting: Posting) -> None:
        self._output.postings.append(posting)

    def rejected(
        self,
        user: User,
        account: Account | None,
        request: ParsedRequest,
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
        self.send(user, report)
        if account is not None:
            self._copy(user, account)

    def accepted(self, instrument: Instrument, order: Order) -> None:
        fields = self._begin_report(order, _ACCEPTED)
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
        fields.integer(order.qty - order.remaining)
        fields.integer(order.average_price())
        fields.integer(series.multiplier)
        fields.empty_text()
        self._end_report(order)

    def leg_filled(
        self,
        spread: Spread,
        leg: Series,
        order: SpreadOrder,
        deal: TradeRecord,
        liquidity: Liquidity,
    ) -> None:
        fields = self._begin_report(order, _FILLED)
        side = BUY if order.is_buy == (leg is spread.near) else SELL
        _write_fill(
            fields, leg, order, deal.qty, deal.price, deal.number, side, deal.qty * deal.fee
        )
        fields.integer(liquidity)
        fields.integer(order.qty - order.remaining)
        fields.optional(None)
        fields.integer(leg.multiplier)
        fields.encoded(spread.encoded_symbol)
        self._end_report(order)

    def spread_filled(
        self,
        spread: Spread,
        order: SpreadOrder,
        near: TradeRecord,
        far: TradeRecord,
        liquidity: Liquidity,
    ) -> None:
        fields = self._begin_report(order, _SPREAD_FILLED)
        price, fee = near.price - far.price, near.qty * (near.fee + far.fee)
        _write_fill(fields, spread, order, near.qty, price, near.number, order.side(), fee)
        fields.integer(liquidity)
        fields.integer(order.qty - order.remaining)
        fields.integer(order.average_price())
        fields.integer(near.price)
        fields.integer(far.price)
        self._end_report(order)

    def cancelled(self, instrument: Instrument, order: Order, cause: Cause, request: int) -> None:
        fields = self._begin_report(order, _CANCELLED)
        fields.integer(order.id)
        fields.encoded(instrument.encoded_symbol)
        fields.integer(cause)
        fields.integer(request)
        fields.integer(order.remaining)
        _write_owner(fields, order)
        fields.encoded(order.encoded_label)
        self._end_report(order)

    def amended(self, instrument: Instrument, order: Order, request: int) -> None:
        fields = self._begin_report(order, _AMENDED)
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
        fields = self._begin_report(order, _SUSPENDED)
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
        self._report(order, report)

    def triggered(self, series: Series, order: Order) -> None:
        fields = self._begin_report(order, _TRIGGERED)
        fields.integer(order.id)
        fields.encoded(series.encoded_symbol)
        _write_owner(fields, order)
        fields.integer(order.ref)
        fields.encoded(order.encoded_label)
        self._end_report(order)

    def converted(self, series: Series, order: Order) -> None:
        user, account = _owner(order)
        price = order.limit_price()
        report = Converted(
            self.now, order.id, series.symbol, price, order.remaining, user, account, order.label
        )
        self._report(order, report)

    def open_order(
        self, asker: User, instrument: Instrument, order: Order, state: OrderState
    ) -> None:
        self._output.set_recipient(asker.name)
        fields = self._begin(self._output.reports, _OPEN_ORDER)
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
        fields.flag(order.reduce_only)
        fields.end()

    def position_changed(
        self,
        users: list[User],
        series: Series,
        held: AccountPosition,
        fee: int = 0,
        formerly: str = "",
    ) -> None:
        report = PositionChanged(
            self.now,
            held.account.name,
            series.symbol,
            held.net,
            clamp_to_int64(held.cost),
            series.multiplier,
            series.mark_price(),
            clamp_to_int64(fee),
            formerly,
        )
        self._tell_all(users, report)

    def _tell_all(self, users: list[User], report: Report) -> None:
        payload = encode(report)
        for user in users:
            self._output.set_recipient(user.name, is_copy=user is not users[0])
            self._output.reports.add(payload)

    def _begin_report(self, order: Order, head: bytes) -> MessageWriter:
        self._output.set_recipient(order.owner.user.name)
        return self._begin(self._output.reports, head)

    def _end_report(self, order: Order) -> None:
        self._output.reports.end()
        self._copy(order.owner.user, order.position.account)

    def _report(self, order: Order, report: Report) -> None:
        self.send_with_copies(order.owner.user, order.position.account, report)

    def _copy(self, user: User, account: Account) -> None:
        """Sends the last report, which `user` got, to the account's drop copies too."""
        for copy in account.drop_copies:
            if copy is not user:
                self._output.set_recipient(copy.name, is_copy=True)
                self._output.reports.repeat()


def _owner(order: Order) -> tuple[str, str]:
    return order.owner.user.name, order.position.account.name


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


def _write_owner(fields: MessageWriter, order: Order) -> None:
    fields.encoded(order.owner.user.encoded_name)
    fields.encoded(order.position.account.encoded_name)
