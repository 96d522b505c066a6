"""Simulated traders on a running sandbox, as its users and as its operator."""

import asyncio
import datetime as dt
import logging
import secrets
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, Final

from bursa_client import Session, Subscriber, connect, subscribe
from bursa_client.admin import Admin, AdminError, read_endpoints
from bursa_client.connecting import PendingConnection
from bursa_protocol import Report
from bursa_sim.agents import simulation
from bursa_sim.agents.fair_value import SECOND
from bursa_sim.agents.product_agents import NEVER
from bursa_sim.agents.settings import OwnTrader, Traders
from bursa_sim.agents.simulated_operator import Action
from bursa_sim.order_sender import SessionSender

log: Final = logging.getLogger("bursa.traders")

# The market's clock may run at any speed, so they look at it this often.
_GLANCE_S: Final = 0.01
_GLANCE_WHEN_SHUT_S: Final = 0.05
_EPOCH: Final = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


class LiveAgents:
    """After `join`, either let it `run`, or move the clock yourself and give it each `turn`."""

    def __init__(self, directory: Path, settings: Traders, seed: int) -> None:
        self.feed: Subscriber
        self._directory = directory
        self._settings = settings
        self._seed = seed
        self._admin = Admin(directory)
        # Nobody else needs it, so it is new at each start.
        self._password = secrets.token_urlsafe(7)
        self._session: Session
        self._crowd: simulation.AgentSimulation
        self._has_joined = False

    async def join(self, stack: AsyncExitStack) -> None:
        """Returns once every series has a price, and those that trade are quoted."""
        products = await asyncio.to_thread(self._admin.get, "products")
        admitted = {each["root"]: each["admission_price"] for each in products}
        members = simulation.members(self._settings, list(admitted))
        for each in members:
            if each["do"] == "user":
                each["password"] = self._password
        await asyncio.to_thread(self._admin.send, *members)
        self.feed = await stack.enter_async_context(self._subscribe(on_update=self._see))
        self._session = await stack.enter_async_context(
            self._connect(simulation.USER, on_report=self._hear, portfolio=False)
        )
        line = SessionSender(self._session)
        books, spreads = self.feed.books, self.feed.spreads
        self._crowd = simulation.AgentSimulation(
            self._settings, self._seed, admitted, line, books, spreads
        )
        self._has_joined = True
        await self._session.cancel_all()
        for position in await self._session.positions():
            self._hear(position)
        # The first prices, and then the quotes that wait for them.
        for _ in range(2):
            await self.turn(self.now())
            await self.feed.sync()

    def now(self) -> int:
        return (self.feed.now - _EPOCH) // dt.timedelta(microseconds=1) * 1000

    async def run(self) -> None:
        """Where the market's clock stands still, they go by the real one."""
        loop = asyncio.get_running_loop()
        own = [
            asyncio.create_task(self._run_own(trader, simulation.own_user(number)))
            for number, trader in enumerate(self._settings.own, 1)
        ]
        now, then_s = 0, loop.time()
        try:
            while True:
                await self.feed.wait_for(lambda: not self.feed.stale)
                passed, then_s = round((loop.time() - then_s) * SECOND), loop.time()
                now = max(now + passed, self.now())
                due = await self.turn(now)
                longest_s = _GLANCE_WHEN_SHUT_S if due == NEVER else _GLANCE_S
                await asyncio.sleep(min((due - now) / SECOND, longest_s))
        finally:
            for task in own:
                task.cancel()

    async def turn(self, now: int) -> int:
        """Returns, once all is answered, when they next want to act."""
        for action in self._crowd.chores(now):
            await self._operate(action)
        due = self._crowd.act(now)
        await self._session.drain()
        return due

    def _hear(self, report: Report) -> None:
        if self._has_joined:
            self._crowd.hear(report)

    def _see(self, update: object) -> None:
        if self._has_joined:
            self._crowd.see(update)

    async def _operate(self, action: Action) -> None:
        try:
            await asyncio.to_thread(self._admin.send, action)
        except AdminError as error:
            # The market may have moved on since the feed told of it.
            log.info("a chore was refused", extra={"do": action["do"], "why": str(error)})

    async def _run_own(self, own: OwnTrader, user: str) -> None:
        try:
            async with self._connect(user) as session, self._subscribe() as feed:
                await simulation.run_own(own, session, feed, self._crowd.fair_value)
        except Exception:
            log.exception("a trader of your own has stopped", extra={"user": user})

    def _connect(self, user: str, **options: Any) -> PendingConnection[Session]:
        gateway = read_endpoints(self._directory)["gateway"]
        return connect(gateway, user, self._password, reconnect_s=None, **options)

    def _subscribe(self, **options: Any) -> PendingConnection[Subscriber]:
        return subscribe(read_endpoints(self._directory)["feed"], **options)
