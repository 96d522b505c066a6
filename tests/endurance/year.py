"""Each shipped market runs for a year on a real server, with only its simulated traders.

python -m tests.endurance.year [DAYS]
"""

import asyncio
import datetime as dt
import sys
import tempfile
from collections import Counter
from contextlib import AsyncExitStack
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import uvloop

from bursa_protocol import Definition, Method, Settlement, SpreadTrade, Trade
from bursa_server.config.markets import SAMPLE_TIMES
from bursa_sim import Sandbox, Traders
from bursa_sim.agents.live import LiveAgents
from tests.support.processes import run_bursa

_STEP = dt.timedelta(hours=2)
_KEPT = Definition | Settlement | SpreadTrade | Trade
_CONFIG = "[feed]\nmax_snapshots_per_second = 1000"


async def run(market, days, directory, start=None):
    """Returns the series that expired, and how many trades there were."""
    updates = []
    async with AsyncExitStack() as stack:
        sandbox = Sandbox(
            start or SAMPLE_TIMES[market], market=market, config=_CONFIG, directory=directory
        )
        stack.enter_context(sandbox)
        traders = LiveAgents(directory, Traders(activity=0.002), seed=1)
        await traders.start(stack)
        feed = traders.feed
        unread = feed.updates()
        updates += [book.definition for book in feed.books.values()]
        end = feed.now + dt.timedelta(days=days)
        while feed.now < end:
            status = await asyncio.to_thread(sandbox.view, "status")
            assert status["attention"] == [], status
            due = dt.datetime.fromisoformat(status["next_step"])
            due = due.replace(tzinfo=due.tzinfo or ZoneInfo(status["timezone"]))
            is_open = any(str(book.phase) != "closed" for book in feed.books.values())
            await asyncio.to_thread(sandbox.go_to, min(due, feed.now + _STEP) if is_open else due)
            await feed.sync()
            await traders.step(traders.now())
            updates += [each for each in unread.take() if isinstance(each, _KEPT)]
        await feed.sync()
        updates += unread.take()
        today = dt.date.fromisoformat(sandbox.view("status")["date"])
        assert sum(Decimal(row["balance"]) for row in sandbox.view("accounts")) == 0

    last_days = {u.symbol: u.last_trading_day for u in updates if isinstance(u, Definition)}
    final = {u.symbol for u in updates if isinstance(u, Settlement) and u.method is Method.FINAL}
    traded = Counter(u.symbol for u in updates if isinstance(u, Trade))
    expired = {symbol for symbol, day in last_days.items() if day < today}
    assert expired <= final, expired - final
    assert all(traded[symbol] for symbol in expired), traded
    if feed.spreads:
        rolled = {u.symbol.split("-")[0] for u in updates if isinstance(u, SpreadTrade)}
        assert expired <= rolled, expired - rolled
    verified = run_bursa("verify", directory)
    assert verified.returncode == 0, verified.stderr
    return sorted(expired), traded.total()


if __name__ == "__main__":
    for name in SAMPLE_TIMES:
        with tempfile.TemporaryDirectory() as folder:
            days = int(sys.argv[1]) if sys.argv[1:] else 366
            series, trades = uvloop.run(run(name, days, Path(folder)))
        print(f"{name}: {len(series)} series expired, {trades:,} trades, verified", flush=True)
