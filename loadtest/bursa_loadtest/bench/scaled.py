"""More than one process: the replicated journal, and partitions."""

from collections.abc import Iterator
from functools import partial

from bursa_loadtest.bench import blast, served, venues
from bursa_loadtest.bench.figure import Figure, Setup, per_second
from bursa_loadtest.replicated.nats import NatsCluster


def replicated(setup: Setup) -> Iterator[Figure]:
    def on_stream() -> float:
        with NatsCluster() as nats:
            return served.exchange_rate(setup, config=nats.config())

    local, stream = setup.take_turns(partial(served.exchange_rate, setup), on_stream)
    detail = (
        f"{per_second(stream.median)} against {per_second(local.median)}; three NATS nodes here"
    )
    yield Figure(
        "Replicated journal, of the local one", 100 * stream.over(local), "%", detail, least=50
    )


def partitioned(setup: Setup) -> Iterator[Figure]:
    def in_one() -> float:
        return served.exchange_rate(setup, series=4, config=_holding("TEL", "EBS"))

    def in_two() -> float:
        with (
            venues.exchange(setup, config=_holding("TEL")) as first,
            venues.exchange(setup, config=_holding("EBS")) as second,
        ):
            share = setup.count(served.REQUESTS) // 2
            plays = [
                play
                for target in (first, second)
                for play in blast.scripts(target, blast.instruments_of(target, 2), share)
            ]
            return blast.throughput(plays)

    one, two = setup.take_turns(in_one, in_two)
    detail = f"{per_second(two.median)} against {per_second(one.median)}, for two products"
    yield Figure("Two partitions, over one", two.over(one), "x", detail)


def _holding(*roots: str) -> str:
    return f"[market]\nstandard_products = {list(roots)}"
