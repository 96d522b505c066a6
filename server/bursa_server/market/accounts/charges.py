"""Fees and margins that are ready to be applied to a series' contracts. See rules.md#amounts."""

from fractions import Fraction

from bursa_protocol.valuation import ContractSize, divide_rounded
from bursa_server.market.inputs.amounts import Amount


class Charge:
    """An amount for each contract of one series. Every result is in units of money."""

    def __init__(self, amount: Amount, size: ContractSize) -> None:
        self.amount = amount
        self._is_percent = amount.is_percent
        self.is_flat = amount.is_flat()
        ratio = amount.number
        # The charge as a fraction of a contract's value, or 0 if it is money.
        self.rate = ratio if amount.is_percent else Fraction(0)
        if amount.is_percent:
            ratio = ratio * size.multiplier / size.scale.value_scale
        # The sign is kept apart, because compiled code multiplies positive integers faster.
        self._is_negative = ratio < 0
        self._numerator = abs(ratio.numerator)
        self._denominator = ratio.denominator

    def rounded(self, qty: int, price: int) -> int:
        """Returns the charge for `qty` contracts at a price, rounded once as money is."""
        total = self._total(qty, price)
        if not self.is_flat:
            total = divide_rounded(total, self._denominator)
        return -total if self._is_negative else total

    def rounded_up(self, qty: int, price: int) -> int:
        """Does the same for a margin, which is never negative and is rounded up."""
        return (self._total(qty, price) + self._denominator - 1) // self._denominator

    def most_contracts(self, money: int, qty: int, price: int) -> int:
        """Returns how many of `qty` contracts have a margin of at most `money`."""
        if self.rounded_up(qty, price) <= money:
            return qty
        return 0 if money <= 0 else money * self._denominator // self._total(1, price)

    def as_distance(self, size: ContractSize, price: int) -> int:
        """Returns the move in price that costs a contract this margin, rounded down."""
        cost = self._total(size.scale.value_scale, price)
        return cost // (self._denominator * size.multiplier)

    def _total(self, qty: int, price: int) -> int:
        return qty * self._numerator * price if self._is_percent else qty * self._numerator


class FeeRates:
    """The fees of one tier. See rules.md#fees."""

    def __init__(self, maker: Charge, taker: Charge) -> None:
        self.maker = maker
        self.taker = taker
