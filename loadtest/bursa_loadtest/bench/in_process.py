"""Benchmarks of the market alone, inside this process.

Every check runs, and the reports and feed messages are encoded, but nothing is journaled or sent.
"""

import gc
import random
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Final

import msgspec

from bursa_loadtest.bench.measurement import BenchOptions, Measurement, RoundSamples, format_rate
from bursa_loadtest.load.flow import CANCEL, NEW, OrderFlow
from bursa_loadtest.load.plan import MIXES, LoadError, LoadInstrument
from bursa_protocol import Filled, Request, price_from_units, price_to_units
from bursa_protocol.message import SECOND
from bursa_server.config import loader
from bursa_server.market import machine
from bursa_server.market.inputs.actions import SetReference
from bursa_server.market.inputs.commands import AdvanceTime, Command, Configure, Operate
from bursa_server.market.inputs.parsed_requests import parse_request
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.risk.work_limits import UNLIMITED
from bursa_server.market.state import Market
from bursa_server.reading.lines import to_action
from bursa_server.runtime.clock import parse_time

RequestArrays = list[tuple[Any, ...]]

_SYMBOL: Final = "BFX08JUN"
MID_PRICE: Final = price_to_units(50_000)
TICK: Final = price_to_units(10)
_LEVELS: Final = 400
_BATCH: Final = 1024
INSTRUMENT: Final = LoadInstrument(
    _SYMBOL,
    [MID_PRICE - TICK * level for level in range(1, _LEVELS + 1)],
    [MID_PRICE + TICK * level for level in range(1, _LEVELS + 1)],
    200,
)
_CONFIG: Final = """
[market]
max_auction_orders = 10_000_000
[accounts.bench]
collateral = "100000000000"
[users.bench]
accounts = ["bench"]
max_open_orders = 10_000_000
"""


class MarketDriver:
    """Applies and times requests in a market that has one funded user. Request ids start at 1."""

    def __init__(
        self, clock: str = "2008-04-14T11:00", toml: str = "", symbols: tuple[str, ...] = (_SYMBOL,)
    ) -> None:
        self.market = Market()
        self.last_id = 0
        now = parse_time(clock)
        machine.apply(self.market, Configure(now, loader.parse(_CONFIG + toml).settings))
        for symbol in symbols:
            machine.apply(
                self.market, Operate(now, SetReference(symbol, price_from_units(MID_PRICE)))
            )

    def operate(self, *lines: dict[str, Any]) -> float:
        """Applies operator actions, and returns the seconds that they took without decoding."""
        return self._timed([Operate(self.market.now, to_action(line)) for line in lines])

    def wait_a_second(self) -> float:
        """Moves the market's clock on by a second, and returns the seconds that its steps took."""
        return self._timed([AdvanceTime(self.market.now + SECOND)])

    def _timed(self, commands: Sequence[Command]) -> float:
        started = time.perf_counter()
        for command in commands:
            machine.apply(self.market, command)
        self.market.outbox.take()
        return time.perf_counter() - started

    def make_requests(self, request: Callable[[int], tuple[Any, ...]], count: int) -> RequestArrays:
        """Calls `request` with each of the next `count` ids, and returns the results."""
        self.last_id += count
        return [request(id) for id in range(self.last_id - count + 1, self.last_id + 1)]

    def run(
        self, arrays: RequestArrays, on_output: Callable[[SessionOutput], None] | None = None
    ) -> float:
        """Applies requests in batches as the gateway does, and returns the seconds that they took.

        Decoding is not timed, but freeing the output is. Raises LoadError if a request is rejected.
        """
        market = self.market
        seconds = 0.0
        for start in range(0, len(arrays), _BATCH):
            batch = msgspec.convert(arrays[start : start + _BATCH], list[Request])
            requests = list(map(parse_request, batch))
            started = time.perf_counter()
            machine.apply_requests(market, market.now + 1000, "bench", requests, UNLIMITED)
            output = market.outbox.take()
            seconds += time.perf_counter() - started
            _require_no_rejection(output[-1])
            if on_output is not None:
                on_output(output[-1])
            started = time.perf_counter()
            del output
            seconds += time.perf_counter() - started
        return seconds

    def ns_per_request(self, request: Callable[[int], tuple[Any, ...]], count: int) -> float:
        """Makes and applies `count` requests, and returns their mean time in nanoseconds."""
        return self.run(self.make_requests(request, count)) / count * 1e9

    def timer_of(self, flow: OrderFlow, count: int) -> Callable[[], float]:
        """Fills the book with 1,000 of a flow's orders, and returns a function that times it."""
        self.run(self.make_requests(flow.add, 1000))
        return lambda: self.ns_per_request(flow.next, count)


def _require_no_rejection(output: SessionOutput) -> None:
    if output.rejections:
        raise LoadError(f"the benchmark's request was rejected: {output.rejections[0].text}")


def _flow(resting: int) -> OrderFlow:
    return OrderFlow(INSTRUMENT, MIXES["standard"], resting, "bench")


