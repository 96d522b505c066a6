"""Daily and final settlement prices that the operator sets, corrects or clears."""

import datetime as dt
from fractions import Fraction

from bursa_server.market.clearing import final, price_guard, prices, settlement
from bursa_server.market.inputs.actions import (
    ClearPrice,
    Forget,
    PriceAction,
    SetFinalPrice,
    SetSettlementPrice,
)
from bursa_server.market.inputs.values import OperatorError, operator_price
from bursa_server.market.operator import underlyings
from bursa_server.market.operator.series import check_not_expired
from bursa_server.market.products.calendar import symbol_of
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import STAGES_BEFORE_OPEN, Stage
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits


def operate_on_price(market: Market, action: PriceAction) -> None:
    if isinstance(action, SetSettlementPrice):
        _set_daily_price(market, market.find_series(action.symbol), action)
    elif isinstance(action, SetFinalPrice):
        _set_final_price(market, _find_series(market, action.symbol), action)
    else:
        _clear_prices(market, _find_series(market, action.symbol), action)


def _find_series(market: Market, symbol: str) -> Series:
    """Returns a listed series, or a settled one whose final price can still be corrected."""
    if symbol in market.series:
        return market.series[symbol]
    if symbol in market.correctable and final.is_correctable(market, market.correctable[symbol]):
        return market.correctable[symbol]
    ended = [symbol_of(root, expiry) for root, expiry in market.retired]
    if symbol in market.correctable or symbol in ended:
        raise OperatorError(
            f"{symbol} is not listed any more, and a final price can be corrected only for "
            f"{final.CORRECTION_DAYS} trading days, under the series' last symbol"
        )
    return market.find_series(symbol)


def _check_not_far_off(market: Market, series: Series, price: int, force: bool) -> None:
    """Refuses a far-off price unless it is forced. See rules.md#price-sanity-check."""
    reason = "" if force else price_guard.far_off_reason(market, series, price)
    if reason:
        raise OperatorError(f"{series.symbol}: {reason}; if it is right, give it with force")


def _set_final_price(market: Market, series: Series, action: SetFinalPrice) -> None:
    """Sets or corrects a final price. A share future's price is rounded to the tick.

    See rules.md#final-settlement.
    """
    price = operator_price("price", action.price, series.scale)
    if series.product.final == "spot" and market.revision.rounds_final_price:
        price = series.round(Fraction(price))
    _check_not_far_off(market, series, price, action.force)
    series.final_price = price
    series.final_forced = action.force
    if series.settled_on is None:
        settlement.settle_expired(market, [series])
    else:
        settlement.correct_final_price(market, series)


def _set_daily_price(market: Market, series: Series, action: SetSettlementPrice) -> None:
    """Sets the daily settlement price for the next close, or corrects that of the last close.

    See rules.md#daily-settlement-price.
    """
    check_not_expired(series)
    price = operator_price("price", action.price, series.scale)
    if not series.grid.holds(price):
        given, tick = map(series.scale.from_units, (price, series.grid.tick(price)))
        raise OperatorError(f"price {given:f} is not a multiple of {tick:f}")
    next_close = market.next_close(series)
    date = action.date or (market.day if series.has_closed_today() else next_close)
    if date != next_close:
        _check_correctable(market, series, date, next_close)
    if series.last_day <= (action.date or market.day):
        when = "today" if action.date is None else f"on {date}"
        raise OperatorError(f"{series.symbol} gets no daily price {when}: set its final price")
    _check_not_far_off(market, series, price, action.force)
    if date == next_close:
        series.manual_settlement = price
        series.settlement_forced = action.force
    else:
        series.closing_quotes = None
        settlement.settle_day(market, series, date, prices.manual_price(price))
        price_limits.refresh(market, series)


def _check_correctable(market: Market, series: Series, date: dt.date, next_close: dt.date) -> None:
    """Refuses a correction unless `date` is the last close and the series has not opened since."""
    if series.has_closed_today():
        last_close = market.day
    else:
        # The history is empty after a corporate action.
        last_close = (
            series.history[-1].date if series.history else market.calendar.before(market.day)
        )
    if date != last_close:
        raise OperatorError(
            f"{date} is neither the last close of {series.symbol}, {last_close}, "
            f"nor the next, {next_close}"
        )
    if series.has_closed_today():
        return
    if series.settlement is None or date not in market.results:
        raise OperatorError(f"{series.symbol} has no settlement price of {date} to correct")
    if series.stage not in STAGES_BEFORE_OPEN:
        raise OperatorError(
            f"{series.symbol} has opened since the close of {date}: it is too late to correct it"
        )


def _clear_prices(market: Market, series: Series, action: ClearPrice) -> None:
    """Clears the series' pending prices. See rules.md#pending-prices.

    A final price that was calculated from an input and held back is cleared by removing that input.
    """
    clears_daily = action.only != "final" and series.manual_settlement is not None
    clears_daily = clears_daily and series.stage is not Stage.EXPIRED
    clears_final = action.only != "settlement" and series.final_price is not None
    clears_final = clears_final and series.settled_on is None
    held = None if action.only == "settlement" else final.held_price(market, series)
    if not (clears_daily or clears_final or held):
        what = f"{action.only} price" if action.only else "price"
        raise OperatorError(f"{series.symbol} has no pending {what} to clear")
    if clears_daily:
        series.manual_settlement = None
        series.settlement_forced = False
    if clears_final:
        series.final_price = None
        series.final_forced = False
        settlement.settle_expired(market, [series])
    elif held is not None and held.source_date is not None:
        is_share = series.product.final == "spot"
        source = Forget(held.source_date, series.root, "spot_trades" if is_share else "underlying")
        underlyings.forget_inputs(market, source)
