"""Tests market data and trading through the WebSocket interface."""

import asyncio
import json
import os
import shutil
import subprocess
from decimal import Decimal
from typing import get_args

import aiohttp
import pytest
from msgspec import structs

import bursa_protocol as protocol
from bursa_bridge.logins import HELD_REPORT_BYTES
from bursa_protocol.names import name_of
from bursa_web.websocket import frames, requests, snapshot, subscriptions, trading_session
from bursa_web.websocket.encoding import encode_message
from tests.support.constants import PASSWORD, SEP, TEL
from tests.support.processes import start_web
from tests.support.raw_client import buy
from tests.support.repository import ROOT
from tests.support.traffic import queue_in, trade
from tests.support.waiting import until

NOW = "2008-04-14T08:00:00Z"


def test_requests_have_the_protocols_names_and_every_one_of_its_fields():
    by_kind = {request.__struct_config__.tag: request for request in get_args(requests.WebRequest)}
    # Refusals and new labels exist for the FIX bridge, whose clients name each request.
    for kind in set(get_args(protocol.Request)) - {protocol.BridgeRefusal}:
        theirs = {name.removesuffix("_units") for name in kind.__struct_fields__} - {"id"}
        theirs -= set() if kind is protocol.NewOrder else {"label"}
        assert set(by_kind[name_of(kind)].__struct_fields__) - {"deadline"} == theirs | {"echo"}


def test_numbers_that_javascript_would_round_are_sent_as_strings():
    accepted = protocol.Accepted(
        10**18 + 1, 2**53, TEL, protocol.Side.BUY, 1, -1, "u", "a", 2**53 - 1
    )
    fields = json.loads(encode_message(accepted))
    assert (fields["id"], fields["ref"]) == ("9007199254740992", 2**53 - 1)
    assert (fields["time"], fields["price"]) == ("2001-09-09T01:46:40.000000001Z", "-0.0001")
    assert json.loads(encode_message(structs.replace(accepted, time=0)))["time"] is None


def queue_from(messages):
    orders = {}
    for each in messages:
        if each["kind"] == "Snapshot":
            orders = {}
        elif each["kind"] == "OrderAdded":
            orders[each["ref"]] = (each["side"], Decimal(each["price"]), each["qty"], each["ref"])
        elif each["kind"] == "OrderResized":
            orders[each["ref"]] = (*orders[each["ref"]][:2], each["qty"], each["ref"])
        elif each["kind"] == "OrderRemoved":
            del orders[each["ref"]]
    return sorted(orders.values(), key=lambda o: (o[0], -o[1] if o[0] == "buy" else o[1]))


async def test_a_client_that_subscribes_while_orders_flow_gets_the_right_book(venue, bridge):
    await bridge.start(venue, trading=False)
    client = await bridge.connect()
    assert (await client.next()).items() >= {
        "kind": "Status",
        "time": NOW,
        "feed": "live",
        "gateway": None,
    }.items()
    async with venue.connect() as alice:
        flow = asyncio.create_task(trade([alice], 2000, burst=10))
        await until(lambda: bridge.site.websockets.watcher.books[TEL].volume > 20)
        assert (await client.request("Subscribe", symbols=[TEL]))["symbols"] == [TEL]
        await flow
        await alice.buy(SEP, 1, "35")
        await alice.buy(TEL, 77, "35")
    await client.until("OrderAdded", qty=77)
    assert queue_from(client.received) == queue_in(await venue.view(f"book/{TEL}"))
    assert {each.get("symbol", TEL) for each in client.received} == {TEL}
    volume = client.all("DaySummary")[0]["volume"] + sum(
        each["qty"] for each in client.all("Trade")
    )
    assert volume == bridge.site.websockets.watcher.books[TEL].volume
    assert "not turned on" in (await client.log_in())["text"]


