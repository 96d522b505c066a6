"""A QuickFIX initiator with its dictionary must accept everything that the bridge can send."""

import ast
import asyncio
import sys
import traceback
from contextlib import asynccontextmanager
from pathlib import Path

import quickfix

from bursa_fix import order_relay
from bursa_fix.session.fix_session import FixSession
from bursa_fix.wire.dictionary import ADMINISTRATIVE, BODIES, MsgType
from bursa_server.sandbox import faults
from tests.fix.client import (
    DICTIONARY,
    RawFixClient,
    ReceivedMessage,
    cancel,
    encode,
    order,
    replace,
    request,
)
from tests.fix.test_market_data import wait_until_published
from tests.fix.test_money import positions
from tests.support import perpetuals
from tests.support.constants import PASSWORD, TEL
from tests.support.waiting import TIMEOUT_S, until

NEAR, FAR = "USD08JUN", "USD08SEP"
SPREAD = f"{NEAR}-{FAR}"
SETTINGS = """
[DEFAULT]
ReconnectInterval=1
[SESSION]
ConnectionType=initiator
BeginString=FIX.4.4
SenderCompID={user}
TargetCompID=BURSA
SocketConnectHost=127.0.0.1
SocketConnectPort={port}
HeartBtInt=30
StartTime=00:00:00
EndTime=00:00:00
NonStopSession=Y
SendNextExpectedMsgSeqNum=Y
UseDataDictionary=Y
DataDictionary={dictionary}
"""
# Each call of one of these methods in the bridge's source makes a kind of report of its own.
WRITERS = {
    "execution_report",
    "forced_fill_report",
    "report_without_order",
    "_report_change",
    "mass_cancel_report",
}


class QuickFixClient(quickfix.Application):
    """QuickFIX passes a message to these methods only if it has found it valid."""

    expect, send_and_expect = RawFixClient.expect, RawFixClient.send_and_expect

    def __init__(self, user, accepted):
        super().__init__()
        self.user, self.accepted = user, accepted
        self.id = quickfix.SessionID("FIX.4.4", user, "BURSA")
        self.loop, self.queue = asyncio.get_running_loop(), asyncio.Queue()
        self.dictionary = quickfix.DataDictionary(str(DICTIONARY))

    def toAdmin(self, message, session):
        if message.getHeader().getField(35) == "A":
            message.setField(554, PASSWORD)
        elif message.getHeader().getField(35) == "3":
            # The test expects no such thing, so it fails and shows QuickFIX's complaint.
            self.loop.call_soon_threadsafe(self.queue.put_nowait, message.toString())

    def fromApp(self, message, session):
        self.accepted.add(message.getHeader().getField(35))
        self.loop.call_soon_threadsafe(self.queue.put_nowait, message.toString())

    fromAdmin = fromApp

    def ignore(self, *arguments):
        pass

    onCreate = onLogon = onLogout = toApp = ignore

    @property
    def session(self):
        return quickfix.Session.lookupSession(self.id)

    def send(self, text):
        message = quickfix.Message(encode(text, 1, self.user).decode(), self.dictionary, False)
        quickfix.Session.sendToTarget(message, self.id)

    async def receive(self):
        return ReceivedMessage((await asyncio.wait_for(self.queue.get(), TIMEOUT_S)).encode())


@asynccontextmanager
async def logged_on(bridge, user, accepted):
    path = bridge.folder / "client.cfg"
    path.write_text(SETTINGS.format(user=user, port=bridge.address.port, dictionary=DICTIONARY))
    client, store = QuickFixClient(user, accepted), quickfix.MemoryStoreFactory()
    initiator = quickfix.SocketInitiator(
        client, store, settings := quickfix.SessionSettings(str(path))
    )
    initiator.start()
    try:
        await client.expect("A 789=2")
        await until(client.session.isLoggedOn)
        yield client
        bridge.connection(user).log_out("the test is over")
        await client.expect("5")
    finally:
        await asyncio.to_thread(initiator.stop, True)
        del initiator, settings


async def use_the_session_layer(bridge, client):
    await client.send_and_expect("1 112=a", "0 112=a")
    await client.send_and_expect("H 11=a", "3 373=1")
    await client.send_and_expect("R 131=q", "j 380=3")
    bridge.connection(client.user).session.skip_numbers(2)
    await client.send_and_expect(f"H 11=a 55={TEL} 54=1", "4 123=Y", "8 150=I 39=8")
    client.session.setNextSenderMsgSeqNum(client.session.getExpectedSenderNum() + 2)
    await client.send_and_expect("0", "2")
    await until(lambda: bridge.connection(client.user).session.state.name == "ACTIVE")
    bridge.elapse(30)
    await client.expect("1")


