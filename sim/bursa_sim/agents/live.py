"""Runs the simulated traders against a sandbox, as its users and as its operator."""

import asyncio
import datetime as dt
import logging
import secrets
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, Final

from bursa_client import Session, Snapshot, Subscriber, connect, subscribe
from bursa_client.admin import Admin, AdminError, read_endpoints
from bursa_client.connecting import PendingConnection
from bursa_protocol import Limits, Report, Update
from bursa_protocol.message import SECOND
from bursa_sim.agents import simulation
from bursa_sim.agents.news import pass_news
from bursa_sim.agents.product_agents import NEVER
from bursa_sim.agents.settings import CustomTrader, Traders
from bursa_sim.agents.simulated_operator import OperatorAction
from bursa_sim.order_sender import SessionSender
from bursa_sim.scenario import news_for_traders
from bursa_sim.times import MILLISECOND

log: Final = logging.getLogger("bursa.traders")

# The market's clock may run at any speed, so the agents poll it this often.
_POLL_S: Final = 0.01
_POLL_WHEN_CLOSED_S: Final = 0.05
# The agents wait at most this long for a reference price that the operator is about to set.
_REFERENCE_WAIT_S: Final = 5
# An unchanged index price is repeated this often, so that the server does not report it as stopped.
_INDEX_REPEAT_S: Final = 5
_EPOCH: Final = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


