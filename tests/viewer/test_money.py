"""Tests fine prices, the mark price and the account's figures on the WebSocket."""

from bursa_web import views
from bursa_web.ranking import rank
from tests.support.constants import TEL
from tests.support.fine_products import BIT, DOGE, SHIB
from tests.support.waiting import until


async def test_fine_products_are_added_while_the_site_runs(bridge, venue):
    await bridge.start(venue)
    client, watcher = await bridge.connect(), bridge.site.websockets.watcher
    await client.log_in(portfolio=True)
    await client.order("buy", 1, "39.8")
    await venue.add_fine_products()
    await venue.send({"do": "account", "name": "alices", "collateral": "5000"})
    await until(lambda: SHIB in watcher.books and watcher.books[BIT].mark)
    await next(iter(bridge.site.websockets.logins.trading_sessions)).sync()
    await client.request("Subscribe", symbols=[DOGE, SHIB])

    async with venue.connect("bob") as bob:
        await bob.sell(SHIB, 3, "0.00000021")
        await client.until("OrderAdded", symbol=SHIB, price="0.00000021")
        await client.request("NewOrder", symbol=SHIB, side="buy", qty=2, price="0.00000021")
        await client.until("Filled", price="0.00000021")
        await bob.buy(SHIB, 1, "0.00000025", stp="cancel_resting")
        await client.request("NewOrder", symbol=SHIB, side="sell", qty=1, price="0.00000025")
        await bob.sell(SHIB, 1, "0.00000029")
    holding = {"account": "alices", "symbol": SHIB, "net": 1, "mark": "0.00000025"}
    await client.portfolio(profit="0.08", holdings=[holding | {"unsettled": "0.08"}])
    position = await client.request("Query", topic="positions", symbol=SHIB)
    expected = {"kind": "Position", "average": "0.00000021", "realized": "0.04"}
    assert position.items() >= (expected | {"unrealized": "0.04", "fees": "0.00"}).items()
    balance = await client.request("Query", topic="balances")
    assert (balance["balance"], balance["equity"]) == ("5000.00", "5000.08")
    assert (await client.order("buy", 1, "39.7"))["price"] == "39.7"

    await venue.send({"do": "index", "root": "DOGE", "price": "0.200014999999"})
    mark = {"symbol": DOGE, "price": "0.20001", "index": "0.200014999999"}
    await client.until("MarkPrice", **mark)
    late = await bridge.connect()
    await late.request("Subscribe", symbols=[DOGE, SHIB])
    await late.until("MarkPrice", **mark)
    await late.until("DaySummary", symbol=SHIB, low="0.00000021", last="0.00000025")
    await late.until("OrderAdded", symbol=SHIB, price="0.00000029")

    shown = views.series(watcher, SHIB)
    assert [shown[key] for key in ("last", "change", "percent", "reference")] == [
        *("0.00000025", "+0.00000005", "+25.00%", "0.00000020")
    ]
    chart = bridge.site._stored.chart
    await until(lambda: [row[2:4] for row in chart(SHIB, 5)] == [["0.00000021", "0.00000025"]])
    assert views.series(watcher, BIT)["multiplier"] == "0.00001"


async def test_a_closed_position_is_listed_on_request(bridge, venue):
    await bridge.start(venue)
    client = await bridge.connect()
    await client.log_in()
    async with venue.connect("bob") as bob:
        await bob.sell(TEL, 1, "40.1")
        await bob.buy(TEL, 1, "40")
        await client.order("buy", 1, "40.1")
        await client.order("sell", 1, "40")
    assert (await client.request("Query", topic="positions"))["count"] == 0
    closed = await client.request("Query", topic="all_positions")
    assert (closed["net"], closed["realized"], closed["average"]) == (0, "-10.00", None)


async def test_a_trade_with_oneself_does_not_change_the_ranking(open_venue):
    venue = await open_venue('users.dave.accounts = ["alices", "bobs", "carols"]')
    async with (
        venue.connect("alice") as alice,
        venue.connect("bob") as bob,
        venue.connect("dave") as judge,
    ):
        await bob.sell(TEL, 10, "40")
        await alice.buy(TEL, 10, "40")
        await bob.sell(TEL, 1, "39.9")
        await judge.buy(TEL, 1, "39.9", account="carols")
        await alice.sell(TEL, 1, "45")
        await alice.buy(TEL, 1, "45")
        assert venue.server.exchange.engine.market.series[TEL].tape.last == 450_000
        assert [tuple(row.values()) for row in rank(await judge.balances())] == [
            *((1, "bobs", "100.00"), (2, "carols", "0.00"), (3, "alices", "-100.00"))
        ]
