import pytest

from tests.gateway.venue import Venue


@pytest.fixture
async def open_venue(tmp_path):
    """Returns a function that starts a server with some additions to its configuration."""
    venues = []

    async def start(settings=""):
        venues.append(Venue(tmp_path / f"exchange{len(venues)}", settings))
        return await venues[-1].start()

    yield start
    for each in venues:
        await each.close()


@pytest.fixture
async def venue(open_venue):
    return await open_venue()
