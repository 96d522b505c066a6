"""Two days of the Chicago market, with calendar spreads and a settlement window.

The story ends inside the second day's settlement window, with spread orders in the book.
"""

from decimal import Decimal

from bursa_loadtest import Sandbox
from bursa_protocol import Amend, Cancel, Query, Resume, Suspend, Topic
from tests.support import wire
from tests.upgrade import specimen
from tests.upgrade.order_flow import ANA, BOB, BUY, IOC, MARKET, OPEN, SELL, Traders

SESSIONS = ("20240108", "20240109")
ENDS_AT = "2024-01-09T14:59:45"
MAR, JUN, SEP, DEC = "ES24MAR", "ES24JUN", "ES24SEP", "ES24DEC"
MAR_JUN, JUN_SEP = f"{MAR}-{JUN}", f"{JUN}-{SEP}"
CORA, DAN = "demo3", "demo4"

# Most settings differ from their defaults, so that a release which loses one is noticed.
_CONFIG = """
[gateway]
max_connections = 100
max_pending_logins = 50
[feed]
interface = "127.0.0.1"
ttl = 0
retransmission_bytes = 1000000
max_retransmissions_per_second = 4000
max_snapshots_per_second = 100
[journal]
durability = "fsync"
snapshot_every = 100000
[market]
closures = [2024-02-01]
open_days = [2024-01-13, 2024-01-15]
ranking = ["institution", "client", "house", "insider", "staff"]
settlement_trades = 4
quiet_minutes = 3
validity_days = 30
reopening_minutes = 2
fee_class_bounds = ["1000", "2000", "3000"]
fees = ["1.25", "1.25", "1.25", "1.25"]
max_trades_at_once = 6
max_waiting_orders = 50
max_auction_orders = 60
[products.ES]
protection_ticks = 40
settlement_trades = 3
[accounts]
demo3 = { collateral = "200000", max_position = 12 }
demo4 = { type = "institution" }
"""


def write(directory, ending):
    with Sandbox(market="chicago", users=4, config=_CONFIG, directory=directory) as sandbox:
        traders = Traders(sandbox)
        sandbox.set_references({"ES": "4700"})
        _spread_orders(traders)
        _implied_matches(traders)
        _cancellations_by_the_exchange(traders)
        _labels_and_queries(traders)
        _first_close(traders)
        _expiry(traders)
        notes = _leave_state(traders)
        traders.log_out()
        specimen.finish(sandbox, ending, "chicago", SESSIONS, notes)


def _spread_orders(traders):
    """Matches spread against spread before either leg has a price, and busts one such match."""
    resting = traders.order(BOB, SELL, 6, "-1", MAR_JUN, label="roll")
    traders.order(ANA, BUY, 2, "0", MAR_JUN, tif=IOC)
    traders.order(ANA, BUY, 1, "-1", MAR_JUN, label="busted")
    traders.do("bust", trade=traders.last_trade())
    traders.request(BOB, Amend, MAR_JUN, resting, 5)
    traders.request(BOB, Amend, MAR_JUN, resting, None, 0)
    # Dan's account ranks higher, so his order joins the queue ahead of Bob's.
    traders.request(DAN, Cancel, MAR_JUN, traders.order(DAN, SELL, 1, "0", MAR_JUN))
    traders.request(BOB, Query, "", Topic.ORDERS)
    traders.request(BOB, Cancel, MAR_JUN, resting)
    # The first is rejected for its time in force, and the second for the position limit.
    traders.order(ANA, BUY, 1, "-1", MAR_JUN, tif=OPEN)
    traders.order(CORA, BUY, 7, "-1", MAR_JUN)


def _implied_matches(traders):
    """Has the incoming order in the spread, then in the far leg, and then in the near leg."""
    traders.order(BOB, SELL, 3, "4701", MAR)
    traders.order(DAN, BUY, 3, "4703", JUN)
    traders.order(ANA, BUY, 5, "-2", MAR_JUN, label="implied")
    traders.order(BOB, SELL, 1, "4700", MAR)
    traders.order(DAN, BUY, 1, "4702", JUN)
    traders.do("bust", trade=traders.last_trade() - 1)
    traders.order(DAN, BUY, 1, "4704", JUN)
    traders.order(BOB, SELL, 1, "4702", MAR)


