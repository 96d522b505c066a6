"""The public half of the outbox, which writes the market data feed."""

from typing import Final

from bursa_protocol import mold
from bursa_protocol.codec import EVENT_ENDED, encode
from bursa_protocol.enums import Side
from bursa_protocol.marketdata import (
    Implied,
    OpenInterest,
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
from bursa_server.market.output import instrument_updates
from bursa_server.market.output.message_writer import UPDATE, MessageHeader, MessageWriter
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.tape import TradeRecord

_ORDER_ADDED: Final = MessageHeader(OrderAdded, UPDATE)
_ORDER_RESIZED: Final = MessageHeader(OrderResized, UPDATE)
_ORDER_REMOVED: Final = MessageHeader(OrderRemoved, UPDATE)
_TRADE: Final = MessageHeader(Trade, UPDATE)
_OPEN_INTEREST: Final = MessageHeader(OpenInterest, UPDATE)
_IMPLIED: Final = MessageHeader(Implied, UPDATE)
_SPREAD_TRADE: Final = MessageHeader(SpreadTrade, UPDATE)
_SPREAD_ADDED: Final = MessageHeader(SpreadOrderAdded, UPDATE)
_SPREAD_RESIZED: Final = MessageHeader(SpreadOrderResized, UPDATE)
_SPREAD_REMOVED: Final = MessageHeader(SpreadOrderRemoved, UPDATE)
_EVENT_ENDED: Final = mold.block(EVENT_ENDED)


class FeedOutbox:
    """Writes feed updates. The frequent ones have a method each, which takes the current values."""

    def __init__(self) -> None:
        # The market's time, which every message carries.
        self.now = 0
        self._output = SessionOutput("")

    def publish(self, update: Update) -> None:
        """Adds an update that has no method of its own."""
        self._output.updates.add(encode(update))

    def end_event(self) -> None:
        """Marks the end of an event, unless it published nothing. See protocol.md#events."""
        output = self._output
        if output.updates.count != output.count_at_mark:
            output.updates.add_framed(_EVENT_ENDED)
            output.count_at_mark = output.updates.count
            output.event_marks += 1

    def order_added(self, instrument: Instrument, order: Order) -> None:
        header = _SPREAD_ADDED if instrument.is_spread else _ORDER_ADDED
        fields = self._begin(self._output.updates, header, instrument)
        fields.encoded(instrument.encoded_symbol)
        fields.integer(order.ref)
        fields.integer(order.side())
        fields.integer(order.displayed)
        fields.integer(order.limit_price())
        fields.integer(0 if order.behind is None else order.behind.ref)
        fields.end()

    def order_resized(self, instrument: Instrument, order: Order) -> None:
        header = _SPREAD_RESIZED if instrument.is_spread else _ORDER_RESIZED
        fields = self._begin(self._output.updates, header, instrument)
        fields.encoded(instrument.encoded_symbol)
        fields.integer(order.ref)
        fields.integer(order.displayed)
        fields.end()

    def order_removed(self, instrument: Instrument, order: Order) -> None:
        header = _SPREAD_REMOVED if instrument.is_spread else _ORDER_REMOVED
        fields = self._begin(self._output.updates, header, instrument)
        fields.encoded(instrument.encoded_symbol)
        fields.integer(order.ref)
        fields.end()

    def traded(
        self, series: Series, trade: int, qty: int, price: int, aggressor: Side | None, ref: int
    ) -> None:
        """Publishes a trade. In an auction, `aggressor` is None and `ref` is 0."""
        fields = self._begin(self._output.updates, _TRADE, series)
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
        fields = self._begin(self._output.updates, _SPREAD_TRADE, spread)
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
        """Publishes the implied prices that the book has just stored in `last_implied`."""
        quote = instrument.book.last_implied
        fields = self._begin(self._output.updates, _IMPLIED, instrument)
        fields.encoded(instrument.encoded_symbol)
        fields.optional(quote.bid if quote.bid_qty else None)
        fields.integer(quote.bid_qty)
        fields.optional(quote.ask if quote.ask_qty else None)
        fields.integer(quote.ask_qty)
        fields.end()

    def open_interest(self, series: Series) -> None:
        series.published_interest = series.open_interest
        fields = self._begin(self._output.updates, _OPEN_INTEREST, series)
        fields.encoded(series.encoded_symbol)
        fields.integer(series.open_interest)
        fields.end()

    def mark_price(self, series: Series) -> None:
        """Publishes the mark and index prices if subscribers would otherwise have them wrong."""
        if series.update_published_mark():
            self.publish(instrument_updates.mark_price(self.now, series))

    def _begin(
        self, fields: MessageWriter, header: MessageHeader, instrument: Instrument
    ) -> MessageWriter:
        fields.begin(header.fine if instrument.is_fine else header.standard)
        fields.integer(self.now)
        return fields
