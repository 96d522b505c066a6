"""Notional values, and the fee classes that they select: rules.md#fees."""

from bisect import bisect_right
from decimal import Decimal
from fractions import Fraction

from bursa_protocol.ticks import round_half_up
from bursa_protocol.units import MONEY_SCALE, money_from_units, money_to_units, price_from_units
from bursa_server.market.inputs.settings import ProductSpec
from bursa_server.market.output.events import NotionalSet
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market


def notional_at(product: ProductSpec, underlying: Decimal) -> int:
    return round_half_up(Fraction(underlying) * Fraction(product.multiplier) * MONEY_SCALE)


def notional(market: Market, root: str, product: ProductSpec) -> int:
    """The reference notional value: from the last June or December expiry, else from admission."""
    recalculated = market.underlyings[root].notional
    return recalculated or notional_at(product, product.admission_price or Decimal(0))


def fee_class(market: Market, value: int) -> int:
    """0 to 3, for BVB's classes 4.1 to 4.4."""
    bounds = [money_to_units(bound) for bound in market.settings.rules.fee_class_bounds]
    return bisect_right(bounds, value)


def set_fee(market: Market, series: Series) -> None:
    value = notional(market, series.root, series.product)
    series.fee = money_to_units(market.settings.rules.fees[fee_class(market, value)])


def reclassify(market: Market, expired: Series, final_price: int) -> None:
    """A June or December expiry sets its product's notional value anew."""
    if expired.expiry.month not in (6, 12):
        return
    value = notional_at(expired.product, price_from_units(final_price))
    market.underlyings[expired.root].notional = value
    name = f"4.{fee_class(market, value) + 1}"
    market.outbox.add_event(NotionalSet(market.now, expired.root, money_from_units(value), name))
    for series in market.series_of(expired.root):
        set_fee(market, series)
