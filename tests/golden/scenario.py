"""Two trading days that use every order term, every request and every operator action.

TEL is a standard share future, whose June series expires on the second day. IDX is an index future
with calendar spreads. It sets the product options that TEL leaves at their defaults. XC has
fine prices, and is a small contract with percentage fees and margin.
"""

import datetime as dt
import tomllib

import msgspec
import tomli_w

from bursa_protocol import (
    Amend,
    Cancel,
    CancelAll,
    OrderType,
    Query,
    Resume,
    SelfTrade,
    Side,
    Suspend,
    TimeInForce,
    Topic,
    encode,
)
from tests.golden.clients import GatewayUser

START = "2008-06-19T09:00"
FIRST_SESSION = "20080619"
USERS = 5
CONFIG = """
[market]
standard_products = ["TEL"]
fees = ["0.1", "0.25", "0.4", "0.55"]
closures = [2008-08-14]
open_days = [2008-08-16]
insurance_fund = "100"

[products.IDX]
name = "Test index"
multiplier = "10"
ticks = [{ tick = "0.5" }]
decimals = 1
final = "operator"
series = 3
months = "monthly"
expiry = "last_friday"
first_day = 2008-01-03
max_qty = 100
protection_ticks = 20
limit_points = "100"
margin = "500"
spreads = true
spread_margin = "200"
admission_price = "1000"
pre_close = false
settlement_window = [11:00:00, 16:00:00]
settlement_trades = 3

[products.XC]
multiplier = "250000"
ticks = [{ tick = "0.00000001" }]
decimals = 8
final = "operator"
series = 1
months = "monthly"
expiry = "last_friday"
margin = "10%"
mark_band_percent = "20"
fees = { default = { maker = "-0.01%", taker = "0.05%" }, vip = { maker = "0", taker = "0.02%" } }

[accounts]
demo2 = { type = "house" }
demo3 = { collateral = "1300", max_position = 50 }

[users]
demo4 = { accounts = ["demo3", "demo5"], drop_copy = true }
demo5 = { cancel_on_disconnect = true, max_open_orders = 20, max_requests_per_second = 1000 }
"""

NEAR, FAR, LAST = "IDX08JUN", "IDX08JUL", "IDX08AUG"
SPREAD, FAR_SPREAD = f"{NEAR}-{FAR}", f"{FAR}-{LAST}"
COIN = "XC08JUN"
EXPIRING, SHARE = "TEL08JUN", "TEL08SEP"
# The symbols of the two TEL series after the adjustment at the end of the first day.
EXPIRING_ADJUSTED, SHARE_ADJUSTED = "TEL08JUNA", "TEL08SEPA"
# The scenario's last trade is in NEAR at this price, and its last update is this one.
LAST_PRICE = "1003.5"
LAST_UPDATE = {"kind": "PhaseChanged", "symbol": SHARE_ADJUSTED, "phase": "halted"}

BUY, SELL = Side.BUY, Side.SELL
GTC = {"tif": TimeInForce.OPEN}


