"""A perpetual future as clients see it: under Binance's name, with quantities in the underlying."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Final

from bursa_client import Book
from bursa_protocol import Phase
from bursa_protocol.units import FINE
from bursa_rest.errors import ApiError, Problem
from bursa_rest.params import Params

Json = dict[str, object]

# The leverage of a product that needs little or no margin. It is the most that clients expect.
_MAX_LEVERAGE: Final = 125
# The delivery date by which clients recognize a perpetual future.
_NEVER_MS: Final = 4133404800000
ORDER_TYPES: Final = ("LIMIT", "MARKET", "STOP", "STOP_MARKET", "TAKE_PROFIT", "TAKE_PROFIT_MARKET")


def number(value: Decimal | int | None) -> str:
    """Returns a number as the API writes it, which is without an exponent, and 0 for none."""
    return f"{value:f}" if isinstance(value, Decimal) else str(value or 0)


def fine_price(units: int) -> str:
    return number(FINE.from_units(units))


def rounded(value: Decimal) -> Decimal:
    """Rounds a calculated figure, such as an average, to the API's 8 decimals."""
    return round(value, FINE.places).normalize() + 0


class Contract:
    """One perpetual future. `symbol` is the exchange's name for it, and `name` is the API's."""

    def __init__(self, book: Book) -> None:
        self.book = book
        self.symbol = book.symbol
        self.currency = book.definition.currency
        self.name = book.definition.root + self.currency
        self.size = book.definition.multiplier

    def quantity(self, contracts: int) -> str:
        return f"{contracts * self.size:f}"

    def value(self, turnover: int) -> str:
        """Converts a sum of contracts times prices, which are in fine units, to money."""
        return number(rounded(turnover * self.size / FINE.one))

    def read_quantity(self, params: Params) -> int:
        """Converts the parameter `quantity` to contracts, without ever rounding."""
        quantity, most = params.positive("quantity"), self.book.definition.max_qty
        if quantity > most * self.size:
            raise params.invalid("quantity", f"at most {self.quantity(most)}")
        contracts, rest = divmod(quantity, self.size)
        if rest:
            text = f"quantity {quantity:f} is not a multiple of {self.size:f}"
            raise ApiError(Problem.PRECISION, text)
        return int(contracts)

    def read_price(self, params: Params, name: str) -> Decimal:
        price, definition = params.positive(name), self.book.definition
        if price > (highest := definition.scale.max_price // definition.scale.one):
            raise params.invalid(name, f"at most {highest}")
        if len(params[name].partition(".")[2].rstrip("0")) > definition.decimals:
            text = f"{name} {price:f} has more than {definition.decimals} decimals"
            raise ApiError(Problem.PRECISION, text)
        return price

    def margin_rate(self, margin: Decimal | None) -> Decimal:
        """Converts one of the definition's margins to a fraction of the value at the mark price."""
        if not margin or self.book.definition.margin_is_rate:
            return margin or Decimal(0)
        return margin / (self.book.mark * self.size) if self.book.mark else Decimal(1)

    @property
    def max_leverage(self) -> int:
        rate = self.margin_rate(self.book.definition.margin)
        return max(min(int(1 / rate), _MAX_LEVERAGE), 1) if rate else _MAX_LEVERAGE

    def leverage(self, chosen: Mapping[str, int]) -> int:
        """Returns the leverage of a user who has chosen these, by symbol."""
        return min(chosen.get(self.symbol, _MAX_LEVERAGE), self.max_leverage)

    def description(self) -> Json:
        """Returns the contract's entry in `exchangeInfo`."""
        definition, limits = self.book.definition, self.book.limits
        # With several price bands, only the largest tick is valid at every price.
        tick = number(max(tick for _, tick in definition.ticks))
        highest = limits.high or definition.scale.from_units(definition.scale.max_price)
        step = self.quantity(1)
        lot = {"minQty": step, "maxQty": self.quantity(definition.max_qty), "stepSize": step}
        prices = {"minPrice": tick, "maxPrice": number(highest), "tickSize": tick}
        maintenance = self.margin_rate(definition.maintenance_margin)
        return {
            "symbol": self.name,
            "pair": self.name,
            "contractType": "PERPETUAL",
            "deliveryDate": _NEVER_MS,
            "onboardDate": 0,
            "status": "TRADING" if self.book.phase is Phase.CONTINUOUS else "PENDING_TRADING",
            "maintMarginPercent": number(rounded(100 * maintenance)),
            "requiredMarginPercent": number(rounded(100 * self.margin_rate(definition.margin))),
            "baseAsset": definition.root,
            "quoteAsset": self.currency,
            "marginAsset": self.currency,
            "pricePrecision": definition.decimals,
            "quantityPrecision": len(step.partition(".")[2]),
            "baseAssetPrecision": FINE.places,
            "quotePrecision": FINE.places,
            "underlyingType": "COIN",
            "underlyingSubType": [],
            "filters": [
                {"filterType": "PRICE_FILTER", **prices},
                {"filterType": "LOT_SIZE", **lot},
                {"filterType": "MARKET_LOT_SIZE", **lot},
                {"filterType": "MIN_NOTIONAL", "notional": "0"},
            ],
            "orderTypes": ORDER_TYPES,
            "timeInForce": ["GTC", "IOC", "FOK", "GTX"],
        }
