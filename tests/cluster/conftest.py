import secrets
from contextlib import AsyncExitStack

import pytest

from bursa_loadtest.replicated.nats import NatsCluster
from bursa_server.config import loader
from bursa_server.journal.jetstream import nodes, stream, sync_check, writer
from bursa_server.journal.jetstream.log import ReplicatedLog
from tests.cluster.venue import ClusterVenue


@pytest.fixture(scope="session")
def cluster():
    """One NATS cluster for all tests. A test that stops a node must start its own cluster."""
    with NatsCluster(extra="max_payload: 65536") as running:
        yield running


@pytest.fixture(autouse=True)
def long_timeouts():
    """Keeps a busy machine from looking like an outage. A test of an outage calls `undo`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stream, "_API_TIMEOUT_S", 8)
        patch.setattr(nodes, "_CONNECT_TIMEOUT_S", 10)
        patch.setattr(sync_check, "_TIMEOUT_S", 10)
        yield patch


@pytest.fixture
def quick_retries(monkeypatch):
    """Makes a writer that has a long lease give up on each write after a second."""
    monkeypatch.setattr(writer, "_TRIES_PER_LEASE", 30)


@pytest.fixture
async def venue(tmp_path, cluster):
    made = ClusterVenue(tmp_path, cluster)
    yield made
    await made.close()


@pytest.fixture
async def open_log(cluster, tmp_path):
    name = f"test-{secrets.token_hex(4)}"
    async with AsyncExitStack() as cleanup:

        async def opened(*servers):
            settings = loader.parse(cluster.config(name, servers=servers or cluster.servers))
            log = ReplicatedLog(settings.journal.jetstream, tmp_path)
            cleanup.push_async_callback(log.close)
            await log.open(create=True)
            return log

        yield opened
