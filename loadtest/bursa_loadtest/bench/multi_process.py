"""Throughput with more than one process: the replicated journal, and partitions."""

from collections.abc import Iterator
from functools import partial

from bursa_loadtest.bench import raw_client, servers, single_server
from bursa_loadtest.bench.measurement import BenchOptions, Measurement, format_rate
from bursa_loadtest.replicated.nats import NatsCluster


def replicated(options: BenchOptions) -> Iterator[Measurement]:
    """Compares throughput with the journal on three NATS nodes and on the local disk."""

    def on_stream() -> float:
        with NatsCluster() as nats:
            return single_server.exchange_rate(options, config=nats.config())

    local, stream = options.interleave(partial(single_server.exchange_rate, options), on_stream)
    detail = (
        f"{format_rate(stream.median)} against {format_rate(local.median)}; three NATS nodes here"
    )
    yield Measurement(
        "Replicated journal, of the local one", 100 * stream.ratio_to(local), "%", detail
    )


def partitioned(options: BenchOptions) -> Iterator[Measurement]:
    """Compares the throughput of two products in separate partitions and in a single one."""

    def in_one() -> float:
        return single_server.exchange_rate(
            options, series=4, config=_config_with_products("TEL", "EBS")
        )

    def in_two() -> float:
        with (
            servers.run_exchange(options, config=_config_with_products("TEL")) as first,
            servers.run_exchange(options, config=_config_with_products("EBS")) as second,
        ):
            count = options.count(single_server.REQUESTS) // 2
            batches = [
                batch
                for target in (first, second)
                for batch in raw_client.encode_requests(
                    target, raw_client.first_instruments(target, 2), count
                )
            ]
            return raw_client.throughput(batches)

    one, two = options.interleave(in_one, in_two)
    detail = f"{format_rate(two.median)} against {format_rate(one.median)}, for two products"
    yield Measurement("Two partitions, over one", two.ratio_to(one), "x", detail)


def _config_with_products(*roots: str) -> str:
    return f"[market]\nstandard_products = {list(roots)}"
