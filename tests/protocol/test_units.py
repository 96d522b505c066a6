import decimal
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bursa_protocol import money_from_units, money_to_units, price_from_units, price_to_units


def test_values():
    assert [price_to_units(p) for p in ("39.8", Decimal("0.000100"), 78_320, "-1e2", "0")] == [
        398_000, 1, 783_200_000, -1_000_000, 0,
    ]  # fmt: skip
    assert [str(price_from_units(u)) for u in (398_000, 783_200_000, -1, 0)] == [
        "39.8", "78320", "-0.0001", "0",
    ]  # fmt: skip
    assert str(money_from_units(-50)) == "-0.50"


@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(st.integers(-(2**63) + 1, 2**63 - 1))
def test_there_and_back_whatever_the_precision_in_force(units):
    with decimal.localcontext(prec=2):
        assert price_to_units(price_from_units(units)) == units
        assert money_to_units(money_from_units(units)) == units


@pytest.mark.parametrize(
    ("price", "cause"),
    [
        ("39.80001", "more than 4 decimals"),
        ("1e-999999999", "more than 4 decimals"),
        ("1e999999999", "too large"),
        ("922337203685477.5808", "too large"),
        ("39,8", "not a decimal"),
        ("NaN", "not a finite"),
    ],
)
def test_nothing_is_rounded(price, cause):
    with pytest.raises(ValueError, match=cause):
        price_to_units(price)


@pytest.mark.parametrize("price", [39.8, True, None])
def test_a_float_is_no_price(price):
    with pytest.raises(TypeError, match="pass a Decimal or a string"):
        price_to_units(price)
