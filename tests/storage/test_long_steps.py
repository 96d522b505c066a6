"""A server that takes its close in slices, and is stopped or used between them."""

import asyncio
from contextlib import asynccontextmanager, closing
from decimal import Decimal

from msgspec import structs

from bursa_protocol import Accepted, Cancelled, Statement
from bursa_protocol.message import SECOND
from bursa_server.engine.slicing import SliceLimits
from bursa_server.journal.verify import verify
from bursa_server.market.inputs.actions import SetAccount, SetIndex, SetReference
from bursa_server.runtime.clock import parse_time
from bursa_server.runtime.disk import LocalDisk
from tests.audit.tables import export, pick, report
from tests.support import small_market
from tests.support.constants import TEL
from tests.support.exchange import operate, order, recover, reports, running, send

# The day of this market ends at 16:30, and the next opens at once.
SETTINGS = small_market.settings(always_open=True)
CLOSE = parse_time("2008-04-14T16:30")
DAY, NEXT_SESSION = "2008-04-14", "20080415"


async def trade(exchange):
    await send(exchange, "ana", order(1, "buy", 2, "40"), order(2, "buy", 1, "41"))
    await send(exchange, "bogdan", order(1, "sell", 3, "40"), order(2, "sell", 5, "42"))
    await send(exchange, "carmen", order(1, "buy", 1, "39"))


def start_close(exchange):
    """Takes the first slice. Each slice is one unit, and the next follows only a commit."""
    exchange.engine.slice_limits = SliceLimits(work=1, first_work=1, at_once=0, pause_s=0)
    exchange.engine.clock.set("2008-04-14T16:30:01")
    return exchange.engine.advance()


def money(directory):
    return [
        sorted(pick(report(directory, f"{DAY}-accounts"), "account variation fees requirement")),
        pick(report(directory, f"{DAY}-positions"), "account position bought sold variation"),
        pick(report(directory, f"{DAY}-trades"), "trade qty price"),
        sorted(pick(export(directory, "statements", "--to", DAY), "date account balance")),
        pick(export(directory, "settlements", "--to", DAY), "date symbol price"),
    ]


async def whole_close(directory):
    directory.mkdir()
    async with running(directory, settings=SETTINGS) as exchange:
        await trade(exchange)
        await exchange.catch_up(CLOSE)
        await exchange.snapshot()
    return money(directory)


async def test_an_order_trades_during_the_close_and_changes_none_of_its_money(tmp_path):
    async with running(tmp_path, settings=SETTINGS) as exchange:
        engine = exchange.engine
        await trade(exchange)
        assert start_close(exchange) == CLOSE
        await send(exchange, "ana", order(3, "buy", 1, "42"))
        while engine.market.last_trade == 2:
            await engine.durable()
        assert engine.market.has_unfinished_step()
        await engine.operate(SetReference(TEL, Decimal(41)))
        assert engine.now == CLOSE + SECOND
        await exchange.snapshot()
        kinds = [type(each) for each in reports(exchange, "ana", NEXT_SESSION)]
        assert kinds.index(Statement) < kinds.index(Accepted)
    assert money(tmp_path) == await whole_close(tmp_path / "whole")
    assert verify(LocalDisk(tmp_path)).faults == []


async def test_a_close_survives_a_kill_and_a_snapshot_after_each_slice(tmp_path):
    async with running(tmp_path, settings=SETTINGS) as exchange:
        await trade(exchange)
    for restarts in range(100):
        async with resumed(tmp_path) as exchange:
            start_close(exchange)
            # No further slice is taken.
            exchange.engine.is_paused = True
            await exchange.engine.durable()
            if not exchange.engine.market.has_unfinished_step():
                await exchange.snapshot()
                break
            if restarts % 2:
                # A standby takes its snapshots wherever it has got to.
                exchange.engine.is_up_to_date.set()
                await exchange.snapshot()
    assert 20 < restarts < 99
    assert money(tmp_path) == await whole_close(tmp_path / "whole")
    assert verify(LocalDisk(tmp_path)).faults == []


@asynccontextmanager
async def resumed(directory):
    """Yields a recovered exchange that has not caught up with its clock."""
    with closing(recover(directory)) as exchange:
        task = asyncio.create_task(exchange.engine.run())
        yield exchange
        task.cancel()
        await asyncio.wait([task])


async def test_a_liquidation_survives_a_kill_after_each_slice_and_is_in_the_reports(tmp_path):
    terms = {"maintenance_margin": "100", "mark_band_percent": Decimal(1)}
    products = {root: structs.replace(each, **terms) for root, each in SETTINGS.products.items()}
    async with running(tmp_path, settings=structs.replace(SETTINGS, products=products)) as exchange:
        await send(exchange, "bogdan", order(1, "sell", 4, "40"), order(2, "buy", 1, "35"))
        for name in ("ana", "carmen"):
            await operate(exchange, SetAccount(name, collateral=Decimal(1200)))
            await send(exchange, name, order(1, "buy", 2, "40"))
        await operate(exchange, SetIndex("TEL", Decimal(30)))
    for restarts in range(100):
        async with resumed(tmp_path) as exchange:
            engine = exchange.engine
            engine.slice_limits = SliceLimits(work=1, first_work=1, at_once=0, pause_s=0)
            engine.clock.set("2008-04-14T11:00:02")
            engine.advance()
            engine.is_paused = True
            await engine.durable()
            if engine.market.next_step == CLOSE:
                engine.is_paused = False
                await exchange.catch_up(CLOSE)
                await exchange.snapshot()
                break
            if restarts % 2:
                engine.is_up_to_date.set()
                await exchange.snapshot()
    assert 7 <= restarts < 99
    assert pick(report(tmp_path, f"{DAY}-trades"), "seller qty price aggressor")[2:] == [
        *("ana 1 35 sell", "ana 1 30.3 _", "carmen 2 30.3 _"),
    ]
    assert pick(report(tmp_path, f"{DAY}-totals"), "insurance fund_change") == ["1011.00 -1011.00"]
    assert verify(LocalDisk(tmp_path)).faults == []


async def test_a_disconnection_during_the_close_comes_before_the_users_next_order(tmp_path):
    async with running(tmp_path, settings=SETTINGS) as exchange:
        await trade(exchange)
        start_close(exchange)
        exchange.engine.disconnect("carmen")
        await send(exchange, "carmen", order(2, "buy", 1, "38"))
        await exchange.engine.finish_steps()
        await send(exchange, "carmen", order(3, "buy", 1, "38"))
        sent = reports(exchange, "carmen", NEXT_SESSION)
        assert [type(each) for each in sent] == [Statement, Cancelled, Accepted, Accepted]
        assert sent[0].requirement == 600


async def test_a_journal_that_an_older_release_must_follow_has_no_slices(tmp_path):
    async with running(tmp_path, settings=structs.replace(SETTINGS, revision=2)) as exchange:
        await trade(exchange)
        exchange.engine.slice_limits = SliceLimits(1, 1, 0, 0)
        exchange.engine.clock.set("2008-04-14T16:30:01")
        assert exchange.engine.advance() == CLOSE + SECOND
        assert not exchange.engine.market.has_unfinished_step()
