"""Catches a settlement price that is more likely a mistake than a real move.

See rules.md#operator-errors.
"""

from bursa_server.market.products.series import Series
from bursa_server.market.state import Market


def far_off_reason(market: Market, series: Series, price: int) -> str:
    """Returns why `price` needs `force`, or an empty string if it does not.

    A price that moves no money never needs `force`. Nor does a correction that is near the final
    price that it replaces. See rules.md#price-sanity-check.
    """
    last = series.last_settled()
    if not market.revision.guards_prices or last is None or _is_near(price, last):
        return ""
    if series.settled_on is None:
        is_harmless = not series.open_interest
    else:
        marks = market.results[series.last_day][series.symbol].marks
        is_harmless = _is_near(price, series.history[-1].price_units) or not any(
            mark.net for mark in marks
        )
    if is_harmless:
        return ""
    shown = series.scale.from_units
    name = "reference" if series.settlement is None else "last settlement"
    return f"{shown(price):f} differs by more than half from the {name} price, {shown(last):f}"


def _is_near(price: int, known: int) -> bool:
    return 2 * abs(price - known) <= known