async def test_a_large_snapshot_is_encoded_once_for_all_who_ask(venue, bridge, monkeypatch):
    await bridge.start(venue)
    feed = bridge.site.websockets.subscriptions
    async with venue.connect() as alice:
        await asyncio.gather(*(alice.buy(TEL, 1, 39 - n % 3) for n in range(600)))
        await bridge.site.websockets.watcher.feed.sync()
        encoded, refresh = [], feed.refresh
        monkeypatch.setattr(
            snapshot, "encode_message", lambda each: encoded.append(each) or encode_message(each)
        )
        monkeypatch.setattr(feed, "refresh", lambda: None)
        clients = [await bridge.connect() for _ in range(5)]
        for client, symbols in zip(clients, [None, None, [TEL], [TEL], [SEP, TEL]], strict=True):
            await client.socket.send_json({"kind": "Subscribe", "symbols": symbols})
        await until(lambda: len(feed._starting) == 5)
        refresh()
        await alice.buy(TEL, 77, "39")
    for client in clients:
        await client.until("OrderAdded", qty=77)
        assert queue_from(client.received) == queue_in(await venue.view(f"book/{TEL}"))
    assert sum(isinstance(each, protocol.OrderAdded) for each in encoded) == 600


async def test_clients_start_again_when_the_site_cannot_keep_up(venue, bridge, monkeypatch):
    monkeypatch.setattr(subscriptions, "MAX_UNSENT_UPDATES", 10)
    await bridge.start(venue)
    client = await bridge.connect()
    await client.request("Subscribe", symbols=[TEL])
    async with venue.connect() as alice:
        await asyncio.gather(*(alice.buy(TEL, 1, "39") for _ in range(200)))
        await client.until("Snapshot")
        await alice.buy(TEL, 77, "38")
    await client.until("OrderAdded", qty=77)
    assert queue_from(client.received) == queue_in(await venue.view(f"book/{TEL}"))


async def test_the_snapshot_equals_the_exchanges_own_including_spreads(open_venue, bridge):
    venue = await open_venue(
        'market.standard_products = ["TEL", "USD"]\nproducts.USD.spreads = true'
    )
    near, far, spread = "USD08JUN", "USD08SEP", "USD08JUN-USD08SEP"
    await venue.send(*({"do": "reference", "symbol": s, "price": "2.3"} for s in (near, far)))
    await bridge.start(venue)
    client = await bridge.connect()
    async with venue.connect() as alice:
        await alice.buy(spread, 3, "-0.01")
        await alice.sell(spread, 1, "-0.01")
        await alice.buy(far, 5, "2.3")
        await trade([alice], 100)
        await alice.buy(TEL, 1, "35")
    await bridge.site.websockets.watcher.feed.sync()
    await client.request("Subscribe")
    await client.request("Subscribe", symbols=[])
    async with venue.subscribe() as feed:
        await feed.close()
        theirs = [encode_message(update) async for update in feed if hasattr(update, "symbol")]
    ours = [each for each in client.received if "symbol" in each]
    assert {"Volume", "Implied", "SpreadSummary", "SpreadOrderAdded"} < {e["kind"] for e in ours}
    assert sorted(ours, key=str) == sorted(map(json.loads, theirs), key=str)


async def test_depth_messages_replace_order_updates(venue, bridge, monkeypatch):
    await bridge.start(venue)
    client = await bridge.connect()
    assert (await client.request("Subscribe", depth=2))["symbols"] == [TEL, SEP]
    async with venue.connect() as alice:
        for qty, price in [(1, "39"), (2, "39.5"), (3, "39.5"), (4, "38")]:
            await alice.buy(TEL, qty, price)
        await alice.sell(TEL, 1, "39.5")
    await client.until("Depth", symbol=TEL, bids=[["39.5", 4, 2], ["39", 1, 1]], asks=[])
    assert client.all("Trade", "OrderAdded") == [
        {"kind": "Trade", "time": NOW, "symbol": TEL, "trade": 1, "qty": 1, "price": "39.5"}
        | {"aggressor": "sell", "resting_ref": 2}
    ]
    assert [each["symbol"] for each in client.all("Depth")].count(SEP) == 1
    monkeypatch.setattr(subscriptions, "MAX_ORDERS", 3)
    assert "ask for a depth" in (await client.request("Subscribe"))["text"]


