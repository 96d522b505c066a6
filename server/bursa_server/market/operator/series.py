"""The operator's actions on a series that still trades: reference, limits, halts and last day."""

from typing import assert_never

from bursa_protocol.message import SECOND
from bursa_server.market.inputs.actions import (
    Halt,
    MoveLastTradingDay,
    Reopen,
    SeriesAction,
    SetLimits,
    SetReference,
)
from bursa_server.market.inputs.values import OperatorError, operator_price
from bursa_server.market.products.calendar import MINUTE
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage, StageEvent
from bursa_server.market.schedule import listing, steps
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits


def operate_on_series(market: Market, action: SeriesAction) -> None:
    for series in _target_series(market, action):
        _apply(market, series, action)


def check_not_expired(series: Series) -> None:
    """Raises `OperatorError` if the series has expired."""
    if series.stage is Stage.EXPIRED:
        raise OperatorError(f"{series.symbol} has expired, and awaits only its final price")


def _target_series(market: Market, action: SeriesAction) -> list[Series]:
    """Returns the series that an action applies to.

    This is a single series, except that limits can be set for a whole product. See
    rules.md#price-limits.
    """
    name = action.symbol
    is_root = name in market.underlyings and name not in market.series
    if is_root and isinstance(action, SetLimits) and market.revision.limits_whole_product:
        scope = [series for series in market.series_of(name) if series.stage is not Stage.EXPIRED]
        if not scope:
            raise OperatorError(f"no series of {name} is trading")
        return scope
    series = market.find_series(name)
    check_not_expired(series)
    return [series]


def _apply(market: Market, series: Series, action: SeriesAction) -> None:
    if isinstance(action, SetReference):
        series.manual_reference = operator_price("price", action.price, series.scale)
        price_limits.refresh(market, series, announce=True)
    elif isinstance(action, SetLimits):
        if series.perpetual is not None:
            raise OperatorError(f"{series.symbol} is a perpetual, which has no daily price limits")
        if action.points is not None:
            operator_price("points", action.points, series.scale)
        series.manual_limits = action
        price_limits.refresh(market, series)
    elif isinstance(action, MoveLastTradingDay):
        listing.move_last_day(market, series, action.date)
    elif isinstance(action, Reopen):
        _reopen(market, series, action.seconds)
    elif isinstance(action, Halt):
        _halt(market, series)
    else:
        assert_never(action)


def _halt(market: Market, series: Series) -> None:
    """Halts the series, unless it is already halted. See rules.md#halts."""
    if not series.is_halted():
        steps.transition(market, series, StageEvent.HALT)


def _reopen(market: Market, series: Series, seconds: int | None) -> None:
    """Ends a halt. Continuous trading resumes only after a call and an auction.

    `seconds` overrides the default length of the call. See rules.md#halts.
    """
    if not series.is_halted():
        raise OperatorError(f"{series.symbol} is not halted")
    default = market.settings.rules.reopening_minutes * MINUTE
    series.reopens_at = market.now + (default if seconds is None else seconds * SECOND)
    steps.transition(market, series, StageEvent.REOPEN)
