"""A leader that clients can still reach, and that cannot reach its log.

    outer namespace                                   inner namespace
    NATS, the standby            log0 ---x--- log1
    the trader, the feed socket  own0 ------- own1    the leader

The test creates both network namespaces, so these addresses exist nowhere else.
"""

import asyncio
import socket
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import pytest
import uvloop

from bursa_client import connect
from bursa_loadtest.replicated.nats import NatsCluster
from bursa_loadtest.replicated.processes import server_processes
from bursa_protocol import Address, NewOrder, Side, encode, price_to_units, soup
from bursa_sim.config_merge import merge_config
from tests.cluster.venue import PROCESS_LEASE_MS
from tests.support.constants import REFERENCE, TEL
from tests.support.namespaces import (
    INNER_HOST,
    NATS_HOST,
    OUTER_HOST,
    inner_namespace,
    ip,
    run_in_namespace,
)


def test_a_leader_cut_off_from_the_log_answers_nothing_more():
    done = run_in_namespace("tests.cluster.test_cut_off")
    assert (done.returncode, done.stdout) == (0, "silent\n"), done.stderr


def move_inside(process, inside):
    process.launcher = inside
    process.gateway, process.health = f"{INNER_HOST}:7100", f"{INNER_HOST}:7104"
    path = process.directory / "exchange.toml"
    addresses = (
        f'[gateway]\nlisten = "{process.gateway}"\n[admin]\nmetrics_listen = "{process.health}"\n'
        f'[feed]\nlisten = "{INNER_HOST}:7102"\ndestination = "{OUTER_HOST}:7101"'
    )
    path.write_text(merge_config(path.read_text(), addresses))


def datagrams_at(feed_socket):
    count = 0
    with suppress(BlockingIOError):
        while feed_socket.recv(2000):
            count += 1
    return count


async def cut_off(leader, standby, passwords, feed_socket):
    standby.start()
    await standby.becomes("ok")
    await standby.send(REFERENCE)
    leader.start()
    await leader.becomes("following")
    await standby.stop()
    await leader.becomes("ok")
    standby.start()
    await standby.becomes("following")

    heartbeat = soup.packet(soup.SERVER_HEARTBEAT)
    reader, writer = await asyncio.open_connection(*Address.parse(leader.gateway))
    writer.write(soup.login_packet(soup.Login("demo2", passwords["demo2"], "", 0)))
    await reader.readuntil(heartbeat)
    gateways = f"{leader.gateway},{standby.gateway}"
    async with connect(gateways, "demo1", passwords["demo1"]) as trader:
        before = await trader.buy(TEL, 1, "39")
        assert datagrams_at(feed_socket)

        ip("link set log0 down")
        writer.write(
            soup.packet(soup.REQUEST, encode(NewOrder(1, TEL, Side.SELL, 1, price_to_units(39))))
        )
        after = trader.buy(TEL, 1, "39")
        with closing(writer), suppress(ConnectionResetError):
            assert (await reader.read()).replace(heartbeat, b"") == b""
        datagrams_at(feed_socket)
        await after
        await leader.becomes("no_quorum")
        for address in (leader.gateway, f"{INNER_HOST}:7102"):
            with pytest.raises(ConnectionRefusedError):
                await asyncio.open_connection(*Address.parse(address))

        ip("link set log0 up")
        await leader.becomes("following")
        assert not datagrams_at(feed_socket)
        # The sell order that the leader matched while cut off would have filled `before`.
        await standby.stop()
        assert [order.order for order in await trader.open_orders()] == [before.id, after.id]
    print("silent")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        inner_namespace() as entering,
        NatsCluster(host=NATS_HOST) as nats,
        server_processes(Path(folder), nats.config(lease_ms=PROCESS_LEASE_MS)) as (pair, users),
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener,
    ):
        listener.bind((OUTER_HOST, 7101))
        listener.setblocking(False)
        move_inside(pair[0], entering)
        uvloop.run(cut_off(*pair, users, listener))
