import pytest

from bursa_loadtest.replicated.nats import NatsCluster
from tests.cluster.venue import Venue


@pytest.fixture(scope="session")
def cluster():
    """Shared, so a test that harms a node must start a cluster of its own."""
    with NatsCluster(extra="max_payload: 65536") as running:
        yield running


@pytest.fixture
async def venue(tmp_path, cluster):
    made = Venue(tmp_path, cluster)
    yield made
    await made.close()
