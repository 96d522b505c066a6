"""The QuickFIX acceptor that the FIX bridge is compared with. It only acknowledges each order.

In the mode `usual`, it checks messages against the dictionary and keeps them in its file store,
which it never syncs. In the mode `bare`, it does neither.

QuickFIX cannot be told which interface to listen on, so it listens on all of them for the few
seconds that it runs.
"""

import sys
from pathlib import Path
from typing import Any

import quickfix

_SETTINGS = """
[DEFAULT]
ConnectionType=acceptor
SocketAcceptPort={port}
SocketNodelay=Y
StartTime=00:00:00
EndTime=00:00:00
NonStopSession=Y
FileStorePath={folder}
UseDataDictionary={checks}
DataDictionary={prefix}/share/quickfix/FIX44.xml
[SESSION]
BeginString=FIX.4.4
SenderCompID=BURSA
TargetCompID=demo1
"""


class _AcknowledgingApplication(quickfix.Application):  # type: ignore[misc]
    def _ignore(self, *_: Any) -> None:
        pass

    onCreate = onLogon = onLogout = toAdmin = fromAdmin = toApp = _ignore

    def fromApp(self, order: Any, session: Any) -> None:
        """Acknowledges an order. Setting fields by tag is the fastest way in this binding."""
        report, name = quickfix.Message(), order.getField(11)
        report.getHeader().setField(35, "8")
        for tag in (37, 11, 17):
            report.setField(tag, name)
        for tag in (150, 39, 14, 6):
            report.setField(tag, "0")
        report.setField(55, order.getField(55))
        report.setField(54, order.getField(54))
        report.setField(151, order.getField(38))
        quickfix.Session.sendToTarget(report, session)


def _serve(folder: Path, port: str, is_bare: bool) -> None:
    """Prints a line once it listens, and serves until its standard input is closed."""
    path = folder / "acceptor.cfg"
    checks = "N" if is_bare else "Y"
    path.write_text(_SETTINGS.format(port=port, folder=folder, checks=checks, prefix=sys.prefix))
    settings = quickfix.SessionSettings(str(path))
    application = _AcknowledgingApplication()
    store = quickfix.MemoryStoreFactory() if is_bare else quickfix.FileStoreFactory(settings)
    acceptor = quickfix.SocketAcceptor(application, store, settings)
    acceptor.start()
    print(f"Taking FIX 4.4 at 127.0.0.1:{port}", flush=True)
    sys.stdin.read()
    acceptor.stop(True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), sys.argv[2], sys.argv[3] == "bare")
