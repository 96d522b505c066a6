"""A weekend of the crypto market, whose trading day changes while trading continues."""

from decimal import Decimal

from bursa_loadtest import Sandbox
from bursa_protocol import Cancelled, Filled
from tests.support import wire
from tests.upgrade import specimen
from tests.upgrade.order_flow import ANA, BOB, BUY, OPEN, SELL, Traders

SESSIONS = ("20250111", "20250112")
ENDS_AT = "2025-01-12T07:45"
JAN, FEB = "BTC25JAN", "BTC25FEB"


def write(directory, ending):
    with Sandbox("2025-01-11T07:40", market="crypto", users=2, directory=directory) as sandbox:
        traders = Traders(sandbox)
        sandbox.set_references({"BTC": "100000"})
        traders.order(ANA, BUY, 5, "99000", JAN, tif=OPEN, label="first")
        traders.order(BOB, SELL, 1, "99000", JAN)
        traders.order(ANA, BUY, 1, "98000", JAN, label="expires on Saturday")
        traders.order(BOB, SELL, 1, "500", f"{JAN}-{FEB}")
        traders.log_out()
        sandbox.go_to(ENDS_AT)
        traders.order(ANA, BUY, 1, "99000", JAN, tif=OPEN, label="second")
        traders.order(ANA, BUY, 1, "98000", JAN, label="expires on Sunday")
        traders.trade(JAN, 2, "99500")
        traders.log_out()
        specimen.finish(sandbox, ending, "crypto", SESSIONS, {})


def trade_on(traders, notes):
    """Crosses the next change of day, at which only the day order must expire."""
    sandbox = traders.sandbox
    sandbox.go_to("2025-01-12T08:00:01")
    sunday = wire.reports(sandbox, ANA, "20250112")
    assert [each.label for each in sunday if isinstance(each, Cancelled)] == ["expires on Sunday"]
    last = [row for row in sandbox.view("settlements") if row["symbol"] == JAN][-1]
    assert (last["date"], last["method"], Decimal(last["price"])) == ("2025-01-12", "window", 99500)
    traders.order(BOB, SELL, 5, "99000", JAN)
    traders.log_out()
    monday = wire.reports(sandbox, ANA, "20250113")
    fills = [(each.label, each.qty, each.filled) for each in monday if isinstance(each, Filled)]
    assert fills == [("first", 4, 5), ("second", 1, 1)]
