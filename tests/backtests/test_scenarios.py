"""Scenarios of operator actions and news, in a backtest and on a live sandbox."""

import asyncio
import json
from contextlib import AsyncExitStack

import pytest

from bursa_client.admin import AdminError
from bursa_protocol import News, Phase
from bursa_sim import Sandbox, Traders, backtest
from bursa_sim.agents.live import LiveAgents
from tests.backtests.test_backtest import JUNE, TEL, idle, run
from tests.backtests.test_recorded import SYMBOL, lobster
from tests.support.cli import run_cli
from tests.support.repository import code_blocks

FALL = {"do": "news", "root": "TEL", "move_percent": -5.5, "text": "Profits fall"}
AT = {"at": "2008-04-14T10:02"}


async def next_news(feed):
    return await anext(update async for update in feed if isinstance(update, News))


def test_a_strategy_reads_the_news_but_finds_no_stale_quote():
    seen = {}

    async def reader(trader, feed):
        book = feed.books[JUNE]
        await asyncio.sleep(119)
        before = book.mid
        updates = feed.updates(backlog=False)
        news = await next_news(updates)
        seen.update(text=news.text, move=float(book.mid / before - 1))
        for each in feed.books.values():
            await trader.sell(each.symbol, 100, 39, tif="ioc")

    result = run(reader, end="2008-04-14T10:03", scenario=[AT | FALL], latency_ms=0)

    assert seen == {"text": "Profits fall", "move": pytest.approx(-0.055, abs=0.01)}
    assert result.volume == {"me": 0}
    assert not (result.trades().loc["2008-04-14 10:02:00":].price > 39).any()


def test_the_manuals_scenario_does_what_it_says():
    lines = [json.loads(line) for line in code_blocks("backtests.md", "json")[0].splitlines()]
    seen = []

    async def watch(trader, feed):
        book = feed.books["ES24MAR"]
        await asyncio.sleep(30)
        for _ in range(19):
            seen.append((book.phase, book.mid, sum(level.qty for level in book.bids())))
            await asyncio.sleep(60)

    span = {"start": "2024-01-08T09:59", "end": "2024-01-08T10:18"}
    backtest({"me": watch}, market="chicago", scenario=lines, traders=Traders(activity=0.2), **span)

    phases, mids, depths = zip(*seen, strict=True)
    assert 0.955 < mids[1] / mids[0] < 0.985
    assert depths[6] < min(depths[5], depths[7]) / 2
    assert (phases[11], phases[16], phases[17]) == (Phase.HALTED, Phase.REOPENING, Phase.CONTINUOUS)


def test_a_volatile_spell_raises_the_volatility_while_it_lasts():
    spell = {"at": "2008-04-14T10:10", "do": "news", "root": "TEL", "volatility": 10}
    moves = []

    async def insider(trader, feed, fair_value):
        while True:
            before = fair_value(JUNE)
            await asyncio.sleep(20)
            moves.append(abs(fair_value(JUNE) - before))

    traders, scenario = Traders(own=[insider]), [spell | {"seconds": 600}]
    run(idle, end="2008-04-14T10:31", traders=traders, scenario=scenario)
    assert sum(moves[30:60]) > 2 * max(sum(moves[:30]), sum(moves[61:91]))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([FALL], "scenario, line 1: the first line needs a time"),
        ([AT | FALL, {"at": "2008-04-14T10:01"} | FALL], "line 2: its time is earlier"),
        ([{"at": "2008-04-15T10:01"} | FALL], "line 1: its time is not between"),
        ([AT | FALL | {"root": "OIL"}], "line 1: 'OIL' is not one of the products: TEL"),
        ([AT | {"do": "panic"}], "line 1: do: there is no 'panic'"),
        ([AT | FALL, {"do": "reopen", "symbol": JUNE}], "line 2: TEL08JUN is not halted"),
        ("no such file", "no such file"),
    ],
)
def test_a_bad_line_is_named(lines, message):
    with pytest.raises(ValueError, match=message):
        run(idle, scenario=lines)


def test_recorded_orders_cannot_react_to_news(tmp_path):
    path = lobster(tmp_path, ["0 new 1 -3 100", "9 new 2 -5 102"])
    line = FALL | {"at": "2012-06-21T09:30:05", "root": SYMBOL[:-5]}
    with pytest.raises(ValueError, match="recorded orders cannot react"):
        backtest({"me": idle}, recorded=path, scenario=[line])
    halt = {"at": line["at"], "do": "halt", "symbol": SYMBOL}
    with pytest.raises(ValueError, match="cannot be halted"):
        backtest({"me": idle}, recorded=path, scenario=[halt])


async def test_live_traders_have_moved_before_news_or_a_reference_price_is_public():
    later = {"at": "2008-04-14T11:30"} | FALL
    halt = {"do": "halt", "symbol": "TEL08SEP"}
    with Sandbox(config=TEL, traders=True, scenario=[later, halt]) as sandbox:
        book_at = {}

        def look(update):
            if isinstance(update, News) or getattr(update, "reference", 0) == 50:
                book = feed.books[JUNE]
                book_at[type(update).__name__] = book.best_bid, book.best_ask

        async with sandbox.subscribe(on_update=look) as feed:
            book = feed.books[JUNE]
            run_cli("admin", sandbox.directory, "news", "TEL", "Up", "--move-percent", "10")
            await feed.wait_for(lambda: "News" in book_at)
            assert all(43 < level.price < 46 for level in book_at.pop("News"))

            sandbox.send({"do": "reference", "symbol": JUNE, "price": "50"})
            await feed.wait_for(lambda: book.mid and book.mid > 49)
            assert book_at["Limits"] == (None, None)

            sandbox.go_to("11:30")
            await feed.wait_for(lambda: feed.books["TEL08SEP"].phase is Phase.HALTED)
            assert book_at["News"][0].price < 49

        with pytest.raises(AdminError, match="'OIL' is not one of the products"):
            sandbox.send(FALL | {"root": "OIL"})


def test_without_simulated_traders_news_can_have_only_a_text(sandbox):
    sandbox.send({"do": "news", "root": "TEL", "text": "Hello"})
    with pytest.raises(AdminError, match="no simulated traders are running"):
        sandbox.send(FALL)


async def test_live_traders_finish_moving_for_news_that_meets_a_step_of_the_value():
    with Sandbox(config=TEL) as sandbox:
        async with AsyncExitStack() as stack:
            agents = LiveAgents(sandbox.directory, Traders(volatility=0), 1)
            await agents.start(stack)
            book = agents.feed.books[JUNE]
            price = float(book.mid)
            for minute in range(1, 9):
                # Steps of the value are now due, so a taker may act before the makers do.
                await asyncio.to_thread(sandbox.go_to, f"11:0{minute}")
                await agents.feed.sync()
                percent = 3 if minute % 2 else -3
                await agents.prepare_for(FALL | {"move_percent": percent})
                await agents.feed.sync()
                price *= 1 + percent / 100
                assert 0.99 * price < book.best_bid.price < book.best_ask.price < 1.01 * price