class LiveAgents:
    """Connects an `AgentSimulation` to a running sandbox over TCP.

    Call `start` first. Then either await `run`, or move the sandbox's clock yourself and call
    `step` after each move.
    """

    def __init__(self, directory: Path, settings: Traders, seed: int) -> None:
        self.feed: Subscriber
        self._directory = directory
        self._settings = settings
        self._seed = seed
        self._admin = Admin(directory)
        # Only the agents use this password, so each start creates a new one.
        self._password = secrets.token_urlsafe(7)
        self._session: Session
        self._simulation: simulation.AgentSimulation
        self._has_started = False
        # The time of the latest step.
        self._now = 0
        # The series whose new reference price the agents wait for, and when they stop waiting.
        self._awaited_symbol = ""
        self._wait_ends_s = 0.0
        self._index_repeat_s = 0.0

    async def start(self, stack: AsyncExitStack) -> None:
        """Creates the agents' users and logs in. The connections close with `stack`.

        Returns once every series has a reference price and those that are trading have quotes.
        Raises ValueError if the settings give a price for an unknown product.
        """
        products = await asyncio.to_thread(self._admin.get, "products")
        admission_prices = {row["root"]: row["admission_price"] for row in products}
        actions = simulation.setup_actions(self._settings, list(admission_prices))
        for action in actions:
            if action["do"] == "user":
                action["password"] = self._password
        await asyncio.to_thread(self._admin.send, *actions)
        self.feed = await stack.enter_async_context(self._subscribe(on_update=self._on_update))
        self._session = await stack.enter_async_context(
            self._connect(simulation.SIM_USER, on_report=self._on_report, portfolio=False)
        )
        sender = SessionSender(self._session)
        books, spreads = self.feed.books, self.feed.spreads
        self._simulation = simulation.AgentSimulation(
            self._settings, self._seed, admission_prices, sender, books, spreads
        )
        self._has_started = True
        await self._session.cancel_all()
        for position in await self._session.positions():
            self._on_report(position)
        # The first step sets the reference prices. The second places the quotes that need them.
        for _ in range(2):
            await self.step(self.now())
            await self.feed.sync()

    def now(self) -> int:
        """Returns the market's time according to the feed, in nanoseconds."""
        return (self.feed.now - _EPOCH) // dt.timedelta(microseconds=1) * 1000

    async def run(self) -> None:
        """Runs the agents and the user's own traders until it is cancelled.

        While the market's clock stands still, the agents follow real time.
        """
        loop = asyncio.get_running_loop()
        custom_tasks = [
            asyncio.create_task(
                self._run_custom_trader(trader, simulation.custom_trader_user(number))
            )
            for number, trader in enumerate(self._settings.own, 1)
        ]
        now, previous_s = 0, loop.time()
        try:
            while True:
                await self.feed.wait_for(lambda: not self.feed.stale)
                elapsed, previous_s = round((loop.time() - previous_s) * SECOND), loop.time()
                now = max(now + elapsed, self.now())
                due = await self.step(now)
                max_sleep_s = _POLL_WHEN_CLOSED_S if due == NEVER else _POLL_S
                await asyncio.sleep(min((due - now) / SECOND, max_sleep_s))
        finally:
            for task in custom_tasks:
                task.cancel()

    async def step(self, now: int) -> int:
        """Lets the operator and the agents that are due at `now` act.

        Waits until all their requests are answered, and returns the time of the next action.
        """
        due = await self._act(now)
        if not self._awaited_symbol and await self._publish_index():
            # After a jump, the agents place the orders that had to wait for the index price.
            due = await self._act(now)
        return due

    async def _publish_index(self) -> bool:
        """Returns whether the agents must act again."""
        real_s = asyncio.get_running_loop().time()
        may_repeat = real_s >= self._index_repeat_s
        if may_repeat:
            self._index_repeat_s = real_s + _INDEX_REPEAT_S
        actions = self._simulation.index_actions(self._now, may_repeat)
        if actions:
            await self._apply_actions(*actions)
        return bool(actions) and self._simulation.market_changed

    async def _act(self, now: int) -> int:
        for action in self._simulation.operator_actions(now):
            await self._apply_actions(action)
        if self._awaited_symbol:
            has_waited = asyncio.get_running_loop().time() >= self._wait_ends_s
            if not has_waited or self._simulation.market_changed:
                return now + MILLISECOND
            self._awaited_symbol = ""
        self._now = max(self._now, now)
        return await self._run_rounds()

    async def _run_rounds(self) -> int:
        """Lets the agents act until they have finished for now, and returns when they act next."""
        while True:
            due = self._simulation.act(self._now)
            await self._session.drain()
            if due > self._now:
                return due

    async def prepare_for(self, action: OperatorAction) -> None:
        """Removes the orders that an operator's action is about to make stale.

        The server applies the action only after this has returned, so this must not send any action
        itself. Raises ValueError for news about an unknown product.
        """
        self._now = now = max(self._now, self.now())
        book = self.feed.books.get(action.get("symbol", ""))
        if news := news_for_traders(action):
            pass_news(news, self._simulation.product(news.root), now)
            await self._run_rounds()
        elif action["do"] == "reference" and book is not None and book.limits.reference_units:
            # The market may refuse the price, so the agents only stand aside until they see it.
            self._awaited_symbol = book.symbol
            self._wait_ends_s = asyncio.get_running_loop().time() + _REFERENCE_WAIT_S
            root = book.definition.root
            self._simulation.product(root).alert(now)
            for each in [*self.feed.books.values(), *self.feed.spreads.values()]:
                if each.definition.root == root:
                    await self._session.cancel_all(each.symbol)

    def _on_report(self, report: Report) -> None:
        if self._has_started:
            self._simulation.on_report(report)

    def _on_update(self, update: Update | Snapshot) -> None:
        if self._has_started and not isinstance(update, Snapshot):
            self._simulation.on_update(update)
            if isinstance(update, Limits) and update.symbol == self._awaited_symbol:
                self._wait_ends_s = 0.0

    async def _apply_actions(self, *actions: OperatorAction) -> None:
        try:
            await asyncio.to_thread(self._admin.send, *actions)
        except AdminError as error:
            # The market may have changed since the feed update that prompted the action.
            log.info(
                "the exchange refused a simulated operator action",
                extra={"do": actions[0]["do"], "why": str(error)},
            )

    async def _run_custom_trader(self, trader: CustomTrader, user: str) -> None:
        try:
            async with self._connect(user) as session, self._subscribe() as feed:
                await simulation.run_custom_trader(
                    trader, session, feed, self._simulation.insider_value
                )
        except Exception:
            log.exception("one of your own traders stopped with an error", extra={"user": user})

    def _connect(self, user: str, **options: Any) -> PendingConnection[Session]:
        gateway = read_endpoints(self._directory)["gateway"]
        return connect(gateway, user, self._password, reconnect_s=None, **options)

    def _subscribe(self, **options: Any) -> PendingConnection[Subscriber]:
        return subscribe(read_endpoints(self._directory)["feed"], **options)
