"""The sample markets that `bursa init --market` offers. See markets.md.

Each file here is the `[market]` and `[products]` part of a new `exchange.toml`. The text is copied
into that file, so a change to a sample in a later release affects no existing exchange.
"""

from importlib import resources
from typing import Final

from bursa_server.errors import InputError
from bursa_server.reading.schema import suggest

DEFAULT: Final = "bucharest"
# For each market, a local time at which it is open, and at which its products' admission prices are
# realistic.
SAMPLE_TIMES: Final = {
    "bucharest": "2008-04-14T11:00",
    "chicago": "2024-01-08T09:00",
    "crypto": "2025-01-06T12:00",
    "perpetuals": "2025-01-06T12:00",
}
# Only an account with collateral can be liquidated. So on a market that liquidates, a sandbox's
# users and a backtest's strategies start with this much.
COLLATERAL: Final = 10_000


def text(name: str) -> str:
    """Returns a sample market's TOML, which is a complete configuration for `loader.parse`.

    Raises InputError for an unknown name.
    """
    if name not in SAMPLE_TIMES:
        raise InputError(f"no market is called {name[:80]!r}; {suggest(name, list(SAMPLE_TIMES))}")
    return resources.files(__name__).joinpath(f"{name}.toml").read_text("utf-8")
