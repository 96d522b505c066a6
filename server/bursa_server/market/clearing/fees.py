"""Sets each series' fees, from its product's table or from a fee class. See rules.md#fees."""

from bisect import bisect_right
from decimal import Decimal
from fractions import Fraction

from bursa_protocol.ticks import round_half_up
from bursa_protocol.units import MONEY_SCALE, money_from_units, money_to_units
from bursa_server.market.accounts.charges import Charge, FeeRates
from bursa_server.market.inputs.amounts import Amount
from bursa_server.market.inputs.settings import ProductSpec
from bursa_server.market.inputs.values import DEFAULT_TIER
from bursa_server.market.output.events import NotionalSet
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market


def _notional_at(product: ProductSpec, underlying: Decimal) -> int:
    """Returns the value in money units of one standard contract at a price of the underlying."""
    return round_half_up(Fraction(underlying) * Fraction(product.multiplier) * MONEY_SCALE)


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
    """Sets the series' fees from its product's table or, without one, from its fee class."""

    def rates(maker: str, taker: str) -> FeeRates:
        return FeeRates(Charge(Amount(maker), series.size), Charge(Amount(taker), series.size))

    amount = series.product.liquidation_fee
    series.liquidation_fee = None if amount is None else Charge(Amount(amount), series.size)
    table = series.product.fees or {}
    series.fees = {tier: rates(row.maker, row.taker) for tier, row in table.items()}
    if table:
        series.default_fees = series.fees.pop(DEFAULT_TIER)
    else:
        value = _reference_notional(market, series.root, series.product)
        fee = str(market.settings.rules.fees[_fee_class(market, value)])
        series.default_fees = rates(fee, fee)


def reclassify(market: Market, expired: Series, final_price: int) -> None:
    """Recalculates a product's notional value and fees after a June or December expiry."""
    if expired.expiry.month not in (6, 12) or expired.product.fees is not None:
        return
    value = _notional_at(expired.product, expired.scale.from_units(final_price))
    market.underlyings[expired.root].notional = value
    name = f"4.{_fee_class(market, value) + 1}"
    market.outbox.add_event(NotionalSet(market.now, expired.root, money_from_units(value), name))
    for series in market.series_of(expired.root):
        set_fee(market, series)
