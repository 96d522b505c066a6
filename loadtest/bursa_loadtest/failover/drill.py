"""Breaks a replicated exchange in five ways while it trades, and checks that nothing was lost."""

import asyncio
import contextlib
import signal
import subprocess
import time
from typing import Any, Final

from bursa_client import Subscriber, subscribe
from bursa_loadtest.failover.traders import SYMBOLS, RecordingTrader, require
from bursa_loadtest.replicated.nats import NatsCluster
from bursa_loadtest.replicated.processes import DEADLINE_S, ServerProcess, wait_for_state
from bursa_protocol import Address, Filled, Side, soup
from bursa_sim.child_process import BURSA

STREAM: Final = "bursa"
RESUME_WITHIN_S: Final = 5

_REPORT_NO_QUORUM_WITHIN_S: Final = 10
_TRADERS: Final = 4
_TRADE_S: Final = 0.7
_WATCH_S: Final = 5
_VIEWS: Final = ("series", "accounts", "positions", *(f"book/{symbol}" for symbol in SYMBOLS))


class FailoverDrill:
    """Runs the drill on a pair of server processes that have not been started yet."""

    def __init__(
        self, nats: NatsCluster, pair: list[ServerProcess], passwords: dict[str, str]
    ) -> None:
        self._nats = nats
        self._pair = pair
        self._traders = [RecordingTrader(*each) for each in list(passwords.items())[:_TRADERS]]
        self._spare_login = soup.Login(*list(passwords.items())[_TRADERS], "", 0)

    async def run(self) -> None:
        """Causes each failure in order. Raises DrillCheckError if a check fails."""
        for process in self._pair:
            process.start()
        leader, _ = await self._roles()
        await leader.send(*({"do": "reference", "symbol": s, "price": "40"} for s in SYMBOLS))
        async with contextlib.AsyncExitStack() as cleanup:
            feeds = ",".join(process.feed for process in self._pair)
            feed = await cleanup.enter_async_context(subscribe(feeds, on_update=lambda _: None))
            for trader in self._traders:
                await trader.log_in(",".join(process.gateway for process in self._pair))
                cleanup.push_async_callback(trader.session.close)
            trading = [asyncio.create_task(trader.trade()) for trader in self._traders]
            try:
                await self._kill_leader()
                await self._pause_leader()
                await self._pause_follower()
                await self._lose_quorum(await self._kill_node())
            finally:
                for task in trading:
                    task.cancel()
            for trader in self._traders:
                await trader.session.drain()
            await self._check_feed(feed)
        await self._check_both()

    async def _roles(self) -> tuple[ServerProcess, ServerProcess]:
        """Waits for a leader and a standby, lets the traders trade briefly, and returns the two."""
        await wait_for_state("following", self._pair)
        await asyncio.sleep(_TRADE_S)
        leader = await wait_for_state("ok", self._pair)
        return leader, self._pair[self._pair[0] is leader]

    async def _check_resumes(self, event: str, within_s: float = DEADLINE_S) -> None:
        """Waits until every trader has an answer to a new request, and prints how long it took."""
        since_s = time.monotonic()
        while any(trader.last_answered_sent_s <= since_s for trader in self._traders):
            require(time.monotonic() - since_s < DEADLINE_S, f"{event}: trading did not resume")
            await asyncio.sleep(0.01)
        took_s = time.monotonic() - since_s
        print(f"{event}: trading resumed after {took_s:.2f} s", flush=True)
        require(took_s <= within_s, f"that is over the limit of {within_s} s")

    async def _kill_leader(self, event: str = "Killed the leader") -> None:
        leader, _ = await self._roles()
        leader.kill()
        await self._check_resumes(event, RESUME_WITHIN_S)
        leader.start()

    async def _pause_leader(self) -> None:
        leader, _ = await self._roles()
        leader.signal(signal.SIGSTOP)
        await self._check_resumes("Paused the leader", RESUME_WITHIN_S)
        # The kernel still accepts connections, so the leader finds this login when it resumes.
        reader, writer = await asyncio.open_connection(*Address.parse(leader.gateway))
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            writer.write(soup.login_packet(self._spare_login))
            leader.signal(signal.SIGCONT)
            require(not await reader.read(1), "the deposed leader answered a login")
        await leader.becomes("following")
        print("Woke it: it answered nothing, and became a standby", flush=True)

    async def _leading_node(self) -> int:
        while (node := self._nats.leader_of(STREAM)) is None:
            await asyncio.sleep(0.1)
        return node

    async def _followers(self) -> list[int]:
        leading = await self._leading_node()
        return [node for node in self._nats.nodes if node != leading]

    async def _pause_follower(self) -> None:
        await self._roles()
        node = max(await self._followers(), key=self._nats.client_count)
        self._nats.pause(node)
        await self._check_resumes("Paused a NATS follower", RESUME_WITHIN_S)
        until_s = time.monotonic() + _WATCH_S
        while time.monotonic() < until_s:
            states = sorted([await process.state() for process in self._pair])
            require(states == ["following", "ok"], f"with a quorum, the processes say {states}")
            await asyncio.sleep(0.02)
        await self._kill_leader("Killed the leader meanwhile")
        await self._roles()
        self._nats.resume(node)
        await asyncio.to_thread(self._nats.wait_until_formed)

    async def _kill_node(self) -> int:
        await self._roles()
        # Losing the node that leads the stream is the worst case, because it forces an election.
        node = await self._leading_node()
        self._nats.kill(node)
        await self._check_resumes("Killed the NATS node that led the stream")
        return node

    async def _lose_quorum(self, dead: int) -> None:
        await self._roles()
        # Kill a follower this time. The stream's leader remains, and must not acknowledge alone.
        second = next(node for node in await self._followers() if node != dead)
        self._nats.kill(second)
        lost_s = time.monotonic()
        for process in self._pair:
            await process.becomes("no_quorum")
        took_s = time.monotonic() - lost_s
        require(took_s < _REPORT_NO_QUORUM_WITHIN_S, f"they took {took_s:.0f} s to say 'no quorum'")
        require(
            all(trader.last_answered_sent_s < lost_s for trader in self._traders),
            "a request was answered without a quorum",
        )
        print("Killed a second node: nothing was answered, and both say 'no quorum'", flush=True)
        self._nats.start(dead)
        self._nats.start(second)
        await self._check_resumes("Restored the quorum")

    async def _check_feed(self, feed: Subscriber) -> None:
        leader, _ = await self._roles()
        await feed.sync()
        async with subscribe(leader.feed) as fresh:
            require(_books(feed) == _books(fresh), "the subscriber's books are not the server's")

    async def _check_both(self) -> None:
        """Lets each process lead in turn, and checks that both give the same answers."""
        for trader in self._traders:
            trader.check_answers()
        states = []
        remaining = list(self._pair)
        while remaining:
            leader = await wait_for_state("ok", remaining)
            for trader in self._traders:
                await trader.check_against(leader.gateway)
            states.append([await leader.view(name) for name in _VIEWS])
            await leader.stop()
            remaining.remove(leader)
        require(states[0] == states[1], "the two processes ended in different states")
        await asyncio.gather(*(asyncio.to_thread(_verify, process) for process in self._pair))
        requests = sum(len(trader.sent_s) for trader in self._traders)
        fills = sum(isinstance(each, Filled) for t in self._traders for each in t.reports)
        require(fills, "nothing traded")
        print(
            f"{requests:,} requests, each answered once, and {fills:,} fills. Every stream is "
            "unbroken, and both processes end in the same state."
        )


def _books(feed: Subscriber) -> list[Any]:
    return [feed.books[symbol].orders(side) for symbol in SYMBOLS for side in Side]


def _verify(process: ServerProcess) -> None:
    done = subprocess.run([*BURSA, "verify", process.directory], capture_output=True, text=True)
    require(not done.returncode, f"{process.directory.name}: {done.stderr.strip()}")
