"""Sends each action to the module that carries it out: actions.md#operator-actions."""

from typing import Final

from bursa_server.market.inputs.actions import (
    Action,
    AddHoliday,
    Adjust,
    Bust,
    CancelHoliday,
    Forget,
    Import,
    ListSeries,
    PriceAction,
    RecordClose,
    RecordRate,
    RecordSpotTrades,
    SeriesAction,
)
from bursa_server.market.operator import members
from bursa_server.market.operator.adjustment import adjust
from bursa_server.market.operator.busts import bust
from bursa_server.market.operator.holidays import add_holiday, cancel_holiday
from bursa_server.market.operator.prices import operate_on_price
from bursa_server.market.operator.series import operate_on_series
from bursa_server.market.operator.underlyings import forget, record
from bursa_server.market.schedule import listing
from bursa_server.market.state import Market

MAX_KEYS: Final = 100_000


def operate_once(market: Market, action: Action, key: str) -> None:
    """An action with a key is skipped if that key has been applied."""
    if key in market.keys:
        return
    _operate(market, action)
    if key:
        market.keys[key] = None
        if len(market.keys) > MAX_KEYS:
            del market.keys[next(iter(market.keys))]


def _operate(market: Market, action: Action) -> None:
    if isinstance(action, SeriesAction):
        operate_on_series(market, action)
    elif isinstance(action, PriceAction):
        operate_on_price(market, action)
    elif isinstance(action, Bust):
        bust(market, action.trade)
    elif isinstance(action, Import):
        record(market, action.inputs)
    elif isinstance(action, RecordClose | RecordSpotTrades | RecordRate):
        record(market, (action,))
    elif isinstance(action, Forget):
        forget(market, action)
    elif isinstance(action, ListSeries):
        listing.list_extra(market, action.symbol, action.first_day)
    elif isinstance(action, CancelHoliday):
        cancel_holiday(market, action.date)
    elif isinstance(action, AddHoliday):
        add_holiday(market, action.date)
    elif isinstance(action, Adjust):
        adjust(market, action.root, action.ratio)
    else:
        members.operate(market, action)
