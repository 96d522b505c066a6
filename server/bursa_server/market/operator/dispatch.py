"""Sends each action to the module that carries it out: actions.md#operator-actions."""

from typing import Final

from bursa_server.market.day import listing
from bursa_server.market.inputs.actions import (
    Action,
    AddHoliday,
    Adjust,
    Import,
    ListSeries,
    RecordClose,
    RecordRate,
    RecordSpotTrades,
    SeriesAction,
)
from bursa_server.market.operator import members
from bursa_server.market.operator.adjustment import adjust
from bursa_server.market.operator.holidays import add_holiday
from bursa_server.market.operator.series import operate_on_series
from bursa_server.market.operator.underlyings import record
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
        operate_on_series(market, market.find_series(action.symbol), action)
    elif isinstance(action, Import):
        record(market, action.inputs)
    elif isinstance(action, RecordClose | RecordSpotTrades | RecordRate):
        record(market, (action,))
    elif isinstance(action, ListSeries):
        listing.list_extra(market, action.symbol)
    elif isinstance(action, AddHoliday):
        add_holiday(market, action.date)
    elif isinstance(action, Adjust):
        adjust(market, action.root, action.ratio)
    else:
        members.operate(market, action)