def against_peers(options: BenchOptions) -> Iterator[Measurement]:
    """Compares the request rate with other order book libraries, which must trade the same."""
    from bursa_loadtest.bench.peers import PEERS, Trades

    flow, id_source = _flow(1000), MarketDriver()
    initial = id_source.make_requests(flow.add, 1000)
    requests = id_source.make_requests(flow.next, options.count(200_000))
    ours: Trades = []
    _run_in_new_market(initial, requests, lambda output: ours.extend(_trades(output)))

    def rate(name: str, with_trades: bool) -> float:
        theirs: Trades = []
        seconds = PEERS[name](initial, requests, theirs if with_trades else None)
        if with_trades and theirs != ours:
            raise LoadError(f"{name} made other trades than Bursa: {len(theirs)} and {len(ours)}")
        return len(requests) / seconds

    for with_trades in (True, False):
        bursa, *peers = options.interleave(
            lambda: len(requests) / _run_in_new_market(initial, requests, None),
            *(partial(rate, name, with_trades) for name in PEERS),
            times=3,
        )
        rates = zip(("Bursa", *PEERS), (bursa, *peers), strict=True)
        detail = ", ".join(f"{name} {format_rate(samples.median)}" for name, samples in rates)
        ratio = min(bursa.ratio_to(peer) for peer in peers)
        if with_trades:
            detail += f"; the same {len(ours):,} trades"
            yield Measurement("The market alone, over the faster peer", ratio, "x", detail)
        else:
            yield Measurement(
                "The same when the peers report nothing, not even trades", ratio, "x", detail
            )


def _run_in_new_market(
    initial: RequestArrays,
    requests: RequestArrays,
    on_output: Callable[[SessionOutput], None] | None,
) -> float:
    driver = MarketDriver()
    driver.run(initial)
    return driver.run(requests, on_output)


def _trades(output: SessionOutput) -> list[tuple[int, int, int]]:
    fills = [report for report in output.read_reports() if isinstance(report, Filled)]
    pairs = zip(fills[::2], fills[1::2], strict=True)
    return [(min(buy.order, sell.order), buy.qty, buy.price_units) for buy, sell in pairs]


def large_book(options: BenchOptions) -> Iterator[Measurement]:
    """Compares the cost of a request in a book of a million orders and in one of a thousand."""
    size, count = options.count(1_000_000), options.count(50_000)
    small_flow, large_flow = _flow(1000), _flow(size)
    small, large = MarketDriver(), MarketDriver()
    small.run(small.make_requests(small_flow.add, 1000))
    large.run(large.make_requests(large_flow.add, size))
    small_costs, large_costs = options.interleave(
        lambda: small.ns_per_request(small_flow.next, count),
        lambda: large.ns_per_request(large_flow.next, count),
        times=3,
    )
    yield _size_ratio("Cost a request", size, small_costs, large_costs)


def _size_ratio(
    what: str, size: int, small_costs: RoundSamples, large_costs: RoundSamples
) -> Measurement:
    detail = f"{large_costs.median:,.0f} ns against {small_costs.median:,.0f} ns"
    ratio = large_costs.ratio_to(small_costs)
    return Measurement(f"{what}, {size:,} orders over 1,000", ratio, "x", detail)


def memory(options: BenchOptions) -> Iterator[Measurement]:
    """Measures the memory that a resting order takes."""
    size = options.count(1_000_000)
    driver = MarketDriver()
    arrays = msgspec.msgpack.encode(driver.make_requests(_flow(size).add, size))
    gc.collect()
    tracemalloc.start()
    driver.run(msgspec.msgpack.decode(arrays))
    used = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    detail = f"{used / 1e6:,.0f} MB allocated for {size:,} orders"
    yield Measurement("Memory a resting order", used / size, "bytes", detail)


class _DeepQueue:
    """A queue at one price. Orders are cancelled from its middle and replaced at its end."""

    def __init__(self, length: int) -> None:
        self._driver = MarketDriver()
        self._ids: list[int] = []
        self._to_cancel: list[int] = []
        self._append_orders(length)

    def cancel_cost(self) -> float:
        costs = []
        for _ in range(50):
            middle = slice(len(self._ids) // 2 - 50, len(self._ids) // 2 + 50)
            self._to_cancel = self._ids[middle]
            del self._ids[middle]
            costs.append(
                self._driver.ns_per_request(
                    lambda id: (CANCEL, id, _SYMBOL, self._to_cancel.pop()), 100
                )
            )
            self._append_orders(100)
        return sum(costs) / len(costs)

    def _append_orders(self, count: int) -> None:
        arrays = self._driver.make_requests(lambda id: (NEW, id, _SYMBOL, 1, 1, MID_PRICE), count)
        self._driver.run(arrays)
        self._ids.extend(array[1] for array in arrays)


def deep_cancel(options: BenchOptions) -> Iterator[Measurement]:
    """Compares the cost of a cancel in the middle of a long queue and of a short one."""
    size = options.count(1_000_000)
    short, long = options.interleave(
        _DeepQueue(1000).cancel_cost, _DeepQueue(size).cancel_cost, times=3
    )
    yield _size_ratio("Cancel mid-queue", size, short, long)


def call_auction(options: BenchOptions) -> Iterator[Measurement]:
    """Compares the cost of an order during an auction call, in a large and a small book.

    Both sides use the same 801 prices, so the book is crossed from end to end.
    """
    rng = random.Random(1)

    def order(id: int) -> tuple[Any, ...]:
        price = MID_PRICE + TICK * rng.randint(-_LEVELS, _LEVELS)
        return (NEW, id, _SYMBOL, rng.randint(1, 2), rng.randint(1, 10), price)

    def book_of(size: int) -> Callable[[], float]:
        driver = MarketDriver("2008-04-14T09:45")
        driver.run(driver.make_requests(order, size))

        def measure() -> float:
            costs = []
            for _ in range(options.count(10_000) // 100):
                costs.append(driver.ns_per_request(order, 100))
                driver.run(driver.make_requests(lambda id: (CANCEL, id, _SYMBOL, id - 100), 100))
            return sum(costs) / len(costs)

        return measure

    size = options.count(1_000_000)
    small_costs, large_costs = options.interleave(book_of(1000), book_of(size), times=3)
    yield _size_ratio("An order in a call", size, small_costs, large_costs)
