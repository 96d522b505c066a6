"""The formulas for a contract's value, a position's P&L and an order's average price.

The exchange, the client library and the bridges all use these, so their figures always agree. Every
argument and result is in units. See rules.md#variation-margin.
"""

from fractions import Fraction
from math import floor

from bursa_protocol.units import AVERAGE_SCALE, VALUE_SCALE


def contract_value(price: int, multiplier: int) -> int:
    """Returns the value of one contract at a price, rounded half up to a unit of money."""
    return _to_money(price * multiplier)


def contract_value_between_ticks(price: Fraction, multiplier: int) -> int:
    """Does the same as `contract_value` for a calculated price, such as the middle of a book."""
    return _to_money(floor(price * multiplier))


def unrealized_pnl(net: int, cost: int, value: int) -> int:
    """Returns what a position would gain if each of its `net` contracts were worth `value`.

    `cost` is the position's book value. Both it and `net` are negative for a short position.
    """
    return net * value - cost


def average_price(turnover: int, qty: int) -> int:
    """Returns the average price of some fills in the units of an average, rounded half up.

    `turnover` is the sum of each fill's quantity times its price, and `qty` is their quantity.
    """
    # Dividing first keeps the products small, and compiled code multiplies small integers faster.
    whole, remainder = turnover // qty, turnover % qty
    return whole * AVERAGE_SCALE + (2 * AVERAGE_SCALE * remainder + qty) // (2 * qty)


def _to_money(value: int) -> int:
    return (value + (VALUE_SCALE >> 1)) // VALUE_SCALE