async def test_a_new_snapshot_from_the_feed_is_passed_on(venue, bridge):
    await bridge.start(venue)
    client = await bridge.connect()
    await client.request("Subscribe", symbols=[TEL])
    async with venue.connect() as alice:
        await alice.buy(TEL, 5, "39")
        await client.until("OrderAdded")
        bridge.site.websockets.watcher.feed._handlers[0].sequencer.position = None
        await alice.buy(TEL, 6, "39")
    await client.until("Snapshot")
    await client.until("OrderAdded", qty=6)
    assert queue_from(client.received) == queue_in(await venue.view(f"book/{TEL}"))


async def test_every_request_and_its_answer(venue, bridge):
    await bridge.start(venue)
    client = await bridge.connect()
    assert (await client.order("buy", 1, "39"))["text"] == "log in first"
    assert (await client.log_in("ALICE", portfolio=True))["user"] == "alice"
    terms = {"tif": "gtd", "until": "2008-04-16", "display": 2, "label": "<b>ţ</b>"}
    order = await client.order("buy", 5, "39.8", **terms)
    assert order.items() >= (terms | {"kind": "Accepted", "price": "39.8", "side": "buy"}).items()
    about = {"symbol": TEL, "order": order["id"]}
    assert (await client.request("Amend", **about, price="39.9"))["price"] == "39.9"
    assert (await client.request("Suspend", **about))["kind"] == "Suspended"
    assert (await client.request("Resume", symbol=TEL, order=str(order["id"])))["kind"] == "Resumed"
    assert (await client.order("buy", 1, "90"))["reason"] == "price_limit"
    async with venue.connect("bob") as bob, venue.connect("carol") as carol:
        await bob.sell(TEL, 2, "39.9")
        await bob.sell(TEL, 1, "40.4")
        await carol.buy(TEL, 1, "40.4")
    assert (await client.until("Filled"))["fee"] == "0.00"
    portfolio = await client.portfolio(profit="100.00")
    held = {"account": "alices", "symbol": TEL, "net": 2, "mark": "40.4", "unsettled": "100.00"}
    assert portfolio["holdings"] == [held]
    assert [(each["order"], each["left"]) for each in portfolio["orders"]] == [(order["id"], 3)]
    for topic, kind in [
        ("orders", "OpenOrder"),
        ("positions", "Position"),
        ("balances", "Balance"),
    ]:
        assert (await client.request("Query", topic=topic))["kind"] == kind
        assert (await client.until("Done"))["count"] == 1
    assert (await client.request("Cancel", **about))["qty"] == 3
    await client.order("sell", 1, "41")
    assert (await client.request("CancelAll"))["count"] == 1
    assert [each["cause"] for each in client.all("Cancelled")] == ["request", "cancel_all"]
    assert (await client.request("Logout"))["kind"] == "LoggedOut"
    assert (await client.log_in("bob"))["user"] == "bob"


async def test_a_bad_request_gets_an_error_and_is_not_sent(venue, bridge):
    await bridge.start(venue)
    client = await bridge.connect()
    await client.log_in()
    order = {"kind": "NewOrder", "symbol": TEL, "side": "buy", "qty": 1, "price": "39"}
    for request, cause in [
        (order | {"price": 39.0}, "got `float` - at `$.price`"),
        (order | {"price": "39.00001"}, "more than 4 decimals"),
        (order | {"price": "NaN"}, "not a finite number"),
        (order | {"all_or_none": True}, "unknown field `all_or_none`"),
        (order | {"tif": "gtc"}, "'gtc' is none of day"),
        (order | {"qty": 2**64}, "can't serialize"),
        (order | {"qty": True}, "got `bool`"),
        (order | {"label": "x" * 65}, "longer than 64"),
        (order | {"symbol": "x" * 33}, "longer than 32"),
        ({"kind": "Cancel", "symbol": TEL, "order": 0}, "$.order"),
        ({"kind": "Subscribe", "symbols": ["TEL"]}, "'TEL' is not listed"),
        ({"kind": "Subscribe", "depth": 51}, "<= 50"),
        ({"kind": "Login", "guest": True}, "already logged in as alice"),
        ({"kind": "Withdraw"}, "Invalid value 'Withdraw'"),
    ]:
        assert cause in (await client.request(**request))["text"]
    for text in ("", "[]", "{", "[" * 4000, '{"kind": "Logout", "echo": "\\ud800"}'):
        await client.socket.send_str(text)
        await client.until("Error")
    assert await venue.view(f"book/{TEL}") == []
    assert (await client.request(**order))["kind"] == "Accepted"


