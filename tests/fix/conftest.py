import pytest

from tests.fix.bridge import FixBridgeHarness
from tests.support.waiting import TIMEOUT_S


@pytest.fixture
async def open_bridge(open_venue, tmp_path, monkeypatch):
    """Returns a function that starts an exchange with extra settings, and a bridge for it."""
    monkeypatch.setattr("bursa_fix.feed._FIRST_JOIN_S", TIMEOUT_S)
    bridges = []

    async def start(settings=""):
        bridges.append(
            FixBridgeHarness(await open_venue(settings), tmp_path / f"store{len(bridges)}")
        )
        return await bridges[-1].start()

    yield start
    for each in bridges:
        for client in each.clients:
            client.disconnect()
        await each.crash()


@pytest.fixture
async def bridge(open_bridge):
    return await open_bridge()


@pytest.fixture
async def alice(bridge):
    return await bridge.log_on()


@pytest.fixture
async def bob(bridge):
    """Returns a session of Bob, who trades through the client library and not through FIX."""
    async with bridge.venue.connect("bob") as session:
        yield session
