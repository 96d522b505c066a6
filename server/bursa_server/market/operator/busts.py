"""Annuls a trade: rules.md#busts."""

from msgspec import msgpack

from bursa_protocol.enums import Side
from bursa_protocol.marketdata import TradeBusted
from bursa_protocol.reports import Busted
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.matching import continuous
from bursa_server.market.output import instrument_updates
from bursa_server.market.output.outbox import clamp_to_int64
from bursa_server.market.products.series import Series
from bursa_server.market.products.tape import BUSTABLE_TRADES, TradeRecord
from bursa_server.market.state import Market


def bust(market: Market, trade: int) -> None:
    """A leg of a spread's match takes the other with it."""
    leg = _find(market, trade)[1].leg
    numbers = [trade] if leg is None else [leg.first, leg.first + 1]
    found = [_find(market, number) for number in numbers]
    for series, deal in found:
        if deal.is_busted:
            raise OperatorError(f"trade {trade} is already busted")
        if not series.is_in_session():
            raise OperatorError(f"trade {trade} stands: {series.symbol} has closed")
    for series, deal in found:
        _annul(market, series, deal)
    spread = None if leg is None else market.spreads.get(leg.spread)
    if spread is not None and (match := spread.tape.find(numbers[0])) is not None:
        spread.tape.bust(match)
        market.outbox.publish(instrument_updates.spread_summary(market.now, spread))


def _annul(market: Market, series: Series, deal: TradeRecord) -> None:
    series.tape.bust(deal)
    series.revalue()
    _take_back(market, series, deal, Side.BUY)
    _take_back(market, series, deal, Side.SELL)
    for position in (deal.buyer, deal.seller):
        refund = deal.qty * deal.fee
        market.outbox.position_changed(position.account.users, series, position, -refund)
    market.outbox.publish(TradeBusted(market.now, series.symbol, deal.number, deal.qty, deal.price))
    for update in instrument_updates.summary_after_bust(market.now, series):
        market.outbox.publish(update)
    continuous.after_book_change(market, series)


def _find(market: Market, trade: int) -> tuple[Series, TradeRecord]:
    if trade > market.last_trade:
        raise OperatorError(f"there is no trade {trade}: there have been {market.last_trade}")
    for series in market.series.values():
        deal = series.tape.find(trade)
        if deal is not None:
            return series, deal
    raise OperatorError(
        f"trade {trade} stands: only a series' last {BUSTABLE_TRADES:,} trades of today "
        "can be busted, until its close"
    )


def _take_back(market: Market, series: Series, deal: TradeRecord, side: Side) -> None:
    buys = side is Side.BUY
    position = deal.buyer if buys else deal.seller
    user = deal.buy_user if buys else deal.sell_user
    fee = deal.qty * deal.fee
    series.open_interest += position.fill(buys, -deal.qty, series.contract_value(deal.price), -fee)
    position.update_margin()
    leg = deal.leg
    report = Busted(
        market.now,
        deal.buy_order if buys else deal.sell_order,
        series.symbol,
        deal.qty,
        deal.price,
        deal.number,
        side,
        user.name,
        position.account.name,
        clamp_to_int64(fee),
        msgpack.decode(deal.buy_label if buys else deal.sell_label),
        leg.spread if leg and (leg.spread_buys if buys else leg.spread_sells) else "",
    )
    market.outbox.send_with_copies(user, position.account, report)
