"""Two days of the Bucharest market, with an expiry and two corporate action adjustments."""

import datetime as dt
from decimal import Decimal

from bursa_client import BursaClientError
from bursa_loadtest import Sandbox
from bursa_protocol import (
    Amend,
    Cancelled,
    Filled,
    Rejected,
    Resume,
    Resumed,
    Suspend,
    Suspended,
    Triggered,
    Variation,
    price_to_units,
)
from tests.support import wire
from tests.upgrade import order_flow, specimen
from tests.upgrade.order_flow import ANA, BOB, BUY, GTD, HOUSE, LOW_MARGIN, MARKET, OPEN, SELL, TEL
from tests.upgrade.specimen import HAS_SECOND_RELEASE_FEATURES, edit_config

SESSIONS = ("20080619", "20080620")
ENDS_AT = "2008-06-20T16:42"
USD, USD_DEC = "USD08SEP", "USD08DEC"
DISABLED = "demo9"
# Only the features of the second release use these two, so the other users' reports do not depend
# on which release runs the story.
CORA, DAN = "demo10", "demo11"

CONFIG = """
[market]
standard_products = []
fees = ["0.1", "0.25", "0.4", "0.55"]
[accounts]
demo3 = { type = "house" }
demo4 = { collateral = "1300" }
[users]
demo5 = { accounts = ["demo1", "demo4"], drop_copy = true }
demo6 = { cancel_on_disconnect = true, max_open_orders = 2 }
demo7 = { max_requests_per_second = 2 }
"""


def _before_there_are_products(traders):
    traders.order(ANA, BUY, 1, "40")
    traders.log_out()
    # The server is killed and not stopped, because after a restart the first release can
    # retransmit only the market data that it has replayed.
    traders.sandbox.kill()
    edit_config(traders.sandbox.directory, lambda toml: toml["market"].pop("standard_products"))
    traders.sandbox.start()


def _day_before_expiry(traders, requests):
    do, go_to, day = traders.do, traders.sandbox.go_to, dt.date(2008, 6, 19)
    closes = {"BFX": "50123.45", "SIF1": "3.78", "TEL": "39.6", "USD": "2.3012"}
    inputs = [{"do": "underlying", "root": r, "price": p} for r, p in closes.items()]
    do("import", inputs=[each | {"date": "2008-06-18"} for each in inputs], key="closes")
    do("spot_trades", root="SIF1", trades=[["3.7", 100], ["3.75", 50]], date="2008-06-17")
    do("list", symbol="USD08DEC")
    do("reference", symbol=TEL, price="40")
    do("reference", symbol=USD, price="2.35")
    do("reference", symbol="EBS08JUN", price="155")
    traders.order(ANA, BUY, 1, "40")
    go_to("09:45")
    traders.order(BOB, SELL, 5, "40", "TEL08JUN", display=1)
    traders.order(ANA, BUY, 3, "40.1", "TEL08JUN")
    go_to("11:00")
    order_flow.continuous(traders, day)
    order_flow.at_random(traders, USD, "2.35", requests)
    for symbol, price in (("BFX08JUN", "50100"), ("SIF108JUN", "3.8"), ("USD08JUN", "2.3")):
        traders.trade(symbol, 2, price)
    traders.trade("SIF108SEP", 3, "3.87")
    traders.order(ANA, BUY, 1, "53000", "BFX08SEP")
    do("rate", percent="10")
    traders.trade("TEL08JUN", 2, "39", LOW_MARGIN, HOUSE)
    do("withdraw", account=LOW_MARGIN, amount="50")
    traders.trade("TEL08JUN", 1, "35", HOUSE)
    do("settlement_price", symbol="TEL08JUN", price="35")
    go_to("16:20")
    traders.trade(TEL, 4, "40.1")
    traders.order(ANA, BUY, 1, "3.8", "SIF108SEP", tif=OPEN)
    go_to("17:00")
    do("settlement_price", symbol="SIF108SEP", price="3.89")
    do("underlying", root="BFX", price="51000")
    do("deposit", account=LOW_MARGIN, amount="1000", key="transfer 1")
    do("adjust", root="SIF1", ratio="0.3")
    traders.log_out()


