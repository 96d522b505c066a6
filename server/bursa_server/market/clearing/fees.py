"""Notional values, and the fee classes that they select. See rules.md#fees."""

from bisect import bisect_right
from decimal import Decimal

from bursa_protocol.units import (
    exact_price_units,
    money_from_units,
    money_to_units,
    price_from_units,
    price_to_units,
)
from bursa_protocol.valuation import contract_value_between_ticks
from bursa_server.market.inputs.settings import ProductSpec
from bursa_server.market.output.events import NotionalSet
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market


def _notional_at(product: ProductSpec, underlying: Decimal) -> int:
    """Returns the value in money units of one standard contract at a price of the underlying."""
    multiplier = price_to_units(product.multiplier)
    return contract_value_between_ticks(exact_price_units(underlying), multiplier)


def _reference_notional(market: Market, root: str, product: ProductSpec) -> int:
    """Returns the product's reference notional value in money units.

    The value comes from the last June or December expiry or, before the first of those, from the
    product's admission price.
    """
    recalculated = market.underlyings[root].notional
    return recalculated or _notional_at(product, product.admission_price or Decimal(0))


def _fee_class(market: Market, value: int) -> int:
    """Returns the fee class of a notional value, from 0 to 3 for BVB's classes 4.1 to 4.4."""
    bounds = [money_to_units(bound) for bound in market.settings.rules.fee_class_bounds]
    return bisect_right(bounds, value)


def set_fee(market: Market, series: Series) -> None:
    """Sets the series' fee per contract and side from its product's fee class."""
    value = _reference_notional(market, series.root, series.product)
    series.fee = money_to_units(market.settings.rules.fees[_fee_class(market, value)])


def reclassify(market: Market, expired: Series, final_price: int) -> None:
    """Recalculates a product's notional value and fees after a June or December expiry."""
    if expired.expiry.month not in (6, 12):
        return
    value = _notional_at(expired.product, price_from_units(final_price))
    market.underlyings[expired.root].notional = value
    name = f"4.{_fee_class(market, value) + 1}"
    market.outbox.add_event(NotionalSet(market.now, expired.root, money_from_units(value), name))
    for series in market.series_of(expired.root):
        set_fee(market, series)
