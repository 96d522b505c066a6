"""The shared formulas agree with exact arithmetic."""

from fractions import Fraction

from hypothesis import example, given, settings
from hypothesis import strategies as st

from bursa_protocol.ticks import round_half_up
from bursa_protocol.units import FINE, STANDARD
from bursa_protocol.valuation import ContractSize, average_price

SEEDED = settings(derandomize=True, database=None)
PRICES = st.integers(-(10**13), 10**13)
POSITIVE = st.integers(1, 10**9)


@SEEDED
@given(st.integers(-(10**22), 10**22), POSITIVE)
@example(1, 20_000)
@example(-1, 20_000)
def test_an_average_price_has_four_more_decimals_and_rounds_half_up(turnover, qty):
    assert average_price(turnover, qty) == round_half_up(Fraction(turnover, qty) * 10_000)


@SEEDED
@given(PRICES, st.integers(1, 1000), POSITIVE)
@example(5, 1, 100_000)
def test_a_contracts_value_is_rounded_half_up_to_a_cent(price, divisor, multiplier):
    def cents(units):
        return round_half_up(units / 10_000 * Fraction(multiplier, 10_000) * 100)

    size = ContractSize(multiplier, STANDARD, is_small=False)
    assert size.value(price) == cents(Fraction(price))
    between = Fraction(price, divisor)
    assert size.pnl_at(1, 0, between) == cents(between)


@SEEDED
@given(st.sampled_from([STANDARD, FINE]), PRICES, PRICES, st.integers(-(10**9), 10**9), POSITIVE)
@example(STANDARD, 0, 5, 1, 100_000)
@example(STANDARD, 0, 5, -1, 100_000)
def test_a_small_contracts_gain_is_rounded_once_away_from_zero(scale, entry, mark, net, multiplier):
    size = ContractSize(multiplier, scale, is_small=True)
    cost = net * size.value(entry)
    exact = Fraction(net * (mark - entry) * multiplier * 100, scale.one**2)
    expected = round_half_up(abs(exact)) * (-1 if exact < 0 else 1)

    assert size.pnl(net, cost, size.value(mark)) == expected
    assert size.pnl_at(net, cost, Fraction(mark)) == expected
    assert size.exact_amount(cost) == Fraction(net * entry * multiplier, scale.one**2)
    assert size.value_of_amount(size.exact_amount(cost)) == cost
