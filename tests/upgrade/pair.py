"""Upgrades a replicated pair one process at a time, while clients keep trading."""

import asyncio
import shutil
from contextlib import AsyncExitStack, suppress
from urllib.request import ProxyHandler, build_opener

from bursa_loadtest.failover.traders import SYMBOLS, RecordingTrader
from bursa_loadtest.replicated.processes import DEADLINE_S, server_processes
from bursa_protocol import Rejected
from tests.support.waiting import until
from tests.upgrade.directories import verify
from tests.upgrade.specimen import edit_config

# Snapshots are frequent enough that the log is trimmed, so a new standby has to start from one.
_JOURNAL = "[journal]\nsnapshot_every = 1000\n"


async def upgrade(directory, nats, old, new, while_mixed=None, when_done=None):
    """Upgrades a pair, rolls it back, and upgrades it again.

    `old` and `new` are the `bursa` commands of the two releases. `while_mixed` is awaited while the
    new release leads and the old one follows, and `when_done` is awaited after the upgrade. Both
    receive the leader and the passwords.
    """
    # Each leader stops cleanly, so a long lease delays nothing, and no stall deposes a leader.
    with server_processes(directory, _JOURNAL + nats.config(lease_ms=30_000)) as (
        (one, other),
        passwords,
    ):
        await _start(one, old, "ok")
        await one.send(*({"do": "reference", "symbol": s, "price": "40"} for s in SYMBOLS))
        traders = [RecordingTrader(*each) for each in list(passwords.items())[:2]]
        async with AsyncExitStack() as cleanup:
            for trader in traders:
                await trader.log_in(f"{one.gateway},{other.gateway}")
                cleanup.push_async_callback(trader.session.close)
            trading = [asyncio.create_task(trader.trade()) for trader in traders]
            try:
                await _run_both_releases(one, other, old, new, traders)
                if while_mixed:
                    await while_mixed(other, passwords)
                await _roll_back_and_forward(one, other, new, traders)
                await _finish_upgrade(one, other, new, traders)
            finally:
                for task in trading:
                    task.cancel()
            for trader in traders:
                await trader.session.drain()
        if when_done:
            await when_done(one, passwords)
        for leader in (one, other):
            await leader.becomes("ok")
            for trader in traders:
                trader.check_answers()
                await trader.check_against(leader.gateway)
            await leader.stop()
            verify(leader.directory, new)


async def _run_both_releases(one, other, old, new, traders):
    await _start(other, new, "following")
    await _fail_over(one, other, traders)
    # The log must not yet advise raising `settings_version`, which would stop the old release.
    assert "to apply them, raise" not in other.log
    # The old release must be able to follow the new one, even from the new one's snapshot.
    await _wait_for_checkpoints(other, 3)
    for folder in ("journal", "snapshots", "streams"):
        shutil.rmtree(one.directory / folder)
    await _start(one, old, "following")
    assert "fetched a snapshot" in one.log


async def _roll_back_and_forward(one, other, new, traders):
    await _fail_over(other, one, traders)
    await _start(other, new, "following")
    await _fail_over(one, other, traders)


async def _finish_upgrade(one, other, new, traders):
    for process in (one, other):
        edit_config(process.directory, lambda toml: _raise_version(toml["journal"]["jetstream"]))
    await _start(one, new, "following")
    await _fail_over(other, one, traders)
    await _start(other, new, "following")
    await _wait_for_rejection(traders)


def _raise_version(table):
    table["settings_version"] = 2


async def _start(process, bursa, state):
    process.bursa = bursa
    process.start()
    # The state is read from the metrics, because the first release's /health does not give it.
    metric = "bursa_up" if state == "ok" else "bursa_standby"
    await _until(process, metric, lambda value: value == 1)


async def _fail_over(leader, standby, traders):
    await _wait_for_rejection(traders)
    await leader.stop()
    await standby.becomes("ok")


async def _wait_for_rejection(traders):
    """Waits for one more rejection, because every release must replay a rejection's text."""

    def rejections():
        return sum(isinstance(each, Rejected) for trader in traders for each in trader.reports)

    before = rejections()
    await until(lambda: rejections() != before)


async def _wait_for_checkpoints(leader, count):
    record = 0
    for _ in range(count):
        record = await _until(leader, "bursa_checkpoint", lambda value, last=record: value > last)


async def _until(process, metric, holds):
    opener = build_opener(ProxyHandler({}))

    def read():
        with suppress(OSError), opener.open(f"http://{process.health}/metrics", timeout=5) as page:
            figures = dict(line.rsplit(" ", 1) for line in page.read().decode().splitlines())
            return float(figures.get(metric, 0))
        return 0

    async with asyncio.timeout(DEADLINE_S):
        while not holds(value := await asyncio.to_thread(read)):
            # If the process has exited, this raises an error that includes its log.
            await process.state()
            await asyncio.sleep(0.02)
    return value