async def use_orders(bridge, client, bob):
    venue, ask = bridge.venue, client.send_and_expect
    await ask("AF 584=s 585=7", "8 911=0")
    await ask(order("a", "111=2 18=6 59=6 432=20080418 9000=x"), "8 150=0")
    await ask(order("a"), "8 150=8 39=0")
    await ask(order("a").replace("D ", "D 97=Y "), "8 150=I")
    await ask(f"H 11=a 55={TEL} 54=1", "8 150=I")
    await ask("AF 584=s 585=7", "8 911=1")
    await ask(cancel("b", "a"), "8 150=4")
    await ask(cancel("c", "b"), "9")
    await ask(order("d", "110=1"), "8 103=11")
    await ask(order("d", qty=999), "8 103=13")
    await ask(order("e"), "8 150=0")
    await ask(replace("f", "e", "18=S"), "8 150=9")
    await ask(replace("g", "f"), "8 150=5")
    await ask(replace("h", "g", qty=4), "8 150=5")
    bob.sell(TEL, 2, "39.8")
    await client.expect("8 150=F")
    await ask(replace("i", "h", qty=2), "8 150=5 39=2")
    await venue.send({"do": "bust", "trade": 1})
    await client.expect("8 150=H")

    await ask(order("j", "40=3 99=40.5", price=None), "8 636=N")
    bob.sell(TEL, 3, "40.5")
    bob.buy(TEL, 1, "40.5")
    await client.expect("8 150=D 378=8", "8 150=F", "8 150=D 378=3")
    await bob.sell(SPREAD, 5, "0.02")
    fill = await ask(order("k", price="0.02", symbol=SPREAD), "8 150=0", "8 442=3")
    await venue.send({"do": "bust", "trade": int(fill[527])})
    await client.expect("8 150=H 442=3")

    await ask("q 11=m 530=1 55=NONE 60=NOW", "r 531=0 532=1")
    await ask("q 11=m 530=2 60=NOW", "r 531=0 532=0")
    faults.inject(
        {"do": "reject", "user": client.user}, venue.server.gateway, venue.server.publisher
    )
    await ask("q 11=m 530=7 60=NOW", "r 531=0 532=0")
    await ask("q 11=m 530=7 60=NOW", "8 150=4", "r 531=7 533=1")
    await ask("q 11=m 530=7 60=NOW", "r 531=7 533=0")


async def use_market_data(bridge, client, bob):
    ask = client.send_and_expect
    await ask("x 320=r 559=4", "y")
    await ask(request(symbols=["NONE"]), "Y")
    await bob.buy(SPREAD, 1, "0")
    await bob.buy(FAR, 1, "2.29")
    await wait_until_published(bridge)
    await ask(request(kind=0, types="012345678ABC"), "W")
    await ask(request(symbols=[NEAR]), "W 58=implied: 1")
    bob.buy(NEAR, 1, "2.29")
    await client.expect("X 58=implied: 1")
    client.send(request(kind=2))
    await ask("g 335=t 336=NONE 263=0", "h 340=6")
    await ask("g 335=t 336=TEL 263=0", "h 340=2")
    await ask(f"e 324=s 55={TEL} 263=0", "f 326=17")


async def recover_with_next_expected_numbers(bridge, client):
    """Each side lacks one message of the other when the connection breaks."""
    connection = bridge.connection(client.user)
    connection.write = lambda data: None
    client.send(order("lost"))
    await until(lambda: "lost" in connection.relay._blotter.by_cl_ord_id)
    await until(lambda: not connection.relay._blotter.in_flight and not connection.session.output)
    connection.set_reading(False)
    client.send(order("unread"))
    connection.abort()
    await client.expect("A", "8 11=lost 43=Y")
    while (message := await client.receive())[35] == "4":
        pass
    message.check("8 11=unread 150=0")
    await bridge.venue.go_to("17:00")
    await client.expect("8 150=C", "8 150=C")


async def use_money(bridge, client):
    ask = client.send_and_expect
    await ask(positions(), "AO", "AP")
    await ask(positions(more="724=1"), "AO 729=2")
    await ask("BB", "BA")
    await ask("BB 1=bobs", "BG")
    await perpetuals.pay_funding(bridge.venue)
    await client.expect("AP 707=PREM")
    await perpetuals.crash(bridge.venue)
    await client.expect("B", "8 58=liquidation", "8 58=bankruptcy", "AP 707=CRES")


def unreached_writers(reached):
    for path in Path(order_relay.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in WRITERS:
                lines = range(node.lineno, node.end_lineno + 1)
                if reached.isdisjoint((str(path), line) for line in lines):
                    yield f"{path.name}:{node.lineno}"


async def test_quickfix_accepts_every_kind_of_message(open_bridge, monkeypatch):
    accepted, reached, send = set(), set(), FixSession.send

    def send_and_note_callers(session, *message):
        frames = traceback.walk_stack(sys._getframe())
        reached.update((frame.f_code.co_filename, line) for frame, line in frames)
        send(session, *message)

    monkeypatch.setattr(FixSession, "send", send_and_note_callers)
    bridge = await open_bridge(
        'market.standard_products = ["TEL", "USD"]\nproducts.USD.spreads = true'
    )
    await bridge.venue.send(
        *({"do": "reference", "symbol": s, "price": "2.3"} for s in (NEAR, FAR))
    )
    async with logged_on(bridge, "carol", accepted) as client, bridge.venue.connect("bob") as bob:
        await use_the_session_layer(bridge, client)
        await use_orders(bridge, client, bob)
        await use_market_data(bridge, client, bob)
        await recover_with_next_expected_numbers(bridge, client)

    bridge = await open_bridge(perpetuals.PERPETUAL)
    await perpetuals.open_position(bridge.venue)
    async with logged_on(bridge, "alice", accepted) as client:
        await use_money(bridge, client)

    assert accepted == set(MsgType) - (BODIES.keys() - ADMINISTRATIVE)
    assert list(unreached_writers(reached)) == []
