"""The outbox's public half: what everyone is told."""

from typing import Final

from bursa_protocol.codec import encode
from bursa_protocol.enums import Side
from bursa_protocol.marketdata import (
    Implied,
    OrderAdded,
    OrderRemoved,
    OrderResized,
    SpreadOrderAdded,
    SpreadOrderRemoved,
    SpreadOrderResized,
    SpreadTrade,
    Trade,
    Update,
)
from bursa_server.market.book.order import Order
from bursa_server.market.output.message_writer import UPDATE, MessageWriter, message_header
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.tape import TradeRecord

_ORDER_ADDED: Final = message_header(OrderAdded, UPDATE)
_ORDER_RESIZED: Final = message_header(OrderResized, UPDATE)
_ORDER_REMOVED: Final = message_header(OrderRemoved, UPDATE)
_TRADE: Final = message_header(Trade, UPDATE)
_IMPLIED: Final = message_header(Implied, UPDATE)
_SPREAD_TRADE: Final = message_header(SpreadTrade, UPDATE)
_SPREAD_ADDED: Final = message_header(SpreadOrderAdded, UPDATE)
_SPREAD_RESIZED: Final = message_header(SpreadOrderResized, UPDATE)
_SPREAD_REMOVED: Final = message_header(SpreadOrderRemoved, UPDATE)


class FeedOutbox:
    def __init__(self) -> None:
        # The market's time, which messages are stamped with.
        self.now = 0
        self._output = SessionOutput("")

    def publish(self, update: Update) -> None:
        self._output.updates.add(encode(update))

    def order_added(self, instrument: Instrument, order: Order) -> None:
        head = _SPREAD_ADDED if instrument.is_spread else _ORDER_ADDED
        fields = self._begin(self._output.updates, head)
        fields.encoded(instrument.encoded_symbol)
        fields.integer(order.ref)
        fields.integer(order.side())
        fields.integer(order.displayed)
        fields.integer(order.limit_price())
        fields.integer(0 if order.behind is None else order.behind.ref)
        fields.end()

    def order_resized(self, instrument: Instrument, order: Order) -> None:
        head = _SPREAD_RESIZED if instrument.is_spread else _ORDER_RESIZED
        fields = self._begin(self._output.updates, head)
        fields.encoded(instrument.encoded_symbol)
        fields.integer(order.ref)
        fields.integer(order.displayed)
        fields.end()

    def order_removed(self, instrument: Instrument, order: Order) -> None:
        head = _SPREAD_REMOVED if instrument.is_spread else _ORDER_REMOVED
        fields = self._begin(self._output.updates, head)
        fields.encoded(instrument.encoded_symbol)
        fields.integer(order.ref)
        fields.end()

    def traded(
        self, series: Series, trade: int, qty: int, price: int, aggressor: Side | None, ref: int
    ) -> None:
        """An auction has no aggressor. `ref` is the resting order's, or 0."""
        fields = self._begin(self._output.updates, _TRADE)
        fields.encoded(series.encoded_symbol)
        fields.integer(trade)
        fields.integer(qty)
        fields.integer(price)
        fields.optional(aggressor)
        fields.integer(ref)
        fields.end()

    def spread_traded(
        self,
        spread: Spread,
        near: TradeRecord,
        far: TradeRecord,
        aggressor: Side | None,
        ref: int,
        implied: bool,
    ) -> None:
        fields = self._begin(self._output.updates, _SPREAD_TRADE)
        fields.encoded(spread.encoded_symbol)
        fields.integer(near.number)
        fields.integer(near.qty)
        fields.integer(near.price - far.price)
        fields.optional(aggressor)
        fields.integer(ref)
        fields.integer(near.price)
        fields.integer(far.price)
        fields.flag(implied)
        fields.end()

    def implied(self, instrument: Instrument) -> None:
        quote = instrument.book.last_implied
        fields = self._begin(self._output.updates, _IMPLIED)
        fields.encoded(instrument.encoded_symbol)
        fields.optional(quote.bid if quote.bid_qty else None)
        fields.integer(quote.bid_qty)
        fields.optional(quote.ask if quote.ask_qty else None)
        fields.integer(quote.ask_qty)
        fields.end()

    def _begin(self, fields: MessageWriter, head: bytes) -> MessageWriter:
        fields.begin(head)
        fields.integer(self.now)
        return fields