def _expiry_day(traders, requests):
    do, go_to, day = traders.do, traders.sandbox.go_to, dt.date(2008, 6, 20)
    go_to("2008-06-20T09:00")
    do("account", name="ținut", type="institution", collateral="5000.5")
    do("holiday", date="2008-06-24")
    do("last_trading_day", symbol="BFX08SEP", date="2008-09-18")
    do("final_price", symbol="TEL08JUN", price="36.123")
    if HAS_SECOND_RELEASE_FEATURES:
        _corrections_before_the_open(traders)
    go_to("11:00")
    notes = {}
    if HAS_SECOND_RELEASE_FEATURES:
        notes = _reduce_only_orders_and_busts(traders)
        # This series settles at its theoretical price, so the snapshot keeps its closing quotes.
        traders.order(DAN, BUY, 1, "51000", "BFX08DEC")
        traders.order(DAN, SELL, 1, "56000", "BFX08DEC")
    order_flow.continuous(traders, day)
    order_flow.at_random(traders, USD, "2.35", requests)
    traders.order(ANA, BUY, 1, "50000", "BFX08JUN", tif=OPEN)
    go_to("12:30")
    traders.order(ANA, BUY, 1, "50000", "BFX08JUN")
    try:
        do("final_price", symbol="BFX08JUN", price="20321")
    except BursaClientError:
        # The price is far from the last one. Later releases need `force`, which the first lacks.
        do("final_price", symbol="BFX08JUN", price="20321", force=True)
    for date in ("2008-06-18", "2008-06-19", None):
        do("spot_trades", root="SIF1", trades=[], date=date)
    do("underlying", root="USD", price="2.31234")
    traders.order(ANA, BUY, 1, "39", tif=OPEN)
    do("cancel_all", symbol=USD)
    _leave_orders(traders, day)
    go_to("16:35")
    do("adjust", root="TEL", ratio="0.5", key="split")
    go_to(ENDS_AT)
    traders.trade("USD08DEC", 2, "2.4")
    do("halt", symbol="BFX08DEC")
    do("reference", symbol="BFX09MAR", price="55000")
    do("limits", symbol="BFX09MAR", percent="2")
    do("settlement_price", symbol="USD08DEC", price="2.41")
    do("final_price", symbol="SIF108SEPA", price="1.234")
    if HAS_SECOND_RELEASE_FEATURES:
        _corrections_after_the_expiry(traders)
    do("disable", user=DISABLED)
    traders.log_out()
    return notes


def _leave_orders(traders, day):
    """Leaves an order in each state, for a later release to continue with."""
    traders.order(HOUSE, BUY, 1, "2.34", USD, tif=OPEN)
    traders.order(ANA, BUY, 6, "2.34", USD, tif=OPEN, display=2)
    traders.order(BOB, SELL, 1, "2.34", USD)
    traders.order(ANA, BUY, 1, "2.34", USD, tif=GTD, until=day + dt.timedelta(days=3))
    traders.order(HOUSE, SELL, 1, None, USD, tif=OPEN, type=MARKET, stop="2.34")
    traders.order(HOUSE, SELL, 1, "2.37", USD, tif=OPEN, touch="2.36")
    traders.request(BOB, Suspend, USD, traders.order(BOB, SELL, 2, "2.35", USD, tif=OPEN))


def write(directory, ending, requests):
    users = 11 if HAS_SECOND_RELEASE_FEATURES else 9
    with Sandbox("2008-06-19T09:00", users=users, config=CONFIG, directory=directory) as sandbox:
        traders = order_flow.Traders(sandbox)
        _before_there_are_products(traders)
        _day_before_expiry(traders, requests)
        notes = _expiry_day(traders, requests)
        specimen.finish(sandbox, ending, "bucharest", SESSIONS, notes)


def _corrections_before_the_open(traders):
    """Corrects yesterday's price, and takes back prices, inputs and a holiday."""
    do = traders.do
    do("settlement_price", symbol="SIF108SEPA", price="1.17", force=True)
    do("final_price", symbol="SIF108SEPA", price="1.17")
    do("clear_price", symbol="SIF108SEPA", only="final")
    do("clear_price", symbol="SIF108SEPA")
    do("settlement_price", symbol="USD08JUN", price="2.301", date="2008-06-19")
    do("holiday", date="2008-06-25")
    do("cancel_holiday", date="2008-06-25")
    do("underlying", root="EBS", price="150", date="2008-06-10")
    do("forget", root="EBS", date="2008-06-10")
    do("rate", percent="9", date="2008-06-10")
    do("forget", only="rate", date="2008-06-10")
    do("limits", symbol="EBS", percent="10")
    do("list", symbol="TEL09MAR", first_day="2008-06-23")


