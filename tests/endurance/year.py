"""Each shipped market runs for a year on a real server, with its simulated traders.

On a market that liquidates, leveraged accounts trade too.

python -m tests.endurance.year [DAYS [MARKET...]]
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
from tests.endurance.leveraged import LeveragedAccounts
from tests.support.processes import run_bursa

# The clock's step and the traders' activity. With leverage, a long step would make every
# liquidation a bankruptcy, and little activity would make the spread wider than the margin.
# Without leverage, little activity would leave it to luck whether an expiring series trades.
_USUAL_PACE = dt.timedelta(hours=2), 0.1
_LEVERAGED_PACE = dt.timedelta(minutes=30), 0.05
_KEPT = Definition | Settlement | SpreadTrade | Trade
_CONFIG = "[feed]\nmax_snapshots_per_second = 1000"


async def run(market, days, directory, start=None):
    """Returns the series that expired, and how many trades and forced events there were."""
    updates = []
    is_leveraged = market == "perpetuals"
    step, activity = _LEVERAGED_PACE if is_leveraged else _USUAL_PACE
    async with AsyncExitStack() as stack:
        sandbox = Sandbox(
            start or SAMPLE_TIMES[market], market=market, config=_CONFIG, directory=directory
        )
        stack.enter_context(sandbox)
        traders = LiveAgents(directory, Traders(activity=activity), seed=1)
        await traders.start(stack)
        feed = traders.feed
        leveraged = LeveragedAccounts(sandbox, feed)
        if is_leveraged:
            await leveraged.connect(stack)
        first_fund = Decimal(sandbox.view("status")["insurance_fund"])
        unread = feed.updates()
        updates += [book.definition for book in feed.books.values()]
        end = feed.now + dt.timedelta(days=days)
        while feed.now < end:
            status = await asyncio.to_thread(sandbox.view, "status")
            assert all(map(leveraged.explains, status["attention"])), status
            due = dt.datetime.fromisoformat(status["next_step"])
            due = due.replace(tzinfo=due.tzinfo or ZoneInfo(status["timezone"]))
            is_open = any(str(book.phase) != "closed" for book in feed.books.values())
            await asyncio.to_thread(sandbox.go_to, min(due, feed.now + step) if is_open else due)
            await feed.sync()
            await traders.step(traders.now())
            await leveraged.trade()
            updates += [each for each in unread.take() if isinstance(each, _KEPT)]
        await feed.sync()
        updates += unread.take()
        status = sandbox.view("status")
        today = dt.date.fromisoformat(status["date"])
        gains = sum(
            Decimal(row["balance"]) - Decimal(row["collateral"] or 0)
            for row in sandbox.view("accounts")
        )
        assert (
            gains + Decimal(status["fee_income"]) + Decimal(status["insurance_fund"]) == first_fund
        )
        if is_leveraged:
            leveraged.check(days)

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
    return sorted(expired), {"trades": traded.total(), **leveraged.counts}


if __name__ == "__main__":
    for name in sys.argv[2:] or SAMPLE_TIMES:
        with tempfile.TemporaryDirectory() as folder:
            days = int(sys.argv[1]) if sys.argv[1:] else 366
            series, counts = uvloop.run(run(name, days, Path(folder)))
        events = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
        print(f"{name}: {len(series)} series expired, {events}, verified", flush=True)
