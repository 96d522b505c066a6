"""Tests what an operator of perpetual futures sees, and the stream of index prices."""

import asyncio
import logging
import subprocess
import urllib.request
from decimal import Decimal
from fractions import Fraction

import pytest

from bursa_cli.admin.index_sender import OutlierFilter
from tests.operator.admin import Operator
from tests.operator.test_money import columns
from tests.support.cli import run_cli
from tests.support.perpetuals import PERP, PERPETUAL, crash, index, open_position, pay_funding
from tests.support.processes import start_bursa


@pytest.fixture
async def venue(open_venue):
    return await open_venue(PERPETUAL)


async def admin(venue, *arguments):
    return await asyncio.to_thread(Operator(venue), *arguments)


async def export(venue, what, names):
    return columns((await asyncio.to_thread(run_cli, "export", venue.directory, what)).out, names)


async def metrics(venue):
    url = f"http://{venue.server.endpoints['admin']}/metrics"
    with await asyncio.to_thread(urllib.request.urlopen, url) as answer:
        return set(answer.read().decode().splitlines())


async def attention(venue):
    items = (await venue.view("status"))["attention"]
    return [f"{item['kind']} {item['subject']}: {' '.join(item['fix'])}" for item in items]


async def test_views_metrics_and_exports(venue):
    assert await attention(venue) == [f"reference {PERP}: index X PRICE"]
    await open_position(venue)
    assert (await admin(venue, "series")).split()[-2:] == ["0.0001", "2008-04-14T12:00:00"]
    # Payments are on record even if no user gets their reports.
    await venue.send({"do": "user", "name": "alice", "accounts": ["carols"]})
    await pay_funding(venue)
    rows = [line.split()[-2:] for line in (await admin(venue, "positions")).splitlines()]
    assert rows[1:] == [["-1.00", "947.4737"], ["1.00", "-"]]
    assert (await venue.view("accounts"))[0]["maintenance"] == "500.00"
    await crash(venue)
    status = await admin(venue, "status")
    assert "Insurance fund: -501.00 lei." in status
    assert "liquidations 1, bankruptcies 1, paid by the fund 535.00 lei." in status
    assert await metrics(venue) >= {
        *("bursa_liquidations_total 1.0", "bursa_bankruptcies_total 1.0"),
        *("bursa_insurance_paid_total 535.0", "bursa_accounts_in_liquidation 0.0"),
    }
    assert await export(venue, "funding", "account net price rate amount") == [
        *("alices 10 1000 0.0001 -1.00", "bobs -10 1000 0.0001 1.00")
    ]
    rows = await export(venue, "liquidations", "event account equity side qty fee amount")
    assert [" ".join(row.split()) for row in rows] == [
        "started alices -416.00",
        "liquidation alices sell 4 34.00",
        "deleveraging bobs buy 6 0.00",
        "bankruptcy alices sell 6 0.00",
        "insurance alices 535.00",
    ]
    assert await export(venue, "candles", "volume trades") == ["14 2"]


async def test_an_interval_without_a_sample(venue):
    await venue.send(index("1000"))
    await venue.go_to("2008-04-15T11:00")
    assert await attention(venue) == [f"funding {PERP}: index X PRICE"]
    await venue.send(index("1000"))
    assert await attention(venue) == []
    assert f"{PERP} paid no funding last time" in await admin(venue, "status")
    assert "bursa_funding_missed 1.0" in await metrics(venue)
    await venue.go_to("12:00")
    assert (await venue.view("status"))["missed_funding"] == []


async def test_an_index_that_stops(venue, caplog):
    caplog.set_level(logging.INFO, "bursa.admin")
    await venue.send(index("1000"))
    assert await attention(venue) == []
    # Nothing is missed while the market's clock stands still.
    venue.elapse(30)
    assert await attention(venue) == []
    await venue.go_to("11:01")
    assert await attention(venue) == ["index X: index X PRICE"]
    assert 'bursa_attention{kind="index"} 1.0' in await metrics(venue)
    await venue.send(index("1000"))
    assert await attention(venue) == []
    assert [each.message for each in caplog.records if getattr(each, "root", "") == "X"] == [
        *("the index price has stopped", "the index price has resumed")
    ]


@pytest.mark.parametrize(
    ("prices", "applied"),
    [
        ("101 100.5", "101 100.5"),
        ("10 100.5 10 100", "- 100.5 - 100"),
        ("90 90.5 90", "- 90.5 90"),
        ("90 110 100", "- - 100"),
        # A steady fall is followed one price late, and a bad tick in it is never applied.
        ("90 80 70 70", "- 90 80 70"),
        ("95 9.5 95", "- 95 95"),
        ("9.5 95 95", "- 95 95"),
    ],
)
def test_a_far_price_needs_a_second_one(prices, applied):
    outliers = OutlierFilter(Decimal(100), Fraction(1, 100))
    assert [str(outliers.take(Decimal(each)) or "-") for each in prices.split()] == applied.split()


async def test_a_stream_skips_bad_lines_and_bad_ticks(venue):
    await open_position(venue)
    lines = [
        *("root,price", "X 100", "x,1000.5", "", '"XPERP";"1001"', "X 1,002.5", "Y 5", "X nan"),
        *("1002.3000000000001", '{"root": "X", "price": 1003}', "X 0", "1,004", "X 2000"),
    ]
    arguments = ("admin", venue.directory, "stream-index", "--root", "X")
    stdin = "\r\n".join(lines).encode("utf-8-sig")
    result = await asyncio.to_thread(run_cli, *arguments, stdin=stdin)
    assert (result.code, result.out) == (1, "Index prices applied: 4. Held back: 2.\n")
    skipped = [line.split()[2] for line in result.err.splitlines() if "is skipped" in line]
    assert skipped == ["6", "7", "8", "11", "12"]
    assert "line 2: X 100 is held back: it is far from 1000" in result.err
    assert "X 2000 was not applied" in result.err
    applied = [row for row in await export(venue, "actions", "action details") if "index" in row]
    assert [row.split('"')[-2] for row in applied] == ["1000", "1000.5", "1001", "1002.3", "1003"]


async def test_a_price_that_the_server_refuses_costs_only_its_line(open_venue):
    venue = await open_venue(PERPETUAL.replace("decimals = 1", "decimals = 8"))
    arguments = ("admin", venue.directory, "stream-index", "--max-move", "1e8")
    result = await asyncio.to_thread(run_cli, *arguments, stdin=b"X 2000\nX 2e6\nX 2001\n")
    assert "line 2 is skipped: price must be at most" in result.failure
    assert result.out == "Index prices applied: 2. Held back: 0.\n"


async def test_a_stream_survives_a_restart_of_the_server(venue):
    command = ("admin", venue.directory, "stream-index")
    async with start_bursa(*command, stdin=subprocess.PIPE) as stream, venue.subscribe() as feed:
        stream.stdin.write(b"X 1000\n")
        await feed.wait_for(lambda: feed.books[PERP].index == 1000)
        await venue.stop()
        stream.stdin.write(b"X 1001\nX 1002\n")
        assert b"will be sent when it is back" in await stream.stderr.readline()
        await venue.start()
        assert b"takes prices again" in await stream.stderr.readline()
        assert (await venue.view("series"))[0]["index"] == "1002"
        stream.stdin.close()
        assert await stream.wait() == 0
