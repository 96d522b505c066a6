"""Passes each action to the module that carries it out. See actions.md#operator-actions."""

from typing import Final, assert_never

from bursa_server.market.inputs.actions import (
    Action,
    AddHoliday,
    Adjust,
    Bust,
    CancelHoliday,
    EndRound,
    Forget,
    Import,
    ListSeries,
    MemberAction,
    PriceAction,
    PublishNews,
    RecordClose,
    RecordRate,
    RecordSpotTrades,
    ResetAccount,
    SeriesAction,
    SetIndex,
    StartRound,
)
from bursa_server.market.operator.adjustment import adjust_product
from bursa_server.market.operator.busts import bust_trade
from bursa_server.market.operator.holidays import add_holiday, cancel_holiday
from bursa_server.market.operator.index import set_index
from bursa_server.market.operator.members import operate_on_members
from bursa_server.market.operator.news import publish_news
from bursa_server.market.operator.prices import operate_on_price
from bursa_server.market.operator.reset import reset_accounts
from bursa_server.market.operator.series import operate_on_series
from bursa_server.market.operator.underlyings import forget_inputs, record_inputs
from bursa_server.market.schedule import listing
from bursa_server.market.state import Market

# The market remembers this many of the most recent idempotency keys.
MAX_KEYS: Final = 100_000


def apply_action(market: Market, action: Action, key: str) -> None:
    """Applies an action, unless it has an idempotency key that has already been applied."""
    if key in market.keys:
        return
    _dispatch(market, action)
    if key:
        market.keys[key] = None
        if len(market.keys) > MAX_KEYS:
            del market.keys[next(iter(market.keys))]


def _dispatch(market: Market, action: Action) -> None:
    # Member actions are tested first, because they can come by the thousand.
    if isinstance(action, MemberAction):
        operate_on_members(market, action)
    elif isinstance(action, SetIndex):
        set_index(market, action.root, action.price)
    elif isinstance(action, SeriesAction):
        operate_on_series(market, action)
    elif isinstance(action, PriceAction):
        operate_on_price(market, action)
    elif isinstance(action, Bust):
        bust_trade(market, action.trade)
    elif isinstance(action, Import):
        record_inputs(market, action.inputs)
    elif isinstance(action, RecordClose | RecordSpotTrades | RecordRate):
        record_inputs(market, (action,))
    elif isinstance(action, Forget):
        forget_inputs(market, action)
    elif isinstance(action, ListSeries):
        listing.list_extra(market, action.symbol, action.first_day)
    elif isinstance(action, CancelHoliday):
        cancel_holiday(market, action.date)
    elif isinstance(action, AddHoliday):
        add_holiday(market, action.date)
    elif isinstance(action, Adjust):
        adjust_product(market, action.root, action.ratio)
    elif isinstance(action, PublishNews):
        publish_news(market, action.root, action.text)
    elif isinstance(action, ResetAccount):
        reset_accounts(market, (action.account,), action.collateral)
    elif isinstance(action, StartRound):
        reset_accounts(market, action.accounts, action.collateral)
    elif not isinstance(action, EndRound):
        # The end of a round changes nothing here. The ranking finds it in the journal.
        assert_never(action)
