"""`python -m tests.fix.kills [COUNT]`: QuickFIX trades while the bridge is killed repeatedly.

QuickFIX checks every message against its dictionary. After every third kill the exchange is killed
too, under load. With --takeover a standby takes its place, and otherwise it is restarted. At the
end, the client must have received exactly one report for each thing that the exchange did, in
order.
"""

import argparse
import asyncio
import random
import tempfile
import threading
from collections import Counter
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path

import quickfix

from bursa_client import connect
from bursa_loadtest.bench.fix import run_bridge
from bursa_loadtest.replicated.nats import NatsCluster, free_port
from bursa_loadtest.replicated.processes import server_processes, wait_for_state
from bursa_protocol import Accepted, Amended, Cancelled, Filled, Rejected
from bursa_sim.child_process import BURSA
from tests.fix.client import DICTIONARY, stamp

SYMBOL = "TEL08JUN"
_WINDOW = 300
_PATIENCE_S = 90
_EXEC_TYPES = {Accepted: "0", Amended: "5", Cancelled: "4", Filled: "F", Rejected: "8"}
_SETTINGS = """
[SESSION]
ConnectionType=initiator
BeginString=FIX.4.4
SenderCompID=demo1
TargetCompID=BURSA
SocketConnectHost=127.0.0.1
SocketConnectPort={port}
HeartBtInt=30
StartTime=00:00:00
EndTime=00:00:00
NonStopSession=Y
FileStorePath={folder}
UseDataDictionary=Y
DataDictionary={dictionary}
"""


class QuickFixTrader(quickfix.Application):
    """`errors` has every reject in either direction, and every Logout that gives a reason."""

    def __init__(self, password):
        super().__init__()
        self.password = password
        self.requested, self.received, self.errors = [], [], []
        self.answered = self.repeats = self.resent = 0

    def onCreate(self, session):
        self.session = quickfix.SessionID("FIX.4.4", "demo1", "BURSA")

    def toAdmin(self, message, session):
        if message.getHeader().getField(35) == "A":
            message.setField(554, self.password)
        self.fromAdmin(message, session)

    def fromAdmin(self, message, session):
        kind = message.getHeader().getField(35)
        if kind == "3" or (kind == "5" and message.isSetField(58)):
            self.errors.append(message.toString())

    def toApp(self, message, session):
        self.resent += message.getHeader().isSetField(43)

    def fromApp(self, message, session):
        fields = dict(each.split("=", 1) for each in message.toString().split("\x01")[:-1])
        if fields["35"] != "8" or fields["150"] == "8":
            self.errors.append(message.toString())
        self.received.append(fields)
        self.repeats += "43" in fields
        self.answered += fields.get("150") != "F"

    def onLogon(self, session):
        pass

    onLogout = onLogon

    def send_request(self, kind, side, qty, price, original=None):
        name, message = str(len(self.requested)), quickfix.Message()
        message.getHeader().setField(35, kind)
        fields = {11: name, 41: original, 55: SYMBOL, 54: side, 60: stamp(), 38: qty}
        for tag, value in (fields | ({40: 2, 44: price} if price else {})).items():
            if value is not None:
                message.setField(tag, str(value))
        self.requested.append(name)
        quickfix.Session.sendToTarget(message, self.session)
        return name

    def trade(self, stopping):
        """Sends orders even while the bridge is down. It changes only orders that cannot fill."""
        rng = random.Random(1)
        while not stopping.wait(0.002):
            if len(self.requested) - self.answered < _WINDOW:
                for side in "12":
                    self.send_request("D", side, rng.randint(1, 9), f"39.{rng.randint(4, 7)}")
                replaced = self.send_request(
                    "G", "1", 3, "36.1", self.send_request("D", "1", 2, "36")
                )
                self.send_request("F", "1", 3, None, replaced)


async def until(condition, trader):
    try:
        async with asyncio.timeout(_PATIENCE_S):
            while not condition():
                assert not trader.errors, trader.errors[0].replace("\x01", "|")
                await asyncio.sleep(0.002)
    except TimeoutError:
        raise AssertionError(f"stuck at {trader.answered} of {len(trader.requested)}") from None


