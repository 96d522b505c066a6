"""Records outside inputs: the underlyings' closes and spot trades, and the interest rate.

Theoretical prices and final settlement prices are calculated from these inputs. See
rules.md#theoretical-price and rules.md#final-settlement.
"""

from typing import Final

from bursa_server.market.clearing import final, settlement
from bursa_server.market.inputs.actions import Forget, Input, RecordClose, RecordRate
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits

# The interest rate belongs to no product, so this takes the place of its root.
_ALL_ROOTS: Final = ""


def record_inputs(market: Market, inputs: tuple[Input, ...]) -> None:
    """Records all of the inputs, and only then updates the prices that depend on them."""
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
    roots = [_ALL_ROOTS if isinstance(item, RecordRate) else item.root for item in inputs]
    closes = [item for item in inputs if isinstance(item, RecordClose)]
    _update_prices(
        market, roots, {item.root for item in closes if (item.date or today) == market.day}
    )


def forget_inputs(market: Market, action: Forget) -> None:
    """Removes a day's inputs from the record.

    A final price that was calculated from them stays until it is corrected. See
    rules.md#undoing-an-entry.
    """
    date = action.date
    if action.root is None:
        if market.rates.pop(date, None) is None:
            raise OperatorError(f"no rate is on record from {date}")
        _update_prices(market, [_ALL_ROOTS], set())
        return
    underlying = market.find_underlying(action.root)
    close = None if action.only == "spot_trades" else underlying.closes.pop(date, None)
    spot = None if action.only == "underlying" else underlying.spot.pop(date, None)
    if close is None and spot is None:
        what = {"underlying": "close", "spot_trades": "spot trades"}.get(action.only or "", "input")
        raise OperatorError(f"{action.root} has no {what} on record for {date}")
    is_todays_close = close is not None and date == market.day
    _update_prices(market, [action.root], {action.root} if is_todays_close else set())


def _update_prices(market: Market, roots: list[str], closed: set[str]) -> None:
    """Updates the prices that depend on the inputs of the products in `roots`.

    `closed` holds the roots whose underlying's close for the current session has changed.
    """
    changed = dict.fromkeys(roots)
    for series in market.correctable.values():
        if series.root in changed and final.is_correctable(market, series):
            settlement.correct_final_price(market, series)
    scope = _affected_series(market, list(changed))
    settlement.settle_expired(market, scope)
    for series in scope:
        if series.symbol in market.series:
            if series.root in closed:
                settlement.apply_late_close(market, series)
            price_limits.refresh(market, series)


def _affected_series(market: Market, roots: list[str]) -> list[Series]:
    """Returns the series that inputs for `roots` affect. The interest rate affects them all."""
    if _ALL_ROOTS in roots or not market.revision.refreshes_own_product:
        return list(market.series.values())
    return [series for root in roots for series in market.series_of(root)]