@pytest.mark.parametrize(("data", "code"), [("x" * 4097, 1009), (b"{}", 1003)])
async def test_a_frame_that_is_too_long_or_binary_ends_the_connection(venue, bridge, data, code):
    await bridge.start(venue)
    socket = (await bridge.connect()).socket
    await (socket.send_str if isinstance(data, str) else socket.send_bytes)(data)
    while (frame := await socket.receive()).type is aiohttp.WSMsgType.TEXT:
        pass
    assert frame.data == code


async def test_a_request_of_exactly_the_greatest_length_is_taken(venue, bridge):
    await bridge.start(venue)
    client = await bridge.connect()
    await client.socket.send_str('{"kind": "Subscribe"}'.ljust(4096))
    await client.until("Snapshot")


async def test_requests_before_a_close_frame_are_executed(venue, bridge):
    await bridge.start(venue)
    client = await bridge.connect()
    await client.log_in()
    order = {"kind": "NewOrder", "symbol": TEL, "side": "buy", "qty": 1, "price": "39"}
    for _ in range(100):
        await client.socket.send_json(order)
    await bridge.disconnect(client)
    assert len(await venue.view(f"book/{TEL}")) == 100


async def test_a_bookmark_replays_each_missed_report_once_across_a_day(venue, bridge, monkeypatch):
    await bridge.start(venue)
    first = await bridge.connect()
    token = (await first.log_in())["token"]
    bookmark = (await first.order("buy", 3, "39.9", tif="open"))["bookmark"]
    await bridge.disconnect(first)
    async with venue.connect("bob") as bob:
        await bob.sell(TEL, 1, "39.9")
        await venue.go_to("2008-04-15T11:00")
        await bob.sell(TEL, 2, "39.9")
    second = await bridge.connect()
    await second.log_in(None, token=token, bookmark=bookmark)
    missed = second.reports()
    kinds = ["Filled", "Variation", "Statement", "SessionEnded", "Filled"]
    assert [each["kind"] for each in missed] == kinds
    for at, place in enumerate(each["bookmark"] for each in second.all("LoggedIn", *kinds)):
        other = await bridge.connect()
        await other.log_in(bookmark=place, observe=True)
        assert other.reports() == missed[at:]
    assert "only observes" in (await other.order("buy", 1, "39"))["text"]

    third = await bridge.connect()
    assert "session 20010101" in (await third.log_in(bookmark="20010101:1"))["text"]
    assert "not a bookmark" in (await third.log_in(bookmark="soon"))["text"]
    monkeypatch.setattr(trading_session, "MAX_BACKLOG", 2)
    assert "too many reports" in (await third.log_in(bookmark=bookmark))["text"]


async def in_an_outage(venue, bridge):
    """Returns a client that is logged in, and knows that the exchange has gone."""
    await bridge.start(venue)
    client = await bridge.connect()
    await client.log_in()
    await venue.crash()
    await client.until("Status", gateway="reconnecting")
    return client


async def test_an_outage_refuses_new_orders_and_keeps_the_login(venue, bridge, monkeypatch):
    monkeypatch.setattr(trading_session, "_RECONNECT_WAIT_S", 0.01)
    client = await in_an_outage(venue, bridge)
    assert (await client.order("buy", 1, "39"))["retry"]
    assert (await (await bridge.connect()).log_in("bob"))["retry"]
    await venue.start()
    await client.until("Status", gateway="connected")
    await client.order("buy", 2, "39")
    assert [each["left"] for each in await venue.view(f"book/{TEL}")] == [2]


async def test_only_the_start_of_an_outage_makes_a_request_wait(venue, bridge, monkeypatch):
    monkeypatch.setattr(trading_session, "_RECONNECT_WAIT_S", 0.01)
    client = await in_an_outage(venue, bridge)
    assert (await client.order("buy", 1, "39"))["retry"]
    monkeypatch.setattr(trading_session, "_RECONNECT_WAIT_S", 1000)
    for _ in range(18):
        assert (await client.order("buy", 1, "39"))["retry"]


