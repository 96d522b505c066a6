"""The exchange copes with a minority of NATS nodes that are silent or misconfigured."""

from contextlib import asynccontextmanager

import pytest

from bursa_loadtest.replicated.nats import NatsCluster, free_port
from bursa_server.config import loader
from bursa_server.errors import InputError
from bursa_server.journal.jetstream import nodes, sync_check
from bursa_server.journal.jetstream.connection import NatsConnection
from bursa_server.journal.jetstream.sync_check import check_sync
from tests.cluster.venue import ClusterVenue
from tests.support.certificates import make_certificates
from tests.support.constants import REFERENCE
from tests.support.proxy import TcpProxy
from tests.support.waiting import until

UNCONFIRMED = "cannot confirm that every NATS node has sync_interval: always"


@asynccontextmanager
async def venue_on(nats, directory):
    venue = ClusterVenue(directory, nats)
    with nats:
        try:
            yield venue
        finally:
            await venue.close()


async def check_through(nats, node, directory):
    config = loader.parse(nats.config(servers=[nats.servers[node]])).journal.jetstream
    connection = NatsConnection(config, directory)
    try:
        await check_sync(connection, config.replicas)
    finally:
        await connection.close()


async def test_a_silent_follower_is_no_loss_of_quorum(tmp_path, caplog):
    nats = NatsCluster()
    async with venue_on(nats, tmp_path) as venue:
        first = await venue.member().lead()
        await first.send(REFERENCE)
        await first.stop()
        await until(lambda: all(nats.serves_reads(node, venue.stream) for node in nats.nodes))
        silent = (nats.leader_of(venue.stream) + 1) % len(nats.nodes)
        healthy = [server for server in nats.servers if server != nats.servers[silent]]
        leader = await venue.member(servers=healthy).lead()
        standby = await venue.member(servers=[nats.servers[silent], *healthy]).follow(leader)
        caplog.clear()

        nats.pause(silent)
        # NATS passes one in three of these reads to the silent node.
        for _ in range(30):
            assert await leader.server._standby.log.stream.read(1)
        await venue.rest_orders(leader, 3)
        await standby.catch_up(leader)
        await leader.stop()
        await standby.becomes("ok")
        assert standby.replica.market.users["demo1"].open_orders == 3
        assert "not serving" not in caplog.messages


async def test_a_login_does_not_wait_for_a_silent_node(cluster, open_log, monkeypatch):
    monkeypatch.setattr(nodes, "_CONNECT_TIMEOUT_S", 3600)
    async with TcpProxy(cluster.servers[0]) as proxy:
        proxy.replies.clear()
        log = await open_log(proxy.address, cluster.servers[1])
        assert await log.last() is None
        proxy.release()
        # The login that came too late is not left open.
        await log.close()
        await proxy.drained()


async def test_all_of_five_nodes_are_asked_whether_they_sync(tmp_path, caplog, monkeypatch):
    nats = NatsCluster(size=5)
    *healthy, unsynced = nats.nodes
    nats.config_file(unsynced).write_text(
        nats.config_file(unsynced).read_text().replace('"always"', '"2m"')
    )
    with nats:
        outcomes = set()
        for node in healthy * 5:
            caplog.clear()
            try:
                await check_through(nats, node, tmp_path)
            except InputError as error:
                outcomes.add(str(error).partition(" could lose")[0])
            else:
                outcomes.add(UNCONFIRMED if UNCONFIRMED in caplog.messages else "passed")
        # On a busy machine a node may answer too late, which only logs a warning.
        assert outcomes - {UNCONFIRMED} == {"the NATS node node4"}

        nats.pause(unsynced)
        monkeypatch.setattr(sync_check, "_TIMEOUT_S", 0.5)
        caplog.clear()
        await check_through(nats, healthy[0], tmp_path)
        assert UNCONFIRMED in caplog.messages


async def test_one_expired_certificate_does_not_stop_a_start(tmp_path, caplog):
    make_certificates(tmp_path)
    nats = NatsCluster(
        extra=f'tls {{ cert_file: "{tmp_path}/valid.pem", key_file: "{tmp_path}/node.key" }}'
    )
    nats.config_file(0).write_text(
        nats.config_file(0).read_text().replace("valid.pem", "expired.pem")
    )
    expired, ca = nats.servers[0], str(tmp_path / "ca.pem")
    async with venue_on(nats, tmp_path) as venue:
        with pytest.raises(InputError, match=rf"log in to {expired}: .*certificate has expired"):
            await venue.member(tls_ca=ca, servers=[expired]).lead()

        down = [f"127.0.0.1:{free_port()}" for _ in range(2)]
        waiting = venue.member(tls_ca=ca, servers=[expired, *down])
        await waiting.start().becomes("no_quorum")
        assert "certificate has expired" in waiting.server.health().text

        await (await venue.member(tls_ca=ca).lead()).send(REFERENCE)
        await until(lambda: any(getattr(each, "node", "") == expired for each in caplog.records))
