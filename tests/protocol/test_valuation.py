"""The shared formulas agree with exact arithmetic."""

from fractions import Fraction

from hypothesis import example, given, settings
from hypothesis import strategies as st

from bursa_protocol.ticks import round_half_up
from bursa_protocol.valuation import average_price, contract_value, contract_value_between_ticks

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

    assert contract_value(price, multiplier) == cents(Fraction(price))
    between = Fraction(price, divisor)
    assert contract_value_between_ticks(between, multiplier) == cents(between)
