"""A leader that clients can still reach, and that cannot reach its log.

    outer namespace                                   inner namespace
    NATS, the standby            log0 ---x--- log1
    the trader, the feed socket  own0 ------- own1    the leader

The test creates both network namespaces, so these addresses exist nowhere else.
"""

import asyncio
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
import uvloop

from bursa_client import connect
from bursa_loadtest.replicated.nats import NatsCluster
from bursa_loadtest.replicated.processes import server_processes
from bursa_protocol import Address, NewOrder, Side, encode, price_to_units, soup
from bursa_sim.config_merge import merge_config
from tests.cluster.venue import REFERENCE, SYMBOL

NATS, OUTSIDE, LEADER = "10.71.1.1", "10.71.2.1", "10.71.2.2"
UNSHARE = ["unshare", "--map-root-user", "--net"]
# If the test is killed, so is everything that it started.
CONTAINED = [*UNSHARE, "--pid", "--fork", "--kill-child", "--mount-proc"]


def test_a_leader_cut_off_from_the_log_answers_nothing_more():
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        pytest.skip("it needs unshare, nsenter and ip")
    probe = [*CONTAINED, "ip", "link", "add", "a0", "type", "veth", "peer", "name", "a1"]
    if subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("this user cannot make network namespaces")
    command = [*CONTAINED, sys.executable, "-m", "tests.cluster.test_cut_off"]
    root = Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=110)
    assert (done.returncode, done.stdout) == (0, "silent\n"), done.stderr


def ip(command, inside=()):
    subprocess.run([*inside, "ip", *command.split()], check=True)


@contextmanager
def inner_namespace():
    """Creates the inner namespace, and yields the command that enters it."""
    hold = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
    with subprocess.Popen(hold, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        inside = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
        ip("link set lo up")
        ip("link set lo up", inside)
        for link, near, far in (("log", NATS, "10.71.1.2"), ("own", OUTSIDE, LEADER)):
            ip(f"link add {link}0 type veth peer name {link}1 netns {holder.pid}")
            for end, address, where in ((f"{link}0", near, ()), (f"{link}1", far, inside)):
                ip(f"address add {address}/30 dev {end}", where)
                ip(f"link set {end} up", where)
        yield inside


def move_inside(process, inside):
    process.launcher = inside
    process.gateway, process.health = f"{LEADER}:7100", f"{LEADER}:7104"
    path = process.directory / "exchange.toml"
    addresses = (
        f'[gateway]\nlisten = "{process.gateway}"\n[admin]\nmetrics_listen = "{process.health}"\n'
        f'[feed]\nlisten = "{LEADER}:7102"\ndestination = "{OUTSIDE}:7101"'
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
    standby.start()
    await leader.becomes("ok")
    await standby.becomes("following")

    heartbeat = soup.packet(soup.SERVER_HEARTBEAT)
    reader, writer = await asyncio.open_connection(*Address.parse(leader.gateway))
    writer.write(soup.login_packet(soup.Login("demo2", passwords["demo2"], "", 0)))
    await reader.readuntil(heartbeat)
    gateways = f"{leader.gateway},{standby.gateway}"
    async with connect(gateways, "demo1", passwords["demo1"]) as trader:
        before = await trader.buy(SYMBOL, 1, "39")
        assert datagrams_at(feed_socket)

        ip("link set log0 down")
        writer.write(
            soup.packet(soup.REQUEST, encode(NewOrder(1, SYMBOL, Side.SELL, 1, price_to_units(39))))
        )
        after = trader.buy(SYMBOL, 1, "39")
        with closing(writer), suppress(ConnectionResetError):
            assert (await reader.read()).replace(heartbeat, b"") == b""
        datagrams_at(feed_socket)
        await after
        await leader.becomes("no_quorum")
        for address in (leader.gateway, f"{LEADER}:7102"):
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
        NatsCluster(host=NATS) as nats,
        server_processes(Path(folder), nats.config()) as (pair, users),
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener,
    ):
        listener.bind((OUTSIDE, 7101))
        listener.setblocking(False)
        move_inside(pair[0], entering)
        uvloop.run(cut_off(*pair, users, listener))
