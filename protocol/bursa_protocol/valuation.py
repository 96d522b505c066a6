"""The formulas for a contract's value, a position's P&L and liquidation price, and averages.

The exchange, the client library and the bridges all use these, so their figures always agree. Every
argument and result is in units. See rules.md#variation-margin.
"""

from decimal import Decimal
from fractions import Fraction
from math import floor, gcd, lcm

from bursa_protocol.units import AVERAGE_SCALE, MONEY_SCALE, PriceScale, shortest_decimal


class ContractSize:
    """Works out what the contracts of one series are worth.

    A contract's value is normally rounded to the cent. For a small contract, whose tick is not
    worth a whole number of cents, that would lose money. Its values are therefore counted exactly,
    in parts of a cent, and only an account's result is rounded. `per_cent` is the number of parts
    in a cent. It is a multiple of the argument of that name, and is 1 if values are rounded.
    """

    def __init__(
        self, multiplier: int, scale: PriceScale, is_small: bool, per_cent: int = 1
    ) -> None:
        self.multiplier = multiplier
        self.scale = scale
        self.is_small = is_small
        # The ratio of a value to a price is kept in its lowest terms, because compiled code
        # multiplies small integers faster.
        divisor = scale.value_scale // gcd(multiplier, scale.value_scale)
        self.per_cent = lcm(per_cent, divisor) if is_small else 1
        self._divisor = 1 if is_small else divisor
        self._factor = multiplier * self._divisor * self.per_cent // scale.value_scale

    def value(self, price: int) -> int:
        """Returns the value of one contract at a price, in parts of a cent."""
        if self._divisor == 1:
            return price * self._factor
        return (price * self._factor + (self._divisor >> 1)) // self._divisor

    def to_money(self, value: int) -> int:
        """Rounds a value in parts of a cent to units of money."""
        return value if self.per_cent == 1 else divide_rounded(value, self.per_cent)

    def pnl(self, net: int, cost: int, value: int) -> int:
        """Returns the money that a position gains if each of its `net` contracts is worth `value`.

        `cost` is the position's book value. Both it and `net` are negative for a short position.
        """
        return self.to_money(net * value - cost)

    def pnl_at(self, net: int, cost: int, price: Fraction) -> int:
        """Does the same as `pnl` at a calculated price, such as the middle of a book."""
        value = price * self._factor / self._divisor
        if not self.is_small:
            return net * floor(value + Fraction(1, 2)) - cost
        gain = net * value - cost
        return divide_rounded(gain.numerator, gain.denominator * self.per_cent)

    def exact_amount(self, value: int) -> Decimal:
        """Converts a value in parts of a cent to an amount, without rounding it."""
        scale = self.scale
        return shortest_decimal(value * (scale.value_scale // self.per_cent), 2 * scale.places)

    def value_of_amount(self, amount: Decimal) -> int:
        """Converts the result of `exact_amount` back to parts of a cent."""
        return int(Fraction(amount) * MONEY_SCALE * self.per_cent)


def liquidation_price(
    size: ContractSize, net: int, mark: int, excess: int, rate: Fraction
) -> int | None:
    """Returns the price beyond which a position would bring its account to liquidation.

    `excess` is the account's equity less its maintenance margin, with the series at `mark`. `rate`
    is the series' maintenance margin as a fraction of a contract's value, and is 0 if that margin
    is money. The result is None if no price would do it. See rules.md#the-liquidation-price.
    """
    # The margin falls with the price, which helps a long position and hurts a short one.
    slope = (net * rate.denominator - abs(net) * rate.numerator) * size.multiplier
    if not slope:
        return None
    distance = excess * size.scale.value_scale * rate.denominator // abs(slope)
    highest = size.scale.max_price
    if net > 0:
        return min(mark - distance, highest) if distance < mark else None
    return max(mark + distance, 0) if mark + distance < highest else None


def divide_rounded(dividend: int, divisor: int) -> int:
    """Divides by a positive number, and rounds half away from zero, as money is rounded."""
    half = divisor >> 1
    return (dividend + half) // divisor if dividend >= 0 else -((half - dividend) // divisor)


def average_price(turnover: int, qty: int) -> int:
    """Returns the average price of some fills in the units of an average, rounded half up.

    `turnover` is the sum of each fill's quantity times its price, and `qty` is their quantity.
    """
    # Dividing first keeps the products small, and compiled code multiplies small integers faster.
    whole, remainder = turnover // qty, turnover % qty
    return whole * AVERAGE_SCALE + (2 * AVERAGE_SCALE * remainder + qty) // (2 * qty)
