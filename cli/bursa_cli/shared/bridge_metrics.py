"""The `--metrics-listen` option of the bridges."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from typing import Annotated, Final

import typer

_MAX_CONNECTIONS: Final = 8

MetricsOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Serve Prometheus metrics at /metrics on this HOST:PORT."),
]


@asynccontextmanager
async def serving_metrics(
    address: str | None, read: Callable[[], list[tuple[str, str, float]]]
) -> AsyncIterator[None]:
    """Serves the metrics that `read` returns for the duration of the block, if `address` is set."""
    if address is None:
        yield
        return
    from functools import partial
    from http import HTTPStatus

    from bursa_cli.shared import network
    from bursa_net.listener import TcpListener
    from bursa_net.streams import StreamConnection
    from bursa_server.admin import http, metrics
    from bursa_server.server import explaining_bind_errors

    async def handle(request: http.HttpRequest) -> http.HttpResponse:
        if request.target != "/metrics":
            raise http.HttpError(HTTPStatus.NOT_FOUND, "no such route")
        values = [metrics.MetricValue(f"bridge_{name}", text, n) for name, text, n in read()]
        return http.HttpResponse(HTTPStatus.OK, metrics.CONTENT_TYPE, [metrics.render(values)])

    listener: TcpListener[StreamConnection] = TcpListener(
        partial(StreamConnection, partial(http.serve, handle)), lambda: _MAX_CONNECTIONS
    )
    with closing(listener):
        with explaining_bind_errors("--metrics-listen", address):
            listener.bind(network.parse_address(address, "--metrics-listen"))
        await listener.start()
        yield
