"""Measures what spreads add to the cost of outright orders, in the middle one of three series.

The other two series always have quotes. With spreads on, both spreads have quotes too, so each side
of the middle book has two sources of implied orders.
"""

from collections.abc import Callable, Iterator
from typing import Any, Final

from bursa_loadtest.bench.in_process import INSTRUMENT, MID_PRICE, TICK, MarketDriver
from bursa_loadtest.bench.measurement import BenchOptions, Measurement
from bursa_loadtest.load.flow import CANCEL, NEW, OrderFlow
from bursa_loadtest.load.plan import MIXES, LoadError, LoadInstrument

_LEGS: Final = ("BFX08JUN", "BFX08SEP", "BFX08DEC")
_NEAR, _SYMBOL, _FAR = _LEGS
_SPREADS: Final = (f"{_NEAR}-{_SYMBOL}", f"{_SYMBOL}-{_FAR}")
_PRODUCT: Final = "[products.BFX]\nmax_qty = false\n"
_WITH_SPREADS: Final = 'spreads = true\nspread_margin = "100"\n'
# The distance from the reference price to the implied prices.
_TICKS_BEHIND_BOOK: Final = 120
_TICKS_AHEAD_OF_BOOK: Final = 2
# The quotes are so large that none is ever used up.
_QUOTE_QTY: Final = 10**7


def outright_orders(options: BenchOptions) -> Iterator[Measurement]:
    """Compares the cost of outright requests with spreads on and off, for three workloads."""
    count = options.count(50_000)
    behind, ahead = _TICKS_BEHIND_BOOK, _TICKS_AHEAD_OF_BOOK
    for what, ticks, mix in [
        ("The standard mix, with implied prices behind the book", behind, _standard_mix),
        ("The same, when every trade is with an implied order", ahead, _standard_mix),
        ("Orders and cancels that each move four implied prices", behind, _add_and_cancel),
    ]:
        drivers = [_quoted_market(with_spreads, ticks) for with_spreads in (True, False)]
        on, off = options.interleave(*(mix(driver, count) for driver in drivers), times=3)
        volume = drivers[0].market.series[_SYMBOL].tape.volume
        implied = sum(spread.tape.volume for spread in drivers[0].market.spreads.values())
        if implied != (volume if ticks == ahead else 0):
            raise LoadError(f"{what}: {implied} of {volume} contracts met implied orders")
        detail = f"{on.median:,.0f} ns a request against {off.median:,.0f} ns"
        detail += f"; {implied:,} contracts met implied orders" if implied else ""
        yield Measurement(f"{what}, spreads on over off", on.ratio_to(off), "x", detail)


def other_products(options: BenchOptions) -> Iterator[Measurement]:
    """Measures whether one product's spreads slow down a product that has none."""
    count = options.count(50_000)
    elsewhere = f'[products.TEL]\nticks = [{{ tick = "0.1" }}]\n{_WITH_SPREADS}'
    drivers = [MarketDriver(toml=_PRODUCT + toml, symbols=_LEGS) for toml in (elsewhere, "")]
    on, off = options.interleave(*(_standard_mix(driver, count) for driver in drivers), times=3)
    detail = f"{on.median:,.0f} ns a request against {off.median:,.0f} ns"
    what = "A product without spreads, when another has them over when none has"
    yield Measurement(what, on.ratio_to(off), "x", detail)


def _quoted_market(with_spreads: bool, ticks: int) -> MarketDriver:
    """Returns a market with quotes in the outer series, and in the spreads if it has them.

    The quotes imply a bid and an offer `ticks` below and above the reference price of the middle
    series.
    """
    driver = MarketDriver(toml=_PRODUCT + _WITH_SPREADS * with_spreads, symbols=_LEGS)
    quotes = [(leg, MID_PRICE, ticks // 2) for leg in (_NEAR, _FAR)]
    quotes += [(spread, 0, ticks // 2) for spread in _SPREADS if with_spreads]
    orders = [
        (symbol, side, _QUOTE_QTY, middle + sign * distance * TICK)
        for symbol, middle, distance in quotes
        for side, sign in ((1, -1), (2, 1))
    ]
    driver.run(driver.make_requests(lambda id: (NEW, id, *orders.pop()), len(orders)))
    # Start the flow at the same id in the markets with and without spreads.
    driver.last_id = 100
    return driver


def _standard_mix(driver: MarketDriver, count: int) -> Callable[[], float]:
    """Fills the book, and returns a function that times the standard mix.

    The orders rest from 3 to 52 ticks on either side of the reference price.
    """
    instrument = LoadInstrument(
        _SYMBOL, INSTRUMENT.bids[2:], INSTRUMENT.asks[2:], INSTRUMENT.max_qty
    )
    return driver.timer_of(OrderFlow(instrument, MIXES["standard"], 1000, "bench"), count)


def _add_and_cancel(driver: MarketDriver, count: int) -> Callable[[], float]:
    """Returns a function that times adding and cancelling a new best bid, over and over."""

    def request(id: int) -> tuple[Any, ...]:
        return (NEW, id, _SYMBOL, 1, 1, MID_PRICE) if id % 2 else (CANCEL, id, _SYMBOL, id - 1)

    return lambda: driver.ns_per_request(request, count // 2 * 2)
