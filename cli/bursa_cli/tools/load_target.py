"""Finds the exchange that `bursa load` is to load, or starts a temporary one."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Final

from bursa_cli.shared.build import require_extra
from bursa_cli.shared.credentials import read_credentials
from bursa_cli.shared.network import parse_address
from bursa_client.admin import read_endpoints
from bursa_loadtest.bench.fix import run_bridge
from bursa_loadtest.load.plan import LoadTarget, ProtocolName
from bursa_protocol import Address
from bursa_server.config.passwords import RANDOM_PASSWORD_COST, generate, hash_password
from bursa_server.errors import InputError
from bursa_sim.child_process import BURSA
from bursa_sim.sandbox import REFERENCES, Sandbox

# The key in endpoints.json of the service that speaks each protocol, and its default address.
_SERVICES: Final = {
    "binary": ("gateway", "127.0.0.1:7100"),
    "fix": ("fix", "127.0.0.1:7104"),
    "websocket": ("web", "127.0.0.1:7180"),
}
# A temporary exchange and its bridge allow this many connections beyond the generator's.
_SPARE_CONNECTIONS: Final = 64
# A sandbox has at most 99 users of its own, so the generator's users are added to it.
_USER: Final = """
[accounts.{name}]
type = "client"
[users.{name}]
accounts = ["{name}"]
password_hash = "{hash}"
max_open_orders = 0
max_requests_per_second = 0
"""


def running_exchange(
    protocol: ProtocolName,
    directory: Path | None,
    address: str | None,
    feed: str | None,
    credentials: Path | None,
    tls_ca: str | None,
) -> LoadTarget:
    """Returns the target that the options name. What they leave out comes from `directory`."""
    endpoints = {} if directory is None else read_endpoints(directory)
    credentials = credentials or (directory and directory / "credentials.json")
    if credentials is None:
        raise InputError("give a sandbox's DIR, --credentials FILE, or --sandbox")
    passwords = read_credentials(credentials)
    orders = parse_address(address or endpoints.get(*_SERVICES[protocol]), "--address")
    feed = feed or endpoints.get("feed", str(Address(orders.host, 7102)))
    return LoadTarget(orders, str(parse_address(feed, "--feed")), passwords, tls_ca, protocol)


@contextmanager
def temporary_exchange(protocol: ProtocolName, users: int) -> Iterator[LoadTarget]:
    """Runs a new exchange with any number of users, and the bridge that the protocol needs."""
    if protocol == "websocket":
        require_extra("web", "aiohttp")
    room = users + _SPARE_CONNECTIONS
    # A name seeds the user's requests, so it follows a sandbox's.
    names = [f"demo{number}" if number < 100 else f"u{number}" for number in range(1, users + 1)]
    password = generate()
    hashed = hash_password(password, RANDOM_PASSWORD_COST)
    config = f"[gateway]\nmax_connections = {room}\n"
    config += "".join(_USER.format(name=name, hash=hashed) for name in names)
    with ExitStack() as stack:
        sandbox = stack.enter_context(Sandbox(users=1, config=config))
        sandbox.set_references(REFERENCES)
        address = Address.parse(sandbox.gateway)
        if protocol != "binary":
            bridge = (
                ["fix", f"--max-connections={room}"] if protocol == "fix" else ["web", "--trading"]
            )
            command = [*BURSA, *bridge, sandbox.directory, "--listen=127.0.0.1:0", "--with-parent"]
            address, _ = stack.enter_context(run_bridge(command))
        yield LoadTarget(address, sandbox.feed, dict.fromkeys(names, password), protocol=protocol)