async def test_pings_are_answered_while_a_request_waits_and_a_late_order_is_refused(
    venue, bridge, monkeypatch
):
    monkeypatch.setattr(trading_session, "_RECONNECT_WAIT_S", 1000)
    client = await in_an_outage(venue, bridge)
    await client.socket.send_json({"kind": "NewOrder", "symbol": TEL, "side": "buy", "qty": 1})
    client.socket._autoping = False
    await client.socket.ping(b"there?")
    while (frame := await client.socket.receive()).type is not aiohttp.WSMsgType.PONG:
        pass
    assert frame.data == b"there?"
    monkeypatch.setattr(trading_session, "MAX_DELAY_S", 0)
    await venue.start()
    assert "was not sent" in (await client.until("Error", retry=True))["text"]


async def test_no_synced_while_an_earlier_login_may_still_send(venue, bridge):
    await bridge.start(venue)
    first, second = await bridge.connect(), await bridge.connect()
    await first.log_in()
    (link,) = next(iter(bridge.site.websockets.logins.trading_sessions))._connections
    connect, may_connect = link._connect, asyncio.Event()

    async def connect_late(address):
        await may_connect.wait()
        return await connect(address)

    link._connect = connect_late
    await venue.crash()
    await venue.start()
    await second.request("Login", user="alice", password=PASSWORD)
    await second.request("CancelAll")
    may_connect.set()
    assert "replaced" in (await second.until("LoggedOut"))["text"]
    assert not second.all("Synced")


async def test_a_client_that_stops_reading_is_dropped_and_logged_out(venue, bridge):
    await bridge.start(venue, idle_timeout_s=0.5)
    client = await bridge.connect()
    await client.log_in()
    client.socket._conn.transport.pause_reading()
    (connection,) = bridge.site.websockets.connections
    # The kernel's buffers would take minutes to fill with real messages.
    while bridge.site.websockets.connections:
        if connection._frames.has_room:
            connection._frames.put(b" " * (1 << 20))
        await asyncio.sleep(0)
    await until(lambda: "alice" not in venue.server.gateway.live)
    client.socket._conn.transport.abort()


async def test_portfolios_count_against_the_memory_that_clients_may_hold(
    venue, bridge, monkeypatch
):
    monkeypatch.setattr("bursa_net.listener.MAX_HELD_BYTES", 50 * HELD_REPORT_BYTES)
    await bridge.start(venue)
    first, second, bob = [await bridge.connect() for _ in range(3)]
    await bob.log_in("bob", portfolio=True)
    for client in (first, second):
        await client.log_in(observe=True, portfolio=True)
    websockets = bridge.site.websockets
    sessions = [each._trading.session for each in websockets.connections]
    async with venue.connect() as alice:
        await asyncio.gather(*(alice.buy(TEL, 1, "39") for _ in range(300)))
    await until(lambda: len(websockets.connections) == 2)
    await until(lambda: sorted(len(each.portfolio.orders()) for each in sessions) == [0, 0, 300])
    assert (await bob.order("buy", 1, "39"))["kind"] == "Accepted"


async def test_a_large_portfolio_lists_its_latest_orders(venue, bridge, monkeypatch):
    monkeypatch.setattr(trading_session, "MAX_LISTED", 3)
    await bridge.start(venue)
    client = await bridge.connect()
    await client.log_in(portfolio=True)
    ids = [(await client.order("buy", 1, "39"))["id"] for _ in range(6)]
    portfolio = await client.portfolio(order_count=6)
    assert [each["order"] for each in portfolio["orders"]] == ids[3:]


async def test_requests_over_the_rate_limit_are_delayed(venue, bridge, monkeypatch):
    monkeypatch.setattr("bursa_web.websocket.connection.REQUESTS_PER_SECOND", 1)
    await bridge.start(venue)
    client = await bridge.connect()
    for _ in range(2):
        await client.socket.send_str("nonsense")
    await client.until("Error")
    for _ in range(3):
        await client.until("Status")
    assert len(client.all("Error")) == 1
    client.socket._conn.transport.abort()


