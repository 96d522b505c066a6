"""Records a product's index price. See rules.md#the-mark-price."""

from decimal import Decimal

from bursa_protocol.units import AVERAGE_PLACES, AVERAGE_SCALE
from bursa_server.market.clearing import funding
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits


def set_index(market: Market, root: str, price: Decimal) -> None:
    """Sets the index price, and publishes it with each series' mark price."""
    underlying, listed = market.find_underlying(root), market.series_of(root)
    product = listed[0].product if listed else market.settings.products.get(root)
    if product is None:
        raise OperatorError(f"{root} has been removed, and has no series")
    scale = product.scale()
    units = scale.exact_units(price)
    if (units * AVERAGE_SCALE).denominator > 1:
        raise OperatorError(
            f"price: {price:f} has more than {scale.places + AVERAGE_PLACES} decimals"
        )
    if units > scale.max_price:
        raise OperatorError(f"price must be at most {scale.from_units(scale.max_price)}")
    underlying.index = price
    for series in listed:
        series.set_index(price)
        if series.perpetual is not None and series.reference is None:
            price_limits.refresh(market, series)
        market.outbox.mark_price(series)
        funding.sample_premium(market, series)
