"""Work outside the market that must not grow faster than its input. It is counted, not timed."""

from bursa_server.journal.verify import verify
from bursa_server.market import invariants
from bursa_server.market.inputs.actions import SetAccount
from bursa_server.market.inputs.commands import Operate
from bursa_server.runtime import garbage_collection
from bursa_server.runtime.disk import LocalDisk
from tests.support.exchange import order, running, send


async def test_verify_checks_a_market_of_many_accounts_less_often(tmp_path, monkeypatch):
    async with running(tmp_path) as exchange:
        for number in range(2000):
            exchange.engine.execute(Operate(0, SetAccount(f"a{number}")))
        for first in range(1, 12_000, 1000):
            await send(exchange, "ana", *(order(first + n, "buy", 0, "40") for n in range(1000)))
    visited = []
    monkeypatch.setattr(invariants, "violations", lambda market: visited.append(market.now))
    assert verify(LocalDisk(tmp_path)).requests == 12_000
    # A check after every thousand requests would make more than twelve.
    assert 2 <= len(visited) <= 6


def test_a_large_heap_is_collected_only_when_it_has_doubled(monkeypatch):
    collector, collected = garbage_collection.FullCollector(), []
    sizes = [100_000, 200_000, 2_000_000, 3_900_000, 4_000_000, 7_000_000, 8_000_000]
    for size in sizes:
        monkeypatch.setattr("sys.getallocatedblocks", lambda size=size: size)
        monkeypatch.setattr("gc.collect", lambda size=size: collected.append(size))
        collector.collect()
    assert collected == [100_000, 200_000, 4_000_000, 8_000_000]
