"""Operator actions on series, inputs and the calendar. A refusal comes before any change."""

import datetime as dt
from typing import Final

from bursa_protocol.enums import Phase
from bursa_protocol.units import price_from_units, price_to_units
from bursa_server.market import listing, membership, pricing, reference
from bursa_server.market.actions import (
    Action,
    AddHoliday,
    Adjust,
    Halt,
    Import,
    Input,
    ListSeries,
    MoveLastTradingDay,
    RecordClose,
    RecordRate,
    RecordSpotTrades,
    Reopen,
    SeriesAction,
    SetFinalPrice,
    SetLimits,
    SetReference,
    SetSettlementPrice,
)
from bursa_server.market.calendar import MINUTE, SECOND
from bursa_server.market.market import Market
from bursa_server.market.series import Series
from bursa_server.market.settlement import settle_day, settle_expired
from bursa_server.market.timetable import show_phase
from bursa_server.market.values import OperatorError

_TRADING: Final = (Phase.PRE_OPEN, Phase.CONTINUOUS, Phase.PRE_CLOSE)


def operate(market: Market, action: Action) -> None:
    if isinstance(action, SeriesAction):
        _operate_on_series(market, market.find_series(action.symbol), action)
    elif isinstance(action, Import):
        _record(market, action.inputs)
    elif isinstance(action, RecordClose | RecordSpotTrades | RecordRate):
        _record(market, (action,))
    elif isinstance(action, ListSeries):
        listing.list_extra(market, action.symbol)
    elif isinstance(action, AddHoliday):
        _add_holiday(market, action.date)
    elif isinstance(action, Adjust):
        listing.adjust(market, action.root, action.ratio)
    else:
        membership.operate(market, action)


def _operate_on_series(market: Market, series: Series, action: SeriesAction) -> None:
    if isinstance(action, SetFinalPrice):
        series.listing.final_price = price_to_units(action.price)
        settle_expired(market)
    elif series.listing.stage is Phase.AWAITING_FINAL:
        raise OperatorError(f"{series.symbol} has expired, and awaits only its final price")
    elif isinstance(action, SetReference):
        series.listing.manual_reference = price_to_units(action.price)
        reference.refresh(market, series, announce=True)
    elif isinstance(action, SetLimits):
        series.listing.manual_limits = action
        reference.refresh(market, series)
    elif isinstance(action, SetSettlementPrice):
        _set_settlement(market, series, price_to_units(action.price))
    elif isinstance(action, MoveLastTradingDay):
        listing.move_last_day(market, series, action.date)
    elif isinstance(action, Halt):
        series.listing.halted = True
        series.listing.reopens_at = 0
        show_phase(market, series)
    else:
        _reopen(market, series, action)


def _set_settlement(market: Market, series: Series, price: int) -> None:
    if not series.grid.holds(price):
        tick = price_from_units(series.grid.tick(price))
        raise OperatorError(f"price {price_from_units(price)} is not a multiple of {tick}")
    if series.listing.last_day <= market.day:
        raise OperatorError(f"{series.symbol} gets no daily price today: set its final price")
    if series.listing.closed_on != market.day:
        series.listing.manual_settlement = price
        return
    settle_day(market, series, pricing.manual(price))
    reference.refresh(market, series)


def _reopen(market: Market, series: Series, action: Reopen) -> None:
    if not series.listing.halted:
        raise OperatorError(f"{series.symbol} is not halted")
    series.listing.halted = False
    if series.listing.stage is Phase.CONTINUOUS:
        standard = market.settings.rules.reopening_minutes * MINUTE
        call = standard if action.seconds is None else action.seconds * SECOND
        series.listing.reopens_at = market.now + call
    show_phase(market, series)


def _record(market: Market, inputs: tuple[Input, ...]) -> None:
    for item in inputs:
        if not isinstance(item, RecordRate):
            market.find_underlying(item.root)
    today = market.today()
    for item in inputs:
        date = item.date or today
        if isinstance(item, RecordRate):
            market.rates[date] = item.percent
        elif isinstance(item, RecordClose):
            market.underlyings[item.root].closes[date] = item.price
        else:
            market.underlyings[item.root].record_spot(date, item.trades)
    settle_expired(market)
    for series in market.series.values():
        reference.refresh(market, series)


def _has_opened(market: Market) -> bool:
    """Whether the session's trading has begun, or is already over."""
    if any(series.listing.stage in _TRADING for series in market.series.values()):
        return True
    starts = [product.pre_open for product in market.products()]
    return any(market.calendar.instant(market.day, start) <= market.now for start in starts)


def _add_holiday(market: Market, date: dt.date) -> None:
    if date == market.day and market.calendar.is_trading_day(date) and _has_opened(market):
        raise OperatorError(f"the market has already opened on {date}: halt its series instead")
    market.calendar.closures.add(date)
    listing.follow_calendar(market)
    for series in market.series.values():
        reference.refresh(market, series)