async def run_kills(kills, takeover, folder, stack):
    config = stack.enter_context(NatsCluster()).config(lease_ms=2000) if takeover else ""
    servers, passwords = stack.enter_context(server_processes(folder, config, count=1 + takeover))
    for server in servers:
        server.start()
    await (await wait_for_state("ok", servers)).send(
        {"do": "reference", "symbol": SYMBOL, "price": "40"}
    )
    gateway, port = ",".join(server.gateway for server in servers), free_port()
    command = [*BURSA, "fix", "--gateway", gateway, "--store", folder / "fix", "--with-parent"]
    command += ["--feed", ",".join(s.feed for s in servers), "--listen", f"127.0.0.1:{port}"]

    text = _SETTINGS.format(port=port, folder=folder / "client", dictionary=DICTIONARY)
    (folder / "client.cfg").write_text(f"[DEFAULT]\nReconnectInterval=1\n{text}")
    settings, trader = (
        quickfix.SessionSettings(str(folder / "client.cfg")),
        QuickFixTrader(passwords["demo1"]),
    )
    initiator = quickfix.SocketInitiator(
        trader, store := quickfix.FileStoreFactory(settings), settings
    )
    stack.callback(lambda: (initiator.stop(True), store))
    stack.callback((stopping := threading.Event()).set)
    trading = threading.Thread(target=trader.trade, args=(stopping,))
    rng = random.Random(kills)

    async def wait_for_progress():
        enough = trader.answered + rng.randint(_WINDOW + 50, 5 * _WINDOW)
        await until(lambda: trader.answered >= enough, trader)

    async with connect(gateway, "demo2", passwords["demo2"]) as other:
        for number in range(kills + 1):
            with run_bridge(command):
                if not number:
                    initiator.start()
                    trading.start()
                await wait_for_progress()
                if number % 3 == 1:
                    leader = await wait_for_state("ok", servers)
                    if takeover:
                        await wait_for_state("following", servers)
                    leader.kill()
                    leader.start()
                    await wait_for_progress()
                if number == kills:
                    stopping.set()
                    trading.join()
                    await until(lambda: trader.answered >= len(trader.requested), trader)
                    result = await compare(trader, gateway, passwords["demo1"])
            # These fills are made while the bridge is dead.
            other.buy(SYMBOL, 20, "39.7", tif="ioc")
            await other.sell(SYMBOL, 20, "39.4", tif="ioc")
    return result


async def compare(trader, gateway, password):
    async with connect(gateway, "demo1", password, observe=True, sequence=1) as observer:
        done = [each for each in observer.reports().take() if type(each) in _EXEC_TYPES]
    await until(lambda: len(trader.received) >= len(done), trader)
    assert not trader.errors, trader.errors[0].replace("\x01", "|")
    assert [each["150"] for each in trader.received] == [_EXEC_TYPES[type(each)] for each in done]
    assert [each["11"] for each in trader.received if each["150"] != "F"] == trader.requested
    assert Counter(each["17"] for each in trader.received).most_common(1)[0][1] == 1
    fills = [each for each in done if isinstance(each, Filled)]
    assert [(f.label, f.trade, f.qty, f.price, f.filled, f.left, f.average) for f in fills] == [
        (each["11"], *(Decimal(each[tag]) for tag in ("527", "32", "31", "14", "151", "6")))
        for each in trader.received
        if each["150"] == "F"
    ]
    return (
        f"{len(trader.requested):,} requests and {len(fills):,} fills, each once, and no reject. "
        f"The client resent {trader.resent:,} messages, and the bridge {trader.repeats:,}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=20)
    parser.add_argument("--takeover", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, ExitStack() as stack:
        result = asyncio.run(run_kills(options.count, options.takeover, Path(folder), stack))
    print(
        f"{options.count} kills of the bridge, {(options.count + 2) // 3} of the exchange: {result}"
    )


if __name__ == "__main__":
    main()
