"""Busts a trade, which undoes its effect on positions, fees and prices.

See rules.md#trade-busts.
"""

from msgspec import msgpack

from bursa_protocol.enums import Side
from bursa_protocol.marketdata import TradeBusted
from bursa_protocol.reports import Busted
from bursa_server.market.book.order import EXCHANGE_ORDER
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.matching import continuous, reduce_only
from bursa_server.market.output import instrument_updates
from bursa_server.market.output.outbox import clamp_to_int64
from bursa_server.market.products.series import Series
from bursa_server.market.products.tape import BUSTABLE_TRADES, TradeRecord
from bursa_server.market.state import Market
from bursa_server.market.trading.changes import cancel_opening_orders


def bust_trade(market: Market, number: int) -> None:
    """Busts a trade. If the trade is one leg of a spread match, the other leg is busted too."""
    leg = _find_trade(market, number)[1].leg
    numbers = [number] if leg is None else [leg.first, leg.first + 1]
    found = [_find_trade(market, leg_number) for leg_number in numbers]
    for series, trade in found:
        if refusal := why_not_bustable(series, trade):
            raise OperatorError(f"trade {number} {refusal}")
    for series, trade in found:
        _reverse_trade(market, series, trade)
    for _, trade in found:
        cancel_opening_orders(market, trade.buyer.account)
        cancel_opening_orders(market, trade.seller.account)
    spread = None if leg is None else market.spreads.get(leg.spread)
    if spread is not None and (match := spread.tape.find(numbers[0])) is not None:
        spread.tape.bust(match)
        market.outbox.publish(instrument_updates.spread_summary(market.now, spread))


def why_not_bustable(series: Series, trade: TradeRecord) -> str | None:
    """Returns the rest of a sentence that starts with the trade, or None if it can be busted."""
    if trade.is_busted:
        return "is already busted"
    if EXCHANGE_ORDER in (trade.buy_order, trade.sell_order):
        return "is part of a liquidation, and cannot be busted"
    for account in (trade.buyer.account, trade.seller.account):
        if trade.number <= account.reset_after_trade:
            return f"cannot be busted: {account.name!r} has been reset since"
    if not series.is_in_session():
        return f"cannot be busted: {series.symbol} has closed"
    return None


def _reverse_trade(market: Market, series: Series, trade: TradeRecord) -> None:
    series.tape.bust(trade)
    series.revalue()
    _reverse_fill(market, series, trade, Side.BUY)
    _reverse_fill(market, series, trade, Side.SELL)
    for position, refund in [(trade.buyer, trade.buy_fee), (trade.seller, trade.sell_fee)]:
        market.fee_income -= refund
        market.outbox.position_changed(position.account.users, series, position, -refund)
        reduce_only.fit_to_position(market, series, position)
    form = TradeBusted.in_scale(series.scale)
    market.outbox.publish(form(market.now, series.symbol, trade.number, trade.qty, trade.price))
    for update in instrument_updates.summary_after_bust(market.now, series):
        market.outbox.publish(update)
    continuous.after_book_change(market, series)


def _find_trade(market: Market, number: int) -> tuple[Series, TradeRecord]:
    if number > market.last_trade:
        raise OperatorError(f"there is no trade {number}: there have been {market.last_trade}")
    for series in market.series.values():
        trade = series.tape.find(number)
        if trade is not None:
            return series, trade
    raise OperatorError(
        f"trade {number} is too old to bust: only a series' last {BUSTABLE_TRADES:,} trades of "
        "today can be busted, until its close"
        + (", and no auto-deleveraging can be" if market.liquidates else "")
    )


def _reverse_fill(market: Market, series: Series, trade: TradeRecord, side: Side) -> None:
    """Reverses one side's fill and fee, and reports the bust to the order's user."""
    is_buy = side is Side.BUY
    position = trade.buyer if is_buy else trade.seller
    user = trade.buy_user if is_buy else trade.sell_user
    fee = trade.fee(is_buy)
    value = series.size.value(trade.price)
    series.open_interest += position.fill(is_buy, -trade.qty, trade.price, value, -fee)
    position.update_margin()
    market.note_change(position.account)
    leg = trade.leg
    report = Busted.in_scale(series.scale)(
        market.now,
        trade.buy_order if is_buy else trade.sell_order,
        series.symbol,
        trade.qty,
        trade.price,
        trade.number,
        side,
        user.name,
        position.account.name,
        clamp_to_int64(fee),
        msgpack.decode(trade.buy_label if is_buy else trade.sell_label),
        leg.spread if leg and (leg.spread_buys if is_buy else leg.spread_sells) else "",
    )
    market.outbox.send_with_copies(user, position.account, report)
