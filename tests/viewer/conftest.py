import pytest

from tests.viewer.bridge import open_bridge


@pytest.fixture
async def bridge(open_venue, monkeypatch):
    """Returns a web server that the test must start. It refreshes often and has no rate limit."""
    monkeypatch.setattr("bursa_web.site._REFRESH_S", 0.02)
    monkeypatch.setattr("bursa_web.watcher._POLL_S", 0.02)
    monkeypatch.setattr("bursa_web.websocket.connection.REQUESTS_PER_SECOND", 10**6)
    async with open_bridge() as bridge:
        yield bridge