async def test_a_login_ends_with_its_socket_or_when_a_second_login_replaces_it(open_venue, bridge):
    venue = await open_venue("users.alice.cancel_on_disconnect = true")
    await bridge.start(venue)
    first, second = await bridge.connect(), await bridge.connect()
    await first.log_in()
    await second.log_in()
    assert "replaced" in (await first.until("LoggedOut"))["text"]
    await second.order("buy", 1, "39")
    await first.request("Subscribe", symbols=[TEL])
    await first.until("OrderAdded")
    second.socket._conn.transport.abort()
    await first.until("OrderRemoved")


async def test_ids_beyond_javascripts_integers_still_name_orders(venue, bridge):
    raw = await venue.log_in()
    await raw.request(buy(2**60, price=390_000))
    await bridge.start(venue)
    client = await bridge.connect()
    await client.log_in()
    id = (await client.order("buy", 7, "39"))["id"]
    assert isinstance(id, str)
    assert (await client.request("Cancel", symbol=TEL, order=id))["qty"] == 7


async def test_a_pipeline_gets_every_answer_in_order(venue, bridge, monkeypatch):
    monkeypatch.setattr(trading_session, "MAX_UNANSWERED", 10)
    await bridge.start(venue)
    client = await bridge.connect()
    await client.log_in()
    order = {"kind": "NewOrder", "symbol": TEL, "side": "buy", "qty": 1, "price": "39"}
    for number in range(500):
        await client.socket.send_json(order | {"echo": f"n{number}"})
    await client.until(echo="n499")
    assert [each["echo"] for each in client.all("Accepted")] == [f"n{n}" for n in range(500)]


async def test_a_client_too_slow_for_the_feed_is_closed_without_a_gap(venue, bridge, monkeypatch):
    await bridge.start(venue)
    client, other = await bridge.connect(), await bridge.connect()
    await client.request("Subscribe", symbols=[TEL])
    await other.request("Subscribe", symbols=[TEL], depth=1)
    monkeypatch.setattr(frames, "MAX_BYTES", 3000)
    async with venue.connect() as alice:
        for _ in range(11):
            await alice.buy(TEL, 1, "39")
        await other.until("Depth", bids=[["39", 11, 11]])
        for _ in range(189):
            alice.buy(TEL, 1, "39")
    refs = []
    while (frame := await client.socket.receive()).type is aiohttp.WSMsgType.TEXT:
        refs += [each["ref"] for each in frame.json() if "ref" in each]
    assert (frame.data, frame.extra) == (1008, "too slow")
    assert refs == list(range(1, len(refs) + 1))
    assert 10 < len(refs) < 200
    await other.until("Depth", bids=[["39", 200, 200]])


def node():
    """Returns the command that runs Node.js with WebSocket support, or None if there is none."""
    command = [shutil.which("node") or "false", "--experimental-websocket"]
    return None if subprocess.run([*command, "-e", "WebSocket"]).returncode else command


async def test_the_javascript_example_trades(sandbox):
    if (command := node()) is None:
        pytest.skip("needs Node.js 20.10 or later")

    async def run(password):
        process = await asyncio.create_subprocess_exec(
            *(*command, ROOT / "examples/trader.js", f"ws{url[4:]}ws", "demo1", TEL),
            env=os.environ | {"BURSA_PASSWORD": password},
            stdout=subprocess.PIPE,
        )
        return (await process.communicate())[0].decode(), process.returncode

    async with (
        start_web(sandbox.directory, "--trading") as (_, url),
        sandbox.connect("demo2") as seller,
    ):
        await seller.sell(TEL, 3, "40.2")
        assert await run(sandbox.passwords["demo1"]) == (f"Bought 1 {TEL} at 40.2\n", 0)
        assert [each.net for each in await seller.positions()] == [-1]
        text, status = await run("wrong")
        assert (text[:13], status) == ("login refused", 1)


async def test_a_login_counts_against_the_memory_limit_before_it_is_complete(
    venue, bridge, monkeypatch
):
    async with venue.connect() as alice:
        await asyncio.gather(*(alice.buy(TEL, 1, "39") for _ in range(10)))
    client = await (await bridge.start(venue)).connect()
    (connection,) = bridge.site.websockets.connections
    held = []
    logins = bridge.site.websockets.logins
    monkeypatch.setattr(logins, "_add", lambda _: held.append(connection.http.handler_bytes()))
    await client.log_in(portfolio=True)
    assert held == [10 * HELD_REPORT_BYTES]
