"""Settlement and final prices that the operator gives, corrects or clears."""

import datetime as dt
from fractions import Fraction

from bursa_protocol.units import price_from_units, price_to_units
from bursa_server.market.clearing import final, price_guard, prices, settlement
from bursa_server.market.inputs.actions import (
    ClearPrice,
    Forget,
    PriceAction,
    SetFinalPrice,
    SetSettlementPrice,
)
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.operator import underlyings
from bursa_server.market.operator.series import check_not_expired
from bursa_server.market.products.calendar import symbol_of
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import MORNING, Stage
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits


def operate_on_price(market: Market, action: PriceAction) -> None:
    if isinstance(action, SetSettlementPrice):
        _set_settlement(market, market.find_series(action.symbol), action)
    elif isinstance(action, SetFinalPrice):
        _set_final(market, _find(market, action.symbol), action)
    else:
        _clear(market, _find(market, action.symbol), action)


def _find(market: Market, symbol: str) -> Series:
    """A listed series, or one whose final price is still open to correction."""
    if symbol in market.series:
        return market.series[symbol]
    for series in final.correctable(market):
        if series.symbol == symbol:
            return series
    ended = [symbol_of(root, expiry) for root, expiry in market.retired]
    if symbol in market.correctable or symbol in ended:
        raise OperatorError(
            f"{symbol} is not listed any more, and a final price can be corrected only for "
            f"{final.CORRECTION_DAYS} trading days, under the series' last symbol"
        )
    return market.find_series(symbol)


def _check_distance(market: Market, series: Series, price: int, force: bool) -> None:
    """rules.md#prices-that-are-far-off"""
    objection = "" if force else price_guard.objection(market, series, price)
    if objection:
        raise OperatorError(f"{series.symbol}: {objection}; if it is right, give it with force")


def _set_final(market: Market, series: Series, action: SetFinalPrice) -> None:
    """A share's is rounded to the tick: rules.md#final-settlement."""
    price = price_to_units(action.price)
    if series.product.final == "spot" and market.revision.rounds_final_price:
        price = series.round(Fraction(price))
    _check_distance(market, series, price, action.force)
    series.final_price = price
    series.final_forced = action.force
    if series.settled_on is None:
        settlement.settle_expired(market, [series])
    else:
        settlement.correct_final(market, series)


def _set_settlement(market: Market, series: Series, action: SetSettlementPrice) -> None:
    """For the coming close, or in place of the last: rules.md#daily-settlement-price."""
    check_not_expired(series)
    price = price_to_units(action.price)
    if not series.grid.holds(price):
        tick = price_from_units(series.grid.tick(price))
        raise OperatorError(f"price {price_from_units(price)} is not a multiple of {tick}")
    coming = market.next_close(series)
    date = action.date or (market.day if series.has_closed_today() else coming)
    if date != coming:
        _check_correctable(market, series, date, coming)
    if series.last_day <= (action.date or market.day):
        when = "today" if action.date is None else f"on {date}"
        raise OperatorError(f"{series.symbol} gets no daily price {when}: set its final price")
    _check_distance(market, series, price, action.force)
    if date == coming:
        series.manual_settlement = price
        series.settlement_forced = action.force
    else:
        series.closing_quotes = None
        settlement.settle_day(market, series, date, prices.manual(price))
        price_limits.refresh(market, series)


def _check_correctable(market: Market, series: Series, date: dt.date, coming: dt.date) -> None:
    if series.has_closed_today():
        last = market.day
    else:
        # An adjustment leaves it no history.
        last = series.history[-1].date if series.history else market.calendar.before(market.day)
    if date != last:
        raise OperatorError(
            f"{date} is neither the last close of {series.symbol}, {last}, nor the next, {coming}"
        )
    if series.has_closed_today():
        return
    if series.settlement is None or date not in market.results:
        raise OperatorError(f"{series.symbol} has no settlement price of {date} to correct")
    if series.stage not in MORNING:
        raise OperatorError(f"{series.symbol} has opened since: its price of {date} stands")


def _clear(market: Market, series: Series, action: ClearPrice) -> None:
    """A held price goes with the input that gave it: rules.md#prices-that-wait."""
    daily = action.only != "final" and series.manual_settlement is not None
    daily = daily and series.stage is not Stage.EXPIRED
    given = action.only != "settlement" and series.final_price is not None
    given = given and series.settled_on is None
    held = None if action.only == "settlement" else final.held(market, series)
    if not (daily or given or held):
        what = f"{action.only} price" if action.only else "price"
        raise OperatorError(f"no {what} waits in {series.symbol}")
    if daily:
        series.manual_settlement = None
        series.settlement_forced = False
    if given:
        series.final_price = None
        series.final_forced = False
        settlement.settle_expired(market, [series])
    elif held is not None and held.source_date is not None:
        is_share = series.product.final == "spot"
        source = Forget(held.source_date, series.root, "spot_trades" if is_share else "underlying")
        underlyings.forget(market, source)
