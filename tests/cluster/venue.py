"""Runs servers inside the test's own process, on one stream of a real NATS cluster."""

import asyncio
import json
import secrets
from contextlib import closing

from bursa_client import connect
from bursa_loadtest.replicated.nats import free_port
from bursa_server.cluster.member import ClusterMember
from bursa_server.config import loader
from bursa_server.config.initialise import initialise
from bursa_server.runtime.clock import SimulatedClock, parse_time
from bursa_server.runtime.health import FOLLOWING
from bursa_server.server import Server
from bursa_sim.config_merge import merge_config
from tests.support.constants import TEL
from tests.support.server import InProcessServer
from tests.support.waiting import until
from tests.support.wire import BlockingClient

# The lease is so long that even a busy machine does not lose it.
LONG_LEASE_MS = 30_000
# A test that waits for a real process to lose its lease uses this one.
PROCESS_LEASE_MS = 8000


class Node(InProcessServer):
    """One server and its directory."""

    def __init__(self, directory, toml):
        super().__init__(directory)
        self.gateway, self.feed = (f"127.0.0.1:{free_port()}" for _ in range(2))
        directory.mkdir()
        own = f'[gateway]\nlisten = "{self.gateway}"\n[feed]\nlisten = "{self.feed}"'
        (directory / "exchange.toml").write_text(merge_config(toml, own))

    @property
    def replica(self):
        return self.server.exchange.store.replica

    def configure(self, changes):
        path = self.directory / "exchange.toml"
        path.write_text(merge_config(path.read_text(), changes))

    def start(self):
        settings = loader.load(self.directory)
        kind = ClusterMember if settings.journal.jetstream else Server
        self.clock = SimulatedClock(parse_time("2008-04-14T11:00"), 0)
        self.launch(kind(self.directory, settings, self.clock))
        return self

    def replace_dead_leader(self):
        """Makes the silence of a dead leader count a hundredfold, so that its lease ends soon.

        A short lease would do that too, but a busy machine could then depose the new leader.
        """
        may_claim = self.server._standby._may_claim
        self.server._standby._may_claim = lambda reader, silent_s: may_claim(reader, 100 * silent_s)
        return self

    async def becomes(self, *states):
        await until(lambda: self.task.done() or self.server.health().state in states)
        if self.task.done():
            task, self.task = self.task, None
            raise task.exception()
        return self

    async def lead(self):
        return await self.start().becomes("ok")

    async def follow(self, leader):
        """Starts the server as a standby, and waits until it has caught up.

        The next heartbeat may be a long way off, so this makes the leader write a record.
        """
        self.start()
        while self.server.health() != FOLLOWING:
            await self.becomes("catching_up", "fetching", "following", "deposed")
            await leader.server.catch_up(leader.clock.now())
            await asyncio.sleep(0.05)
        await self.catch_up(leader)
        return self

    async def catch_up(self, leader):
        await until(lambda: self.replica.index >= leader.replica.index)

    async def checkpoint(self):
        """Takes a snapshot, and waits until it is published and the log is trimmed."""
        await self.server.catch_up(self.clock.now())
        await self.server.exchange.snapshot()
        await until(lambda: self.server.checkpointer.record >= self.replica.index)


class ClusterVenue:
    """Creates the servers of one exchange, which share their users and their stream."""

    def __init__(self, directory, cluster):
        self.directory = directory
        self.cluster = cluster
        self.stream = f"test-{secrets.token_hex(4)}"
        self.nodes = []
        template = directory / "template"
        initialise(template, sandbox_users=3, free_ports=True)
        self.passwords = json.loads((template / "credentials.json").read_text())
        group = f'[feed]\ndestination = "239.255.71.1:{free_port()}"'
        self._toml = merge_config((template / "exchange.toml").read_text(), group)

    def jetstream(self, **settings):
        defaults = {"stream": self.stream, "lease_ms": LONG_LEASE_MS}
        return self.cluster.config(**defaults | settings)

    def local(self, toml=""):
        self.nodes.append(
            Node(self.directory / f"{len(self.nodes)}", merge_config(self._toml, toml))
        )
        return self.nodes[-1]

    def member(self, toml="", **settings):
        return self.local(merge_config(self.jetstream(**settings), toml))

    def connect(self, user, *nodes, **options):
        gateways = ",".join(node.gateway for node in nodes)
        return connect(gateways, user, self.passwords[user], **options)

    async def stream_of(self, node, user="demo1", session=""):
        """Returns a user's reports so far, as the bytes on the wire."""
        login = (node.gateway, user, self.passwords[user], session, 1)
        with closing(await asyncio.to_thread(BlockingClient, *login)) as client:
            return await asyncio.to_thread(client.replayed)

    async def rest_orders(self, node, count, user="demo1"):
        async with self.connect(user, node) as trader:
            for order in [trader.buy(TEL, 1, "39") for _ in range(count)]:
                await order

    async def close(self):
        for node in self.nodes:
            await node.crash()