def _reduce_only_orders_and_busts(traders):
    """Leaves Cora long 5 at her position limit, and returns a trade that can still be busted."""
    do, order = traders.do, traders.order
    do("reference", symbol=USD_DEC, price="2.4")
    do("account", name=CORA, max_position=0)
    do("account", name=CORA, max_position=False)
    order(CORA, SELL, 1, "2.4", USD_DEC, reduce_only=True, label="no position")
    traders.trade(USD_DEC, 2, "2.4", CORA, DAN, label="busted")
    do("bust", trade=traders.last_trade())
    traders.trade(USD_DEC, 1, "2.4", CORA, DAN)
    order(DAN, BUY, 3, "2.399", USD_DEC)
    # The first order closes the position and triggers the second, which has nothing left to reduce.
    order(CORA, SELL, 1, None, USD_DEC, type=MARKET, stop="2.399", reduce_only=True)
    order(CORA, SELL, 3, "2.399", USD_DEC, reduce_only=True, label="închide")
    do("cancel_all", user=DAN, account=DAN)
    traders.trade(USD_DEC, 3, "2.4", CORA, DAN, label="kept")
    traders.trade(USD_DEC, 2, "2.402", CORA, DAN, label="to be busted")
    do("account", name=CORA, max_position=5)
    order(CORA, BUY, 1, "2.39", USD_DEC, label="over the limit")
    # A stop-loss and a take-profit stay in the market. Both have had their trigger amended.
    terms = {"tif": OPEN, "type": MARKET, "reduce_only": True}
    stop = order(CORA, SELL, 9, None, USD_DEC, stop="2.37", label="stop-loss", **terms)
    traders.request(CORA, Amend, USD_DEC, stop, stop_units=price_to_units("2.39"))
    touch = order(CORA, SELL, 9, None, USD_DEC, touch="2.46", label="take-profit", **terms)
    traders.request(CORA, Amend, USD_DEC, touch, touch_units=price_to_units("2.45"))
    traders.request(CORA, Amend, USD_DEC, touch, stop_units=price_to_units("2.39"))
    return {"trade": traders.last_trade()}


def _corrections_after_the_expiry(traders):
    """Corrects a final price, and leaves two forced prices that wait."""
    traders.do("final_price", symbol="BFX08JUN", price="20400", force=True)
    traders.do("final_price", symbol="EBS08SEP", price="100", force=True)
    traders.do("settlement_price", symbol="EBS08SEP", price="101", date="2008-06-23", force=True)


def trade_on(traders, notes):
    """Uses the orders, the halt, the early final price and the action key that the story left."""
    sandbox = traders.sandbox
    assert [user["user"] for user in sandbox.view("users") if not user["enabled"]] == [DISABLED]
    # The story has already used this key, so the product must not be adjusted a second time.
    traders.do("adjust", root="TEL", ratio="0.5", key="split")
    if notes:
        traders.do("bust", trade=notes["trade"])
    sandbox.go_to("2008-06-23T11:00")
    phases = {row["symbol"]: row["phase"] for row in sandbox.view("series")}
    assert (phases["TEL08SEPA"], phases["BFX08DEC"]) == ("continuous", "halted")
    friday = wire.reports(sandbox, BOB, "20080620")
    suspended = [report.order for report in friday if isinstance(report, Suspended)][-1]
    assert isinstance(traders.request(BOB, Resume, USD, suspended), Resumed)
    traders.order(BOB, SELL, 3, "2.34", USD)
    traders.log_out()
    ana, house = (wire.reports(sandbox, user) for user in (ANA, HOUSE))
    # Bob's order takes the last displayed contract of the iceberg order, then the order behind it,
    # and then one contract of the iceberg's next slice. The house's bid came first but ranks last.
    # The house's stop order takes the rest of that slice.
    assert [fill.left for fill in ana if isinstance(fill, Filled)] == [4, 0, 3, 2]
    assert [type(report) for report in house] == [Triggered, Filled]
    if notes:
        assert "TEL09MAR" in phases
        _trade_on_with_second_release_features(traders)
    sandbox.go_to("2008-09-19T12:00")
    settled = {(row["symbol"], row["method"]) for row in sandbox.view("settlements")}
    assert ("SIF108SEPA", "final") in settled


def _trade_on_with_second_release_features(traders):
    # The bust has left Cora long 3, so 3 more contracts would exceed her limit of 5.
    traders.order(CORA, BUY, 3, "2.38", USD_DEC)
    # This trade reaches the amended trigger of her stop-loss, but not the original one.
    traders.order(DAN, BUY, 9, "2.39", USD_DEC)
    traders.order(BOB, SELL, 1, "2.39", USD_DEC)
    traders.do("final_price", symbol="BFX08JUN", price="20500", force=True)
    traders.log_out()
    rejected, triggered, filled, cancelled = wire.reports(traders.sandbox, CORA)
    assert (type(rejected), str(rejected.reason)) == (Rejected, "position_limit")
    assert (type(triggered), triggered.label) == (Triggered, "stop-loss")
    assert (type(filled), filled.qty, filled.label) == (Filled, 3, "stop-loss")
    assert (type(cancelled), cancelled.qty) == (Cancelled, 6)
    # Ana held 2 contracts at expiry, and the correction is 100 points of 0.05 lei each.
    paid = [each for each in wire.reports(traders.sandbox, ANA) if isinstance(each, Variation)]
    assert [(each.symbol, each.amount) for each in paid] == [("BFX08JUN", Decimal(10))]
