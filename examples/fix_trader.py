"""A QuickFIX client that enters an order, replaces it and cancels it.

It needs `pip install quickfix-py`. Start `bursa serve sandbox` and `bursa fix sandbox`, with
TEL08JUN open for trading at a price near 40, and then run:

    python examples/fix_trader.py sandbox [PORT]
"""

import json
import sys
import threading
import uuid
from pathlib import Path

import quickfix as fix
import quickfix44 as fix44

SETTINGS = """
[DEFAULT]
ConnectionType=initiator
SocketConnectHost=127.0.0.1
SocketConnectPort={port}
ReconnectInterval=1
HeartBtInt=30
StartTime=00:00:00
EndTime=00:00:00
# The bridge never resets its sequence numbers by itself, so QuickFIX must not either.
NonStopSession=Y
FileStorePath={folder}
DataDictionary={prefix}/share/quickfix/FIX44.xml
[SESSION]
BeginString=FIX.4.4
SenderCompID=demo1
TargetCompID=BURSA
"""


class Trader(fix.Application):
    def __init__(self, password):
        super().__init__()
        self.password = password
        self.cl_ord_id = ""
        self.done = threading.Event()

    def toAdmin(self, message, session):
        if message.getHeader().getField(35) == fix.MsgType_Logon:
            message.setField(fix.Password(self.password))

    def onLogon(self, session):
        if not self.cl_ord_id:
            self.send(fix44.NewOrderSingle(), session, price="39.8")

    def fromApp(self, message, session):
        print(message.toString().replace("\x01", "|"))
        if not message.isSetField(11) or message.getField(11) != self.cl_ord_id:
            return
        exec_type = message.getField(150) if message.isSetField(150) else None
        if exec_type == fix.ExecType_NEW:
            self.send(fix44.OrderCancelReplaceRequest(), session, price="39.9")
        elif exec_type == fix.ExecType_REPLACED:
            self.send(fix44.OrderCancelRequest(), session)
        elif exec_type != fix.ExecType_TRADE:
            self.done.set()

    def send(self, message, session, price=None):
        if self.cl_ord_id:
            message.setField(fix.OrigClOrdID(self.cl_ord_id))
        self.cl_ord_id = uuid.uuid4().hex
        message.setField(fix.ClOrdID(self.cl_ord_id))
        message.setField(fix.Symbol("TEL08JUN"))
        message.setField(fix.Side(fix.Side_BUY))
        message.setField(fix.OrderQty(5))
        message.setField(fix.TransactTime())
        if price:
            message.setField(fix.OrdType(fix.OrdType_LIMIT))
            # The price is set as text, so that it is never rounded as a float.
            message.setField(44, price)
        fix.Session.sendToTarget(message, session)

    def ignore(self, *arguments):
        pass

    onCreate = onLogout = fromAdmin = toApp = ignore


def main(directory, port="7104"):
    folder = Path(directory, "quickfix")
    folder.mkdir(exist_ok=True)
    (folder / "client.cfg").write_text(SETTINGS.format(port=port, folder=folder, prefix=sys.prefix))
    settings = fix.SessionSettings(str(folder / "client.cfg"))
    trader = Trader(json.loads(Path(directory, "credentials.json").read_text())["demo1"])
    store = fix.FileStoreFactory(settings)
    initiator = fix.SocketInitiator(trader, store, settings)
    initiator.start()
    finished = trader.done.wait(30)
    initiator.stop()
    if not finished:
        sys.exit("no answer: is `bursa fix` running? Its log says why a logon is refused")


if __name__ == "__main__":
    main(*sys.argv[1:])
