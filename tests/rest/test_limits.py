"""The REST bridge's limits and failures, on the test's own event loop."""

import asyncio
import contextlib

import pytest

from bursa_bridge.database import StoreError
from bursa_bridge.logins import HELD_REPORT_BYTES, ExchangeLogins, GatewayLocator
from bursa_net.listener import listening_socket
from bursa_protocol import Address
from bursa_rest.account import ApiKey
from bursa_rest.history import RestHistory
from bursa_rest.market import RestMarket
from bursa_rest.server import RestServer
from bursa_rest.store import RestStore
from tests.rest.client import Refused, RestClient
from tests.support.constants import PASSWORD
from tests.support.perpetuals import PERP, PERPETUAL, index
from tests.support.waiting import TIMEOUT_S, until


class InProcessBridge:
    def __init__(self, venue, store, history):
        keys = {user: ApiKey("secret", user, PASSWORD) for user in ("alice", "bob")}
        self.keys, self.store = keys, store
        self.venue, self.market = venue, RestMarket(lambda: venue.feed, history)
        self.server = RestServer(self.market, store, ExchangeLogins(venue.locator()), lambda: keys)
        self.sock = listening_socket(Address("127.0.0.1", 0))
        self._address = str(Address(*self.sock.getsockname()))

    async def ask(self, user, request, **params):
        api, symbol = RestClient(self._address, user, "secret"), self.market.by_symbol[PERP].name
        return await asyncio.to_thread(api, request, symbol=symbol, **params)


@pytest.fixture
async def bridge(open_venue, tmp_path, monkeypatch):
    for module in ("account", "unanswered"):
        monkeypatch.setattr(f"bursa_rest.{module}.ANSWER_S", TIMEOUT_S)
    venue = await open_venue(PERPETUAL)
    await venue.send(index("1000"))
    with (
        contextlib.closing(RestStore(tmp_path / "accounts")) as store,
        contextlib.closing(RestHistory(tmp_path / "history")) as history,
    ):
        made = InProcessBridge(venue, store, history)
        jobs = (made.market.run(), made.server.run(made.sock, lambda: None))
        tasks = [asyncio.create_task(job) for job in jobs]
        made.serving = tasks[1]
        await until(lambda: made.market.by_symbol)
        yield made
        for task in tasks:
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError, StoreError):
                await task


async def test_above_the_memory_limit_the_smaller_backlog_is_read_again_later(bridge, monkeypatch):
    monkeypatch.setattr("bursa_net.listener.MAX_HELD_BYTES", 20 * HELD_REPORT_BYTES)
    fills, accounts = {"bob": 60, "alice": 30}, bridge.server._accounts
    # Bob's order fills first, so he has the most reports at every moment.
    for user, qty in fills.items():
        await bridge.ask(user, "POST v1/order", side="BUY", type="LIMIT", quantity=qty, price=999)
        accounts[user]._takes_reports.clear()
    async with bridge.venue.connect("carol") as carol:
        await asyncio.gather(*(carol.sell(PERP, 1, "999") for _ in range(90)))
    await until(lambda: not accounts["alice"].is_ready and not accounts["alice"].unqueued_bytes())
    assert accounts["bob"].is_ready
    accounts["bob"]._takes_reports.set()
    await accounts["bob"].session.sync()
    for user, qty in fills.items():
        assert len(await bridge.ask(user, "GET v1/userTrades")) == qty
        assert (await bridge.ask(user, "GET v1/allOrders"))[0]["executedQty"] == str(qty)


async def test_a_login_that_cannot_be_sent_fails_only_its_own_user(bridge):
    bridge.keys["carol"] = ApiKey("secret", "carol", "pässword")
    bridge.store.user("bob").bookmark = "20250106:1;20250106:1"
    for user, cause in [("carol", "printable ASCII"), ("bob", "not a bookmark of 1 partition")]:
        with pytest.raises(Refused, match=cause):
            await bridge.ask(user, "GET v1/openOrders")
    # A tick raises any error that must stop the bridge.
    bridge.server._tick()
    assert await bridge.ask("alice", "GET v1/openOrders") == []


async def test_a_gateway_that_speaks_another_protocol_does_not_stop_the_bridge(bridge):
    async def answer(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            writer.write(bytes(8))
            await reader.read()
        has_answered.set()

    logins, has_answered = bridge.server._logins, asyncio.Event()
    async with await asyncio.start_server(answer, "127.0.0.1", 0) as other:
        logins._gateway = GatewayLocator(lambda: str(Address(*other.sockets[0].getsockname())))
        with pytest.raises(Refused, match="does not speak Bursa"):
            await bridge.ask("alice", "GET v1/openOrders")
        await asyncio.wait_for(has_answered.wait(), TIMEOUT_S)
    bridge.server._tick()
    logins._gateway = bridge.venue.locator()
    assert await bridge.ask("alice", "GET v1/openOrders") == []


async def test_a_store_that_cannot_be_written_stops_the_bridge_and_is_named(bridge):
    bridge.store.db.execute("PRAGMA query_only = ON")
    bridge.store.user("alice")
    with pytest.raises(StoreError, match="accounts: attempt to write a readonly"):
        await asyncio.wait_for(bridge.serving, TIMEOUT_S)
