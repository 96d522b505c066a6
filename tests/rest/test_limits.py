"""The REST bridge's part in the limits that all bridges share, on the test's own event loop."""

import asyncio
import contextlib

import pytest

from bursa_bridge.logins import HELD_REPORT_BYTES, ExchangeLogins
from bursa_net.listener import listening_socket
from bursa_protocol import Address
from bursa_rest.account import ApiKey
from bursa_rest.history import RestHistory
from bursa_rest.market import RestMarket
from bursa_rest.server import RestServer
from bursa_rest.store import RestStore
from tests.rest.client import RestClient
from tests.support.constants import PASSWORD
from tests.support.perpetuals import PERP, PERPETUAL, index
from tests.support.waiting import TIMEOUT_S, until


class InProcessBridge:
    def __init__(self, venue, store, history):
        keys = {user: ApiKey("secret", user, PASSWORD) for user in ("alice", "bob")}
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
        await until(lambda: made.market.by_symbol)
        yield made
        for task in tasks:
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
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