class Scenario:
    def __init__(self, sandbox):
        self._sandbox = sandbox
        self._users = [GatewayUser(sandbox, f"demo{number}") for number in (1, 2, 3, 5)]
        self._buyer, self._seller, self._margined, self._transient = self._users

    def edit_settings(self):
        """Restarts the server with a changed product, rule, account and user."""
        self._sandbox.stop()
        path = self._sandbox.directory / "exchange.toml"
        config = tomllib.loads(path.read_text("utf-8"))
        config["products"]["IDX"]["margin"] = "550"
        config["market"]["validity_days"] = 30
        config["accounts"]["demo5"]["type"] = "staff"
        config["users"]["demo5"]["max_open_orders"] = 25
        path.write_text(tomli_w.dumps(config), "utf-8")
        self._sandbox.start()

    def run(self):
        self._record_inputs()
        self._manage_members()
        self._opening_auction()
        self._order_terms()
        self._order_changes()
        self._spreads()
        self._fine_prices()
        self._interventions()
        self._close()
        self._expiry()
        self._leave_open_state()

    def _do(self, action, **fields):
        self._sandbox.send({"do": action, **fields})

    def _trade(self, symbol, qty, price, buyer=None):
        self._seller.order(symbol, SELL, qty, price)
        (buyer or self._buyer).order(symbol, BUY, qty, price)

    def _log_out(self):
        for user in self._users:
            user.log_out()

    def _record_inputs(self):
        do = self._do
        inputs = [
            {"do": "underlying", "root": "TEL", "price": "39.6", "date": "2008-06-18"},
            {"do": "spot_trades", "root": "TEL", "trades": [["39.5", 100]], "date": "2008-06-18"},
            {"do": "rate", "percent": "9.75", "date": "2008-06-02"},
        ]
        do("import", inputs=inputs, key="first import")
        do("underlying", root="IDX", price="998.25", date="2008-06-18")
        do("spot_trades", root="TEL", trades=[["39.1", 10], ["39.3", 30]], date="2008-06-17")
        do("rate", percent="10", date="2008-06-16")
        do("forget", root="TEL", date="2008-06-17", only="spot_trades")
        for symbol, price in ((NEAR, "1000"), (FAR, "1005"), (LAST, "1010"), (EXPIRING, "40")):
            do("reference", symbol=symbol, price=price)
        do("holiday", date="2008-07-01")
        do("holiday", date="2008-07-02")
        do("cancel_holiday", date="2008-07-02")
        do("last_trading_day", symbol=LAST, date="2008-08-28")
        do("list", symbol="TEL08DEC", first_day="2008-07-15")

    def _manage_members(self):
        do = self._do
        do("account", name="ținut", type="institution", collateral="5000.5", max_position=7)
        do("account", name="007", max_position=False)
        do("deposit", account="ținut", amount="250.25", key="transfer 1")
        do("withdraw", account="ținut", amount="50")
        do(
            "user",
            name="carol",
            accounts=["ținut", "007"],
            password="secret",
            drop_copy=False,
            cancel_on_disconnect=True,
            max_open_orders=10,
            max_requests_per_second=100,
        )
        do("disable", user="carol")
        do("enable", user="carol")
        do("reset_account", account="demo1")
        do("reset_account", account="ținut", collateral="5200.75")
        do("round", accounts=["ținut"], collateral="5200.75", reason="The first round")
        do("end_round")

    def _opening_auction(self):
        self._sandbox.go_to("09:45")
        self._seller.order(EXPIRING, SELL, 3, "40")
        self._buyer.order(EXPIRING, BUY, 2, "40.1")
        self._sandbox.go_to("11:00")

    def _order_terms(self):
        buyer, seller = self._buyer, self._seller
        buyer.order(EXPIRING, BUY, 1, type=OrderType.UNPRICED)
        seller.order(NEAR, SELL, 5, "1001", display=2, label="=iceberg", account="demo2")
        seller.order(NEAR, SELL, 1, "1002", post_only=True)
        buyer.order(NEAR, BUY, 1, "1001", stop="1001", label="stop")
        buyer.order(NEAR, BUY, 1, "1001", tif=TimeInForce.FOK, label="0042")
        buyer.order(NEAR, BUY, 4, "1001", tif=TimeInForce.IOC)
        self._sandbox.go_to("11:07")
        buyer.order(NEAR, BUY, 2, type=OrderType.MARKET)
        buyer.order(NEAR, SELL, 1, "1002", stp=SelfTrade.CANCEL_INCOMING)
        buyer.order(NEAR, SELL, 1, "1002", stp=SelfTrade.CANCEL_RESTING)
        seller.order(NEAR, BUY, 1, "1002", reduce_only=True, tif=TimeInForce.IOC)
        buyer.order(NEAR, BUY, 1, "1000.3", label="off the tick")

    def _order_changes(self):
        buyer = self._buyer
        order = buyer.order(NEAR, BUY, 4, "990", label="changed")
        buyer.request(Amend, NEAR, order, qty=3)
        buyer.request(Amend, NEAR, order, price="991")
        buyer.request(Suspend, NEAR, order)
        buyer.request(Resume, NEAR, order)
        cancel = buyer.request(Cancel, NEAR, order)
        buyer.send(encode(Cancel(cancel, NEAR, order)), cancel)
        buyer.request(Amend, NEAR, buyer.order(NEAR, BUY, 1, "1020", stop="1020"), stop="1019")
        buyer.request(Amend, NEAR, buyer.order(NEAR, BUY, 1, "980", touch="980"), touch="981")
        buyer.request(CancelAll, NEAR, account="demo1")
        # The gateway refuses a request with an unknown tag, and journals the refusal in its place.
        self._transient.send(msgspec.msgpack.encode([99, 100, NEAR]), 100)
        self._transient.order(FAR, BUY, 1, "985")
        self._transient.log_out()
        # A view waits for the journal, so the next request cannot join the disconnection's record.
        self._sandbox.view("status")

    def _spreads(self):
        buyer, seller = self._buyer, self._seller
        order = seller.order(FAR_SPREAD, SELL, 3, "-5", label="spread")
        buyer.order(FAR_SPREAD, BUY, 1, "-5")
        seller.request(Cancel, FAR_SPREAD, order)
        seller.order(NEAR, SELL, 1, "1002")
        seller.order(FAR, BUY, 1, "1006")
        buyer.order(SPREAD, BUY, 1, "-4")

    def _fine_prices(self):
        self._do("reference", symbol=COIN, price="0.0000005")
        self._do("account", name="demo1", fee_tier="vip")
        self._do("index", root="XC", price="0.000000505")
        self._do("news", root="XC", text="A new listing")
        self._seller.fine_order(COIN, SELL, 3001, "0.00000051")
        self._buyer.fine_order(COIN, BUY, 3001, "0.00000051")

    def _interventions(self):
        do = self._do
        self._trade(SHARE, 2, "41")
        self._trade(SHARE, 1, "42")
        do("bust", trade=self._sandbox.view("status")["trades"])
        do("limits", symbol=SHARE, percent="10")
        do("limits", symbol=LAST, lift=True)
        self._buyer.order(SHARE, BUY, 1, "39")
        do("cancel_all", user="demo1", account="demo1", symbol=SHARE)
        do("halt", symbol=SHARE)
        do("reopen", symbol=SHARE, seconds=60)
        do("settlement_price", symbol=FAR, price="1007")
        do("clear_price", symbol=FAR, only="settlement")

    def _close(self):
        """The settlement price of the expiring series causes a margin call."""
        self._trade(EXPIRING, 2, "40", self._margined)
        self._do("settlement_price", symbol=EXPIRING, price="35", force=True)
        self._buyer.order(NEAR, BUY, 1, "995")
        self._sandbox.go_to("16:20")
        self._trade(SHARE, 1, "41.5")
        self._sandbox.go_to("17:00")
        self._do("settlement_price", symbol=SHARE, price="41.6", date="2008-06-19")
        self._do("adjust", root="TEL", ratio="0.5", key="split")
        self._log_out()

    def _expiry(self):
        self._sandbox.go_to("2008-06-20T12:30")
        self._do("final_price", symbol=EXPIRING_ADJUSTED, price="17.4", force=True)

    def _leave_open_state(self):
        """Leaves orders in every state, and pending operator input, for the views and snapshot."""
        buyer, seller, do = self._buyer, self._seller, self._do
        self._trade(SPREAD, 1, "-4.5")
        seller.order(NEAR, SELL, 6, LAST_PRICE, display=2, label="iceberg", **GTC)
        buyer.order(NEAR, BUY, 1, LAST_PRICE)
        until = dt.date(2008, 6, 25)
        buyer.order(NEAR, BUY, 2, "999", tif=TimeInForce.GTD, until=until, post_only=True)
        buyer.order(NEAR, SELL, 1, type=OrderType.MARKET, stop="990", reduce_only=True)
        buyer.order(NEAR, BUY, 1, "985", touch="986", stp=SelfTrade.CANCEL_RESTING)
        buyer.request(Suspend, NEAR, buyer.order(NEAR, BUY, 1, "998", **GTC))
        buyer.order(SPREAD, BUY, 2, "-6")
        seller.order(FAR, BUY, 1, "1001")
        for topic in Topic:
            self._margined.request(Query, "", topic)
        buyer.request(Query, NEAR, Topic.ORDERS)
        do("halt", symbol=LAST)
        do("reopen", symbol=LAST, seconds=600)
        self._trade(LAST, 1, "1011")
        do("limits", symbol=NEAR, points="80")
        do("settlement_price", symbol=FAR, price="1008")
        do("final_price", symbol=NEAR, price="1004.2")
        do("disable", user="carol")
        self._log_out()
        do("halt", symbol=SHARE_ADJUSTED)
