"""Closes, spot trades and rates from outside, for rules.md#a-new-series and
rules.md#final-settlement."""

from bursa_server.market.clearing import final, settlement
from bursa_server.market.inputs.actions import Forget, Input, RecordClose, RecordRate
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits


def record(market: Market, inputs: tuple[Input, ...]) -> None:
    """All are on record before any price is worked out from them."""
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
    roots = ["" if isinstance(item, RecordRate) else item.root for item in inputs]
    closes = [item for item in inputs if isinstance(item, RecordClose)]
    _follow(market, roots, {item.root for item in closes if (item.date or today) == market.day})


def forget(market: Market, action: Forget) -> None:
    """A final price that was set from it stands until it is corrected: rules.md#taking-back."""
    date = action.date
    if action.root is None:
        if market.rates.pop(date, None) is None:
            raise OperatorError(f"no rate is on record from {date}")
        _follow(market, [""], set())
        return
    underlying = market.find_underlying(action.root)
    close = None if action.only == "spot_trades" else underlying.closes.pop(date, None)
    spot = None if action.only == "underlying" else underlying.spot.pop(date, None)
    if close is None and spot is None:
        what = {"underlying": "close", "spot_trades": "spot trades"}.get(action.only or "", "input")
        raise OperatorError(f"{action.root} has no {what} on record for {date}")
    is_todays_close = close is not None and date == market.day
    _follow(market, [action.root], {action.root} if is_todays_close else set())


def _follow(market: Market, roots: list[str], closed: set[str]) -> None:
    """Works out what the inputs of `roots` bear on. Those in `closed` got the session's close."""
    changed = dict.fromkeys(roots)
    for series in final.correctable(market):
        if series.root in changed:
            settlement.correct_final(market, series)
    scope = _affected(market, list(changed))
    settlement.settle_expired(market, scope)
    for series in scope:
        if series.symbol in market.series:
            if series.root in closed:
                settlement.take_late_close(market, series)
            price_limits.refresh(market, series)


def _affected(market: Market, roots: list[str]) -> list[Series]:
    """A rate, whose root is empty, bears on every product, and anything else on its own."""
    if "" in roots or not market.revision.refreshes_own_product:
        return list(market.series.values())
    return [series for root in roots for series in market.series_of(root)]
