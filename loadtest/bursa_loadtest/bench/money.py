"""Measures what the money rules of a modern venue add to the cost of a request."""

from collections.abc import Callable, Iterator
from typing import Final

from bursa_loadtest.bench.in_process import INSTRUMENT, MarketDriver
from bursa_loadtest.bench.measurement import BenchOptions, Measurement
from bursa_loadtest.load.flow import OrderFlow
from bursa_loadtest.load.plan import MIXES

_PERCENTAGES: Final = """
[products.BFX]
margin = "5%"
fees = { default = { maker = "-0.01%", taker = "0.05%" } }
"""
_SMALL_AND_BANDED: Final = 'multiplier = "0.0001"\nprice_band_percent = 10\n'


def percentage_rules(options: BenchOptions) -> Iterator[Measurement]:
    """Compares a standard product with the same product under each set of rules."""
    count = options.count(50_000)
    for what, toml in [
        ("Percentage fees and margin", _PERCENTAGES),
        ("The same in a small contract with a price band", _PERCENTAGES + _SMALL_AND_BANDED),
    ]:
        on, off = options.interleave(_standard_mix(toml, count), _standard_mix("", count), times=3)
        detail = f"{on.median:,.0f} ns a request against {off.median:,.0f} ns"
        yield Measurement(f"{what}, over a standard product", on.ratio_to(off), "x", detail)


def _standard_mix(toml: str, count: int) -> Callable[[], float]:
    driver = MarketDriver(toml=toml)
    return driver.timer_of(OrderFlow(INSTRUMENT, MIXES["standard"], 1000, "bench"), count)
