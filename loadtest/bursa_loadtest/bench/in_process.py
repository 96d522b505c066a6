"""The market in this process: all checks on, reports and feed messages encoded, nothing sent."""

import gc
import random
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Final

import msgspec

from bursa_loadtest.bench.figure import Figure, Samples, Setup, per_second
from bursa_loadtest.load.flow import CANCEL, NEW, OrderFlow
from bursa_loadtest.load.plan import MIXES, LoadError, LoadInstrument
from bursa_protocol import Filled, Request, price_from_units
from bursa_server.config import loader
from bursa_server.market import machine
from bursa_server.market.inputs.actions import SetReference
from bursa_server.market.inputs.commands import Configure, Operate
from bursa_server.market.inputs.parsed_requests import parse_request
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.state import Market
from bursa_server.runtime.clock import parse_time

Arrays = list[tuple[Any, ...]]

_SYMBOL: Final = "BFX08JUN"
MIDDLE: Final = 500_000_000
TICK: Final = 100_000
_LEVELS: Final = 400
_BATCH: Final = 1024
_ANY_WORK: Final = 2**60
INSTRUMENT: Final = LoadInstrument(
    _SYMBOL,
    [MIDDLE - TICK * level for level in range(1, _LEVELS + 1)],
    [MIDDLE + TICK * level for level in range(1, _LEVELS + 1)],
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


class Bench:
    """A market with one funded user, who numbers requests from 1."""

    def __init__(
        self, clock: str = "2008-04-14T11:00", toml: str = "", symbols: tuple[str, ...] = (_SYMBOL,)
    ) -> None:
        self.market = Market()
        self.last_id = 0
        now = parse_time(clock)
        machine.apply(self.market, Configure(now, loader.parse(_CONFIG + toml).settings))
        for symbol in symbols:
            machine.apply(self.market, Operate(now, SetReference(symbol, price_from_units(MIDDLE))))

    def make(self, request: Callable[[int], tuple[Any, ...]], count: int) -> Arrays:
        self.last_id += count
        return [request(id) for id in range(self.last_id - count + 1, self.last_id + 1)]

    def run(self, arrays: Arrays, hear: Callable[[SessionOutput], None] | None = None) -> float:
        """The seconds they took, in batches as the gateway hands them over, already decoded."""
        market = self.market
        seconds = 0.0
        for start in range(0, len(arrays), _BATCH):
            batch = msgspec.convert(arrays[start : start + _BATCH], list[Request])
            tickets = list(map(parse_request, batch))
            started = time.perf_counter()
            machine.apply_requests(market, market.now + 1000, "bench", tickets, _ANY_WORK)
            output = market.outbox.take()
            seconds += time.perf_counter() - started
            _require_no_rejection(output[-1])
            if hear is not None:
                hear(output[-1])
            started = time.perf_counter()
            del output
            seconds += time.perf_counter() - started
        return seconds

    def cost(self, request: Callable[[int], tuple[Any, ...]], count: int) -> float:
        """Nanoseconds a request."""
        return self.run(self.make(request, count)) / count * 1e9


def _require_no_rejection(out: SessionOutput) -> None:
    if out.rejections:
        raise LoadError(f"the benchmark's request was rejected: {out.rejections[0].text}")


def _flow(resting: int) -> OrderFlow:
    return OrderFlow(INSTRUMENT, MIXES["standard"], resting, "bench")


def against_peers(setup: Setup) -> Iterator[Figure]:
    from bursa_loadtest.bench.peers import PEERS, Trades

    flow, maker = _flow(1000), Bench()
    opening, requests = maker.make(flow.add, 1000), maker.make(flow.next, setup.count(200_000))
    ours: Trades = []
    _run_fresh(opening, requests, lambda out: ours.extend(_trades(out)))

    def rate(name: str, reports: bool) -> float:
        theirs: Trades = []
        seconds = PEERS[name](opening, requests, theirs if reports else None)
        if reports and theirs != ours:
            raise LoadError(f"{name} made other trades than Bursa: {len(theirs)} and {len(ours)}")
        return len(requests) / seconds

    for reports in (True, False):
        bursa, *peers = setup.take_turns(
            lambda: len(requests) / _run_fresh(opening, requests, None),
            *(partial(rate, name, reports) for name in PEERS),
            times=3,
        )
        rates = zip(("Bursa", *PEERS), (bursa, *peers), strict=True)
        detail = ", ".join(f"{name} {per_second(each.median)}" for name, each in rates)
        ratio = min(bursa.over(peer) for peer in peers)
        if reports:
            detail += f"; the same {len(ours):,} trades"
            yield Figure("The market alone, over the faster peer", ratio, "x", detail, least=1.5)
        else:
            yield Figure(
                "The same when the peers report nothing, not even trades", ratio, "x", detail
            )


def _run_fresh(
    opening: Arrays, requests: Arrays, hear: Callable[[SessionOutput], None] | None
) -> float:
    bench = Bench()
    bench.run(opening)
    return bench.run(requests, hear)


def _trades(out: SessionOutput) -> list[tuple[int, int, int]]:
    fills = [report for report in out.read_reports() if isinstance(report, Filled)]
    pairs = zip(fills[::2], fills[1::2], strict=True)
    return [(min(buy.order, sell.order), buy.qty, buy.price_units) for buy, sell in pairs]


def large_book(setup: Setup) -> Iterator[Figure]:
    size, count = setup.count(1_000_000), setup.count(50_000)
    small_flow, large_flow = _flow(1000), _flow(size)
    small, large = Bench(), Bench()
    small.run(small.make(small_flow.add, 1000))
    large.run(large.make(large_flow.add, size))
    few, many = setup.take_turns(
        lambda: small.cost(small_flow.next, count),
        lambda: large.cost(large_flow.next, count),
        times=3,
    )
    yield _growth("Cost a request", size, few, many, most=2)


def _growth(what: str, size: int, few: Samples, many: Samples, most: float) -> Figure:
    detail = f"{many.median:,.0f} ns against {few.median:,.0f} ns"
    return Figure(f"{what}, {size:,} orders over 1,000", many.over(few), "x", detail, most=most)


def memory(setup: Setup) -> Iterator[Figure]:
    size = setup.count(1_000_000)
    bench = Bench()
    arrays = msgspec.msgpack.encode(bench.make(_flow(size).add, size))
    gc.collect()
    tracemalloc.start()
    bench.run(msgspec.msgpack.decode(arrays))
    used = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    detail = f"{used / 1e6:,.0f} MB allocated for {size:,} orders"
    yield Figure("Memory a resting order", used / size, "bytes", detail, most=500)


class _Queue:
    """One price's queue, from whose middle orders are cancelled while as many join its end."""

    def __init__(self, length: int) -> None:
        self._bench = Bench()
        self._ids: list[int] = []
        self._victims: list[int] = []
        self._join(length)

    def cancel_cost(self) -> float:
        costs = []
        for _ in range(50):
            middle = slice(len(self._ids) // 2 - 50, len(self._ids) // 2 + 50)
            self._victims = self._ids[middle]
            del self._ids[middle]
            costs.append(
                self._bench.cost(lambda id: (CANCEL, id, _SYMBOL, self._victims.pop()), 100)
            )
            self._join(100)
        return sum(costs) / len(costs)

    def _join(self, count: int) -> None:
        arrays = self._bench.make(lambda id: (NEW, id, _SYMBOL, 1, 1, MIDDLE), count)
        self._bench.run(arrays)
        self._ids.extend(array[1] for array in arrays)


def deep_cancel(setup: Setup) -> Iterator[Figure]:
    size = setup.count(1_000_000)
    short, long = setup.take_turns(_Queue(1000).cancel_cost, _Queue(size).cancel_cost, times=3)
    yield _growth("Cancel mid-queue", size, short, long, most=2)


def call(setup: Setup) -> Iterator[Figure]:
    """Both sides spread over the same 800 prices, so the book is crossed from end to end."""
    chance = random.Random(1)

    def order(id: int) -> tuple[Any, ...]:
        price = MIDDLE + TICK * chance.randint(-_LEVELS, _LEVELS)
        return (NEW, id, _SYMBOL, chance.randint(1, 2), chance.randint(1, 10), price)

    def book_of(size: int) -> Callable[[], float]:
        bench = Bench("2008-04-14T09:45")
        bench.run(bench.make(order, size))

        def measure() -> float:
            costs = []
            for _ in range(100):
                costs.append(bench.cost(order, 100))
                bench.run(bench.make(lambda id: (CANCEL, id, _SYMBOL, id - 100), 100))
            return sum(costs) / len(costs)

        return measure

    size = setup.count(1_000_000)
    few, many = setup.take_turns(book_of(1000), book_of(size), times=3)
    yield _growth("An order in a call", size, few, many, most=1.25)
