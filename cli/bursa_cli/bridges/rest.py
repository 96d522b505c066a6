"""The `bursa rest` command, which runs the REST bridge."""

from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.bridges import options
from bursa_cli.shared.bridge_metrics import MetricsOption, serving_metrics
from bursa_cli.shared.build import require_extra
from bursa_cli.shared.running import run, until_stopped


def rest(
    directory: options.DirectoryArgument = None,
    listen: options.Listen = "127.0.0.1:7105",
    keys: Annotated[
        Path | None,
        options.file_option(
            "Take the API keys from this private JSON file. Without it, a sandbox's users and "
            "passwords are the keys, and on any other exchange nobody can trade."
        ),
    ] = None,
    gateway: options.Gateway = None,
    feed: options.Feed = None,
    store: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="The folder for the market's history and the users' orders. [default: DIR/rest]",
        ),
    ] = None,
    tls_certificate: options.HttpsCertificate = None,
    tls_key: options.TlsKey = None,
    gateway_tls: options.GatewayTls = False,
    gateway_ca: options.GatewayCa = None,
    interface: options.Interface = None,
    tcp: options.Tcp = False,
    json_logs: options.JsonLogs = False,
    bridge_token: options.BridgeToken = None,
    metrics_listen: MetricsOption = None,
    with_parent: options.WithParent = False,
) -> None:
    """Serve the perpetual futures through Binance's USD-M futures API, for trading bots."""
    require_extra("web", "aiohttp")
    from contextlib import ExitStack, closing

    from bursa_bridge.logins import ExchangeLogins
    from bursa_cli.bridges.api_keys import key_reader
    from bursa_cli.shared import network
    from bursa_cli.shared.history import HISTORY_FILE, keep_recording
    from bursa_rest.history import RestHistory
    from bursa_rest.market import RestMarket
    from bursa_rest.server import RestServer
    from bursa_rest.store import RestStore
    from bursa_server.runtime import descriptors, logs

    address = network.parse_address(listen, "--listen")
    tls = network.server_tls(tls_certificate, tls_key)
    locator = options.gateway_locator(directory, gateway, gateway_tls, gateway_ca, bridge_token)
    locate_feed = network.locator(directory, "feed", feed)
    folder = options.store_folder(store, directory, "rest")
    read_keys = key_reader(keys, directory)
    logs.configure(json_logs)
    descriptors.prepare()

    def announce() -> None:
        url = f"{'https' if tls else 'http'}://{address._replace(port=sock.getsockname()[1])}"
        print(f"Serving the Binance-compatible API at {url}", flush=True)

    async def serve() -> None:
        async with serving_metrics(metrics_listen, server.metrics):
            await server.run(sock, announce, tls)

    with ExitStack() as stack:
        sock = stack.enter_context(options.listen_at(address))
        opened = stack.enter_context(closing(RestStore(folder / "accounts.sqlite3")))
        history = stack.enter_context(closing(RestHistory(folder / HISTORY_FILE)))
        market = RestMarket(locate_feed, history, interface, "tcp" if tcp else "auto")
        server = RestServer(market, opened, ExchangeLogins(locator), read_keys)
        options.shorten_collections()
        recording = keep_recording(history.path, directory, feed)
        run(until_stopped([serve(), market.run(), recording], with_parent))
