"""The fixtures that pytest finds once Bursa is installed.

Every pytest run loads this module, so it imports almost nothing until a test uses a fixture.
"""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from bursa_client import Session, Subscriber
    from bursa_sim import Sandbox

try:
    from pytest_asyncio import fixture as async_fixture
except ImportError:
    # Without pytest-asyncio only `bursa_exchange` works, and pytest explains why the others fail.
    from pytest import fixture as async_fixture  # type: ignore[no-redef]  # noqa: PT013


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "bursa(**arguments_of_Sandbox, references): configures bursa_exchange and bursa_rest",
    )


def _read_marker(request: pytest.FixtureRequest) -> tuple[tuple[Any, ...], dict[str, Any], Any]:
    """Returns the sandbox's positional and keyword arguments, and the reference prices or None."""
    marker = request.node.get_closest_marker("bursa")
    options = dict(marker.kwargs) if marker else {}
    references = options.pop("references", None)
    return marker.args if marker else (), options, references


@pytest.fixture
def bursa_exchange(request: pytest.FixtureRequest) -> Iterator[Sandbox]:
    """Starts a real exchange on free ports, and sets its reference prices.

    By default its clock stands at 11:00 on 2008-04-14 until the test moves it. The `bursa` marker
    takes the arguments of `Sandbox`, and `references`.
    """
    from bursa_sim.sandbox import REFERENCES, Sandbox

    arguments, options, references = _read_marker(request)
    with Sandbox(*arguments, **options) as sandbox:
        if references is None and not options.get("traders"):
            admission_prices = {
                row["root"]: row["admission_price"] for row in sandbox.view("products")
            }
            is_standard = options.get("market", "bucharest") == "bucharest"
            references = REFERENCES if is_standard else admission_prices
        sandbox.set_references(references or {})
        yield sandbox


@pytest.fixture
def bursa_rest(request: pytest.FixtureRequest) -> Iterator[Sandbox]:
    """Starts an exchange for a bot that was written for Binance's futures API.

    It is `Sandbox.for_bots`, to which the `bursa` marker's arguments are passed.
    """
    from bursa_sim.sandbox import Sandbox

    arguments, options, references = _read_marker(request)
    with Sandbox.for_bots(*arguments, **options) as sandbox:
        sandbox.set_references(references or {})
        yield sandbox


@async_fixture
async def bursa_traders(bursa_exchange: Sandbox) -> AsyncIterator[list[Session]]:
    """Provides a logged-in session for each of the exchange's users, starting with demo1."""
    async with AsyncExitStack() as stack:
        yield [
            await stack.enter_async_context(bursa_exchange.connect(user))
            for user in bursa_exchange.passwords
        ]


@async_fixture
async def bursa_feed(bursa_exchange: Sandbox) -> AsyncIterator[Subscriber]:
    """Provides a subscriber to the exchange's feed."""
    async with bursa_exchange.subscribe() as feed:
        yield feed