def _cancellations_by_the_exchange(traders):
    """Cancels one order for making too many trades, and one because a leg is halted."""
    traders.order(BOB, SELL, 8, "4710", DEC, display=1)
    traders.order(ANA, BUY, 8, "4710", DEC)
    traders.do("cancel_all", symbol=DEC)
    traders.order(ANA, BUY, 1, "-5", JUN_SEP)
    traders.do("halt", symbol=SEP)
    traders.order(ANA, BUY, 1, "-5", JUN_SEP)
    traders.do("reopen", symbol=SEP)


def _labels_and_queries(traders):
    """Fills in the optional fields of reports and actions that are empty in the other stories."""
    order = traders.order(ANA, BUY, 2, None, DEC, type=MARKET, stop="4710", label="stop")
    traders.order(BOB, SELL, 2, "4710", DEC)
    traders.order(DAN, BUY, 1, "4710", DEC)
    traders.request(ANA, Suspend, DEC, order)
    traders.request(ANA, Resume, DEC, order)
    traders.order(ANA, SELL, 1, "4600", DEC, stop="4600", reduce_only=True)
    for topic in Topic:
        traders.request(ANA, Query, "", topic)
    traders.request(CORA, Query, "", Topic.BALANCES)
    traders.do("cancel_all", symbol=DEC)
    limits = {"max_open_orders": 3, "max_requests_per_second": 4, "cancel_on_disconnect": True}
    traders.do("user", name="copy", accounts=[CORA], password="secret", drop_copy=True, **limits)
    traders.do("disable", user="copy")


def _first_close(traders):
    traders.sandbox.go_to("14:59:40")
    traders.trade(MAR, 1, "4705")
    traders.trade(MAR, 3, "4706")
    traders.sandbox.go_to("15:30")
    traders.trade(MAR, 1, "4720")
    traders.do("last_trading_day", symbol=MAR, date="2024-01-09")
    traders.order(ANA, BUY, 1, "-9", MAR_JUN)
    traders.log_out()


def _expiry(traders):
    """The March series expires, which delists its spread. Its final price is then corrected."""
    traders.sandbox.go_to("2024-01-09T09:00")
    traders.do("final_price", symbol=MAR, price="4711.11")
    traders.do("final_price", symbol=MAR, price="4712.12")


def _leave_state(traders):
    """Leaves a part-filled spread order, two matches to bust, and trades in the window."""
    traders.order(CORA, BUY, 5, "-3", JUN_SEP, label="calendar")
    traders.order(BOB, SELL, 1, "-3", JUN_SEP)
    direct_match = traders.last_trade()
    traders.order(ANA, BUY, 1, "-3", JUN_SEP, label="behind")
    traders.order(DAN, BUY, 4, "4703", SEP, tif=OPEN)
    traders.sandbox.go_to(ENDS_AT)
    traders.order(BOB, SELL, 1, "4700", JUN)
    implied_match = traders.last_trade()
    traders.trade(JUN, 3, "4704")
    # These two legs get volume but no price, which the feed's snapshot shows in its own way.
    traders.trade(f"{DEC}-ES25MAR", 1, "0")
    return {"direct_match": direct_match, "implied_match": implied_match}


def trade_on(traders, notes):
    # The first release imports this module too, and it lacks these names.
    from bursa_protocol import Busted, SpreadFilled

    sandbox = traders.sandbox
    earlier = len(wire.reports(sandbox, CORA))
    # Cora's spread order is ahead of Ana's, and with Dan's bid it implies a June bid of 4700.
    traders.order(BOB, SELL, 1, "4700", JUN)
    traders.order(BOB, SELL, 2, "-3", JUN_SEP)
    traders.do("bust", trade=notes["direct_match"])
    traders.do("bust", trade=notes["implied_match"])
    traders.log_out()
    reports = wire.reports(sandbox, CORA)[earlier:]
    fills = [(r.label, r.qty, r.filled, r.average) for r in reports if isinstance(r, SpreadFilled)]
    assert fills == [("calendar", 1, 3, -3), ("calendar", 2, 5, -3)]
    busts = [(r.symbol, r.spread, r.label, r.fee) for r in reports if isinstance(r, Busted)]
    assert busts == [(leg, JUN_SEP, "calendar", Decimal("1.25")) for leg in (JUN, SEP)] * 2
    # She now holds three pairs, and each needs the spread margin of 600.
    [account] = [row for row in sandbox.view("accounts") if row["account"] == CORA]
    assert Decimal(account["requirement"]) == 1800
    # The window holds the story's 3 contracts at 4704 and the new one at 4700.
    sandbox.go_to("16:00")
    june = [row for row in sandbox.view("settlements") if row["symbol"] == JUN][-1]
    assert (june["date"], june["method"], Decimal(june["price"])) == ("2024-01-09", "window", 4703)
