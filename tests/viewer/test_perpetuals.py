"""Tests funding and liquidation on the WebSocket, in `bursa watch` and in `bursa trade`."""

import asyncio

from tests.support.constants import PASSWORD
from tests.support.perpetuals import PERP, PERPETUAL, crash, open_position, pay_funding
from tests.support.processes import run_bursa, start_bursa
from tests.support.waiting import TIMEOUT_S
from tests.viewer.test_watch import lines_until, on_a_terminal


async def test_the_websocket(bridge, open_venue):
    venue = await open_venue(PERPETUAL)
    await open_position(venue)
    await bridge.start(venue)
    client, market = await bridge.connect(), await bridge.connect()
    await client.log_in(portfolio=True)
    await market.request("Subscribe", symbols=[PERP])
    await market.until("FundingRate", rate="0.0001", next_funding="2008-04-14T09:00:00Z")
    await pay_funding(venue)
    await market.until("Funding", rate="0.0001", price="1000")
    await client.until("FundingPayment", amount="-1.00")
    held = await client.request("Query", topic="positions")
    assert (held["funding"], held["liquidation_price"]) == ("-1.00", "947.4737")
    await crash(venue)
    await client.until("Liquidation", equity="-416.00")
    await client.until("Filled", liquidity="liquidation", fee="34.00")
    await client.until("Filled", liquidity="bankruptcy", qty=6)
    await client.until("InsurancePayment", amount="535.00")
    await client.portfolio(profit="-1000.00", holdings=[])


async def test_the_shell(open_venue, monkeypatch):
    monkeypatch.setenv("BURSA_PASSWORD", PASSWORD)
    venue = await open_venue(PERPETUAL)
    await open_position(venue)

    async def trade(command):
        result = await asyncio.to_thread(
            run_bursa, "trade", venue.directory, "--user", "alice", command
        )
        return [" ".join(line.split()) for line in result.stdout.splitlines()]

    async with (
        asyncio.timeout(TIMEOUT_S),
        on_a_terminal("watch", "--feed", venue.feed, PERP) as (_, shown),
        start_bursa("watch", "--feed", venue.feed, PERP.lower()) as watch,
    ):
        await shown("Funding rate 0.0100%", "Next funding 12:00")
        await lines_until(watch, f"{PERP} funding_rate 0.0100% next 12:00")
        await pay_funding(venue)
        await lines_until(watch, f"2008-04-14T12:00:00 {PERP} funding 0.0100% at 1000.0")
    assert (await trade("positions"))[1].endswith(" -1.00 947.4737")
    assert await trade("liquidations") == ["No liquidations today."]
    await crash(venue)
    assert await trade("funding") == [
        "TIME ACCOUNT SYMBOL NET RATE PRICE AMOUNT",
        f"12:00:00 alices {PERP} 10 0.0001 1000 -1.00",
    ]
    assert await trade("liquidations") == [
        "13:00:01 Liquidation of alices: equity -416.00, maintenance margin 429.25",
        f"13:00:01 Position of alices reduced (liquidation): sell 4 {PERP} at 850, fee 34.00",
        f"13:00:01 Position of alices reduced (bankruptcy): sell 6 {PERP} at 850, fee 0.00",
        "13:00:01 The insurance fund paid 535.00 to alices",
    ]
