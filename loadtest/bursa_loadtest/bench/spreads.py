"""What spreads add to the cost of outright orders, in the middle one of three series.

The other two series are quoted throughout. With spreads on, so are both spreads, and each side of
the middle book then has two sources of implied orders.
"""

from collections.abc import Callable, Iterator
from typing import Any, Final

from bursa_loadtest.bench.figure import Figure, Setup
from bursa_loadtest.bench.in_process import INSTRUMENT, MIDDLE, TICK, Bench
from bursa_loadtest.load.flow import CANCEL, NEW, OrderFlow
from bursa_loadtest.load.plan import MIXES, LoadError, LoadInstrument

_LEGS: Final = ("BFX08JUN", "BFX08SEP", "BFX08DEC")
_NEAR, _SYMBOL, _FAR = _LEGS
_SPREADS: Final = (f"{_NEAR}-{_SYMBOL}", f"{_SYMBOL}-{_FAR}")
_PRODUCT: Final = "[products.BFX]\nmax_qty = false\n"
_WITH_SPREADS: Final = 'spreads = true\nspread_margin = "100"\n'
# How many ticks from the reference the implied prices stand.
_BEHIND: Final = 120
_IN_FRONT: Final = 2
# So that no quote is used up.
_PLENTY: Final = 10**7


def outright_orders(setup: Setup) -> Iterator[Figure]:
    count = setup.count(50_000)
    for what, ticks, mix, most in [
        ("The standard mix, with implied prices behind the book", _BEHIND, _standard, 1.5),
        ("The same, when every trade is with an implied order", _IN_FRONT, _standard, 1.5),
        ("Orders and cancels that each move four implied prices", _BEHIND, _flickering, None),
    ]:
        markets = [_quoted(with_spreads, ticks) for with_spreads in (True, False)]
        on, off = setup.take_turns(*(mix(bench, count) for bench in markets), times=3)
        volume = markets[0].market.series[_SYMBOL].tape.volume
        implied = sum(each.tape.volume for each in markets[0].market.spreads.values())
        if implied != (volume if ticks == _IN_FRONT else 0):
            raise LoadError(f"{what}: {implied} of {volume} contracts met implied orders")
        detail = f"{on.median:,.0f} ns a request against {off.median:,.0f} ns"
        detail += f"; {implied:,} contracts met implied orders" if implied else ""
        yield Figure(f"{what}, spreads on over off", on.over(off), "x", detail, most=most)


def other_products(setup: Setup) -> Iterator[Figure]:
    count = setup.count(50_000)
    elsewhere = f'[products.TEL]\nticks = [{{ tick = "0.1" }}]\n{_WITH_SPREADS}'
    markets = [Bench(toml=_PRODUCT + toml, symbols=_LEGS) for toml in (elsewhere, "")]
    on, off = setup.take_turns(*(_standard(bench, count) for bench in markets), times=3)
    detail = f"{on.median:,.0f} ns a request against {off.median:,.0f} ns"
    what = "A product without spreads, when another has them over when none has"
    yield Figure(what, on.over(off), "x", detail, most=1.03)


def _quoted(with_spreads: bool, ticks: int) -> Bench:
    """The implied bid and offer in the middle series are `ticks` either side of its reference."""
    bench = Bench(toml=_PRODUCT + _WITH_SPREADS * with_spreads, symbols=_LEGS)
    quotes = [(leg, MIDDLE, ticks // 2) for leg in (_NEAR, _FAR)]
    quotes += [(spread, 0, ticks // 2) for spread in _SPREADS if with_spreads]
    orders = [
        (symbol, side, _PLENTY, middle + sign * away * TICK)
        for symbol, middle, away in quotes
        for side, sign in ((1, -1), (2, 1))
    ]
    bench.run(bench.make(lambda id: (NEW, id, *orders.pop()), len(orders)))
    # The flow's ids are then the same in both markets.
    bench.last_id = 100
    return bench


def _standard(bench: Bench, count: int) -> Callable[[], float]:
    """Its orders rest from 3 to 52 ticks either side of the reference."""
    instrument = LoadInstrument(
        _SYMBOL, INSTRUMENT.bids[2:], INSTRUMENT.asks[2:], INSTRUMENT.max_qty
    )
    flow = OrderFlow(instrument, MIXES["standard"], 1000, "bench")
    bench.run(bench.make(flow.add, 1000))
    return lambda: bench.cost(flow.next, count)


def _flickering(bench: Bench, count: int) -> Callable[[], float]:
    def request(id: int) -> tuple[Any, ...]:
        return (NEW, id, _SYMBOL, 1, 1, MIDDLE) if id % 2 else (CANCEL, id, _SYMBOL, id - 1)

    return lambda: bench.cost(request, count // 2 * 2)
