"""The REST bridge's endpoints and streams, on one sandbox whose clock stands still."""

import asyncio
import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from decimal import Decimal
from http.client import HTTPException
from itertools import count

import aiohttp
import pytest

from bursa_rest.server import ROUTES
from bursa_sim import Sandbox
from tests.rest.client import BTC, Refused, RestClient, eventually, kill_bridge, refusal, trade_at
from tests.support.repository import manual_text

_users = count(2)


@pytest.fixture(scope="module")
def exchange():
    with Sandbox(market="perpetuals", users=60, rest=True) as sandbox:
        prices = {"BTC": "100000", "ETH": "3600", "DOGE": "0.38"}
        sandbox.send(*({"do": "index", "root": r, "price": p} for r, p in prices.items()))
        yield sandbox


@pytest.fixture
def api(exchange):
    """Returns a new user's client. The book is empty, and the last trade was at 100,000."""
    user = f"demo{next(_users)}"
    trade_at(exchange, "100000")
    yield RestClient(exchange.rest_url, user, exchange.passwords[user])
    exchange.inject_fault("clear")
    exchange.send({"do": "reset_account", "account": user})


def buy(exchange, api, qty, price, **params):
    exchange.counterparty_order(BTC, "sell", qty, price)
    return api.order("BUY", f"{qty / 1000}", None, **params)


def ids(orders, key="orderId"):
    return [order[key] for order in orders]


def test_the_manual_lists_every_endpoint():
    rows = re.findall(r"^\| `([A-Z`, ]+)` \| (`/[^|]+) \|", manual_text("rest.md"), re.MULTILINE)
    listed = {
        f"{method} {path}"
        for methods, paths in rows
        for method in re.findall("[A-Z]+", methods)
        for path in re.findall("`([^`]+)`", paths)
    }
    assert listed == set(ROUTES)


def test_the_filters_are_the_products_own(api):
    symbols = {each["symbol"]: each for each in api("GET v1/exchangeInfo")["symbols"]}
    assert list(symbols) == ["BTCUSDT", "ETHUSDT", "DOGEUSDT"]
    prices, lot, *_ = symbols["DOGEUSDT"]["filters"]
    assert (prices["tickSize"], lot["stepSize"], lot["maxQty"]) == ("0.00001", "1", "50000000")
    order = api.order(quantity="7", price="0.37001", symbol="DOGEUSDT")
    assert (order["origQty"], order["price"]) == ("7", "0.37001")
    assert abs(api("GET v1/time")["serverTime"] / 1000 - time.time()) < 60


def test_a_request_needs_a_key_a_signature_and_a_recent_timestamp(api):
    now = time.time_ns() // 10**6
    assert refusal(RestClient(api.address, "nobody", api.secret).order) == (401, -2014)
    assert refusal(RestClient(api.address, api.key, "wrong").order) == (400, -1022)
    assert refusal(api.order, timestamp=now - 6000, recvWindow=None) == (400, -1021)
    assert refusal(api.order, timestamp=now + 600_000) == (400, -1021)
    assert refusal(api.order, recvWindow=60_001) == (400, -1130)
    assert api("GET v1/openOrders", timestamp=now - 6000) == []
    query = "symbol=BTCUSDT&side=BUY&recvWindow=60000"
    body = f"type=LIMIT&quantity=1e&price=9&timestamp={now}"
    signed = f"{body}&signature={api.sign(query + body)}"
    assert refusal(api.raw, "POST", f"/fapi/v1/order?{query}", signed) == (400, -1130)
    assert refusal(api.raw, "POST", f"/fapi/v1/order?{query}&a=1", signed) == (400, -1022)
    assert refusal(api.raw, "POST", "/fapi/v1/order", "x" * 20_000) == (413, -1101)
    assert refusal(api.raw, "POST", "/fapi/v1/order", b"\xff") == (400, -1130)
    assert refusal(api, "GET v1/markPriceKlines") == (404, -1020)


def test_a_bad_order_is_refused_with_its_code(api):
    cases = [
        ({"quantity": "0.0015"}, -1111),
        ({"price": "99000.05"}, -1111),
        ({"quantity": "0"}, -1130),
        ({"quantity": "NaN"}, -1130),
        ({"quantity": "9" * 20}, -1130),
        ({"price": "9" * 20}, -1130),
        ({"quantity": None}, -1102),
        ({"quantity": "50"}, -2019),
        ({"price": "200000"}, -2010),
        ({"price": None}, -2010),
        ({"reduceOnly": "true"}, -2010),
        ({"symbol": "BTCPERP"}, -1121),
        ({"side": "HOLD"}, -1130),
        ({"timeInForce": "GTD"}, -1130),
        ({"type": "TRAILING_STOP_MARKET"}, -1130),
        ({"newClientOrderId": "a b"}, -1130),
        ({"positionSide": "LONG"}, -4061),
        ({"type": "STOP", "stopPrice": "101000", "workingType": "MARK_PRICE"}, -1020),
        ({"type": "STOP", "stopPrice": "99000"}, -2021),
        ({"stopPrice": "101000"}, -1130),
    ]
    assert [(terms, refusal(api.order, **terms)[1]) for terms, _ in cases] == cases
    assert api("GET v1/allOrders") == []


def test_an_order_is_amended_filled_in_part_and_cancelled(exchange, api):
    placed = api.order(quantity="0.005", newClientOrderId="mine", timeInForce="GTX")
    assert (placed["status"], placed["timeInForce"]) == ("NEW", "GTX")
    terms = {"origClientOrderId": "mine", "side": "BUY", "quantity": "0.004", "price": "99900.1"}
    assert api("PUT v1/order", **terms)["price"] == "99900.1"
    assert refusal(api.order, "SELL", price="99900", timeInForce="GTX") == (400, -5022)
    exchange.counterparty_order(BTC, "sell", 3, "99900.1")
    [order] = eventually(lambda: [o for o in api("GET v1/openOrders") if o["status"] != "NEW"])
    assert (order["executedQty"], order["cumQuote"]) == ("0.003", "299.7003")
    assert api("DELETE v1/order", orderId=placed["orderId"])["status"] == "CANCELED"
    assert refusal(api, "DELETE v1/order", orderId=placed["orderId"]) == (400, -2011)
    assert refusal(api, "GET v1/order", orderId=10**9) == (400, -2013)
    assert refusal(api.order, newClientOrderId="mine") == (400, -2010)
    [fill] = api("GET v1/userTrades", orderId=placed["orderId"])
    assert (fill["maker"], fill["commission"]) == (True, "0.06")
    assert api.order(timeInForce="IOC")["status"] == "EXPIRED"


def test_a_batch_answers_each_order_and_has_a_limit(api):
    order = {"symbol": "BTCUSDT", "side": "BUY", "type": "LIMIT", "quantity": 0.001, "price": 99000}
    named = order | {"newClientOrderId": "twice"}
    batch = json.dumps([order, order | {"quantity": "0.0001"}, named, named, order])
    first, bad, second, again, third = api("POST v1/batchOrders", batchOrders=batch)
    assert (bad["code"], again["code"]) == (-1111, -1007)
    changes = json.dumps([order | {"orderId": first["orderId"], "price": "98000"}])
    assert ids(api("PUT v1/batchOrders", batchOrders=changes), "price") == ["98000"]
    cancelled = api("DELETE v1/batchOrders", orderIdList=json.dumps([first["orderId"], 10**9]))
    assert (cancelled[0]["status"], cancelled[1]["code"]) == ("CANCELED", -2011)
    assert ids(api("GET v1/openOrders")) == ids([second, third])
    assert ids(api("GET v1/allOrders", limit=2)) == ids([second, third])
    assert ids(api("GET v1/allOrders", orderId=first["orderId"], limit=2)) == ids([first, second])
    for wrong in (json.dumps([order] * 6), "[" * 2000, "[1]", "{}"):
        assert refusal(api, "POST v1/batchOrders", batchOrders=wrong) == (400, -1130)
    api("DELETE v1/allOpenOrders")
    assert api("GET v1/openOrders") == []


def test_the_two_lists_of_orders_are_separate_until_a_trigger(exchange, api):
    buy(exchange, api, 4, "100000")
    stop = {"side": "SELL", "price": None, "type": "STOP_MARKET", "path": "algoOrder"}
    algo = api.order(**stop, quantity=None, closePosition="true", triggerPrice="99950")
    profit = {"side": "SELL", "price": "101000", "type": "TAKE_PROFIT", "stopPrice": "101000"}
    older = api.order(**profit, reduceOnly="true", newClientOrderId="older")
    assert ids(api("GET v1/openOrders"), "clientOrderId") == ["older"]
    api("DELETE v1/allOpenOrders")
    assert api("GET v1/order", orderId=older["orderId"])["status"] == "CANCELED"
    assert ids(api("GET v1/openAlgoOrders"), "algoId") == [algo["algoId"]]
    exchange.counterparty_order(BTC, "buy", 4, "99900")
    trade_at(exchange, "99950", last="99900")
    eventually(lambda: not api("GET v1/openAlgoOrders"))
    done = api("GET v1/algoOrder", algoId=algo["algoId"], symbol=None)
    actual = api("GET v1/order", orderId=done["actualOrderId"])
    assert (done["algoStatus"], actual["status"]) == ("FINISHED", "FILLED")
    assert (actual["executedQty"], actual["avgPrice"]) == ("0.004", "99900")
    assert api("GET v3/positionRisk") == []


def test_income_adds_up_to_the_wallet_through_funding_and_a_settlement(exchange, api):
    buy(exchange, api, 10, "100000")
    buy(exchange, api, 30, "100200")
    exchange.send({"do": "index", "root": "BTC", "price": "100000"})
    exchange.go_to("next day")
    exchange.counterparty_order(BTC, "buy", 50, "100300")
    api.order("SELL", "0.050", None)
    trade_at(exchange, "100100")
    income = api("GET v1/income", symbol=None)
    assert ids(api("GET v1/income", incomeType="REALIZED_PNL"), "income") == ["6"]
    assert {"FUNDING_FEE", "COMMISSION"} < set(ids(income, "incomeType"))
    account = api("GET v3/account")
    wallet = 10_000 + sum(map(Decimal, ids(income, "income")))
    assert Decimal(account["totalWalletBalance"]) == wallet
    assert Decimal(account["totalMarginBalance"]) == wallet + 2
    [held] = account["positions"]
    assert (held["positionAmt"], held["entryPrice"]) == ("-0.010", "100300")
    assert eventually(lambda: api("GET v1/fundingRate"))[-1]["fundingTime"] % 28_800_000 == 0
    assert api("GET v1/commissionRate")["takerCommissionRate"] == "0.0005"


def test_a_busted_fill_leaves_the_fills_and_its_fee_comes_back(exchange, api):
    buy(exchange, api, 10, "100000")
    [fill] = api("GET v1/userTrades")
    exchange.send({"do": "bust", "trade": fill["id"]})
    eventually(lambda: not api("GET v1/userTrades"))
    assert ids(api("GET v1/income"), "income") == ["-0.50", "0.50"]


async def test_a_liquidation_reaches_the_stream_the_fills_and_the_income(exchange, api):
    buy(exchange, api, 1500, "100000")
    url = f"{exchange.rest_url}/ws/{api('POST v1/listenKey')['listenKey']}"
    async with aiohttp.ClientSession() as http, http.ws_connect(url) as socket:
        exchange.send({"do": "index", "root": "BTC", "price": "90000"})
        exchange.go_to(datetime.fromisoformat(exchange.view("status")["time"]) + timedelta(0, 2))
        order = (await socket.receive_json(timeout=30))["o"]
    exchange.send({"do": "index", "root": "BTC", "price": "100000"})
    assert (order["c"][:10], order["S"], order["X"]) == ("autoclose-", "SELL", "FILLED")
    assert api("GET v2/balance")[0]["balance"] == "0.00"
    assert sum(map(Decimal, ids(api("GET v1/userTrades", orderId=0), "qty"))) == Decimal("1.5")
    assert sum(map(Decimal, ids(api("GET v1/income", symbol=None), "income"))) == -10_000


def test_a_lower_leverage_is_enforced_and_other_modes_are_refused(exchange, api):
    assert api("GET v1/leverageBracket")[0]["brackets"][0]["initialLeverage"] == 20
    assert refusal(api, "POST v1/leverage", leverage=21) == (400, -4028)
    assert api("POST v1/leverage", leverage=2)["leverage"] == 2
    api.order(quantity="0.150", newClientOrderId="large")
    assert api("GET v2/balance")[0]["availableBalance"] == "2500.00"
    assert refusal(api.order, quantity="0.051") == (400, -2019)
    assert refusal(api.order, quantity="0.150", newClientOrderId="large") == (400, -2010)
    assert refusal(api, "POST v1/leverage", leverage=1) == (400, -2019)
    api("POST v1/leverage", leverage=20)
    assert api.order(quantity="0.051")["status"] == "NEW"
    assert api("POST v1/marginType", marginType="CROSSED")["code"] == 200
    assert refusal(api, "POST v1/marginType", marginType="ISOLATED") == (400, -1020)
    assert refusal(api, "POST v1/positionSide/dual", dualSidePosition="true") == (400, -1020)


def test_faults_reach_the_client_as_429_and_503(exchange, api):
    exchange.inject_fault("reject", user=api.key, reason="rate")
    with pytest.raises(Refused) as caught:
        api.order(newClientOrderId="once")
    assert (caught.value.status, caught.value.headers["Retry-After"]) == (429, "1")
    exchange.inject_fault("reject", user=api.key)
    assert refusal(api.order, newClientOrderId="once") == (503, -1001)
    exchange.inject_fault("lose_answer", user=api.key)
    assert refusal(api.order, newClientOrderId="once") == (503, -1007)
    assert refusal(api.order, newClientOrderId="once") == (400, -2010)
    assert ids(api("GET v1/openOrders"), "clientOrderId") == ["once"]


def test_a_late_order_has_an_unknown_outcome_until_it_is_answered(exchange, api):
    def outcome():
        try:
            return api("GET v1/order", origClientOrderId="late")
        except Refused as error:
            if error.code != -1007:
                raise

    exchange.inject_fault("delay", user=api.key, seconds=60)
    assert refusal(api.order, newClientOrderId="late") == (503, -1007)
    assert outcome() is None
    exchange.inject_fault("clear")
    assert eventually(outcome)["status"] == "NEW"


def test_no_retried_order_is_executed_twice_when_the_bridge_is_killed(exchange, api):
    def place(number):
        while True:
            try:
                return api.order(newClientOrderId=f"n{number}")
            except Refused as error:
                if error.code == -2010:
                    return None
                if error.status != 503:
                    raise
            except (OSError, HTTPException):
                time.sleep(0.05)

    api("POST v1/leverage", leverage=10)
    key = api("POST v1/listenKey")["listenKey"]
    with ThreadPoolExecutor(8) as pool:
        placing = [pool.submit(place, number // 2) for number in range(600)]
        placing[100].result()
        kill_bridge(exchange)
    assert [place(number) for number in range(300)] == [None] * 300
    names = ids(api("GET v1/openOrders"), "clientOrderId")
    assert sorted(names) == sorted(f"n{number}" for number in range(300))
    assert exchange.view("status")["open_orders"] == 300
    assert api("GET v1/symbolConfig")[0]["leverage"] == 10
    assert api("PUT v1/listenKey")["listenKey"] == key


def test_a_sandbox_restarts_its_bridge_at_the_same_address(exchange, api):
    api.order(newClientOrderId="kept")
    exchange.kill()
    exchange.start()
    assert ids(api("GET v1/openOrders"), "clientOrderId") == ["kept"]


async def test_the_first_login_takes_over_earlier_orders_and_positions(exchange, api):
    async with exchange.connect(api.key) as session:
        exchange.counterparty_order(BTC, "sell", 2, "100000")
        await session.buy(BTC, 2, "100000")
        await session.buy(BTC, 1, "99000", tif="open", label="old")
        exchange.go_to("next day")
        exchange.counterparty_order(BTC, "buy", 1, "100100")
        await session.sell(BTC, 1, "100100", label="today")
    assert ids(api("GET v1/openOrders"), "clientOrderId") == ["old"]
    assert refusal(api.order, newClientOrderId="today") == (400, -2010)
    exchange.counterparty_order(BTC, "buy", 1, "100200")
    api.order("SELL", price=None)
    assert ids(api("GET v1/userTrades"), "realizedPnl") == ["0.2"]


def test_klines_and_trades_come_from_the_history(exchange, api):
    exchange.go_to("next day")
    for price in ("100100", "99900", "100000"):
        trade_at(exchange, price, 2)
    eventually(lambda: ids(api("GET v1/aggTrades", limit=3), "p") == ["100100", "99900", "100000"])
    last = api("GET v1/aggTrades", limit=3)
    assert api("GET v1/aggTrades", fromId=last[1]["a"]) == last[1:]
    quiet, busy = api("GET v1/klines", interval="3m", limit=2)
    assert quiet[1:6] == ["100000"] * 4 + ["0.000"]
    assert busy[:7] == [
        last[0]["T"],
        "100100",
        "100100",
        "99900",
        "100000",
        "0.006",
        busy[0] + 179_999,
    ]
    assert busy[7:11] == ["600", 3, "0.006", "600"]
    exchange.send({"do": "bust", "trade": last[1]["a"]})
    eventually(lambda: len(api("GET v1/aggTrades", fromId=last[0]["a"])) == 2)
    for interval in ("1m", "1d"):
        [kline] = api("GET v1/klines", interval=interval, limit=1)
        assert [kline[3], *kline[7:11]] == ["100000", "400.2", 2, "0.004", "400.2"]
    assert api("GET v1/klines", interval="3m", startTime=quiet[0] - 1, limit=1) == [quiet]
    assert api("GET v1/klines", interval="1M")[0][0] == 1735689600000
    assert api("GET v1/klines", interval="1w")[0][0] == 1736121600000
    assert api("GET v1/klines", interval="1m", startTime=10**18) == []
    assert api("GET v1/ticker/24hr")["lastPrice"] == "100000"


async def test_differences_chain_to_a_snapshot_by_the_published_rule(exchange, api):
    url = f"{exchange.rest_url}/stream?streams=btcusdt@depth@100ms"
    async with aiohttp.ClientSession() as http, http.ws_connect(url) as socket:
        gone = api.order(price="99001")
        eventually(lambda: api("GET v1/depth")["bids"] == [["99001", "0.001"]])
        snapshot = api("GET v1/depth")
        book, last_id, previous = dict(snapshot["bids"]), snapshot["lastUpdateId"], None
        for step in range(3):
            api.order(price=f"9900{step + 2}")
            eventually(lambda: len(api("GET v1/depth")["bids"]) == step + 2)  # noqa: B023
        api("DELETE v1/order", orderId=gone["orderId"])
        while "99001" in book:
            message = await socket.receive_json(timeout=30)
            assert message["stream"] == "btcusdt@depth@100ms"
            if (event := message["data"])["u"] >= last_id:
                assert event["pu"] == previous if previous else event["U"] <= last_id
                previous = event["u"]
                book = {p: q for p, q in (book | dict(event["b"])).items() if float(q)}
        assert book == dict(api("GET v1/depth")["bids"])


async def test_subscriptions_are_checked_and_a_kline_closes(exchange, api):
    async with (
        aiohttp.ClientSession() as http,
        http.ws_connect(f"{exchange.rest_url}/ws") as socket,
    ):

        async def ask(method, *params):
            await socket.send_json({"method": method, "params": params, "id": 1})
            return await socket.receive_json(timeout=30)

        assert "error" in await ask("SUBSCRIBE", "btcusdt@nothing")
        assert "error" in await ask("SUBSCRIBE", *(f"{n}@trade" for n in range(201)))
        assert "error" in await ask("SUBSCRIBE", f"user {api.key}")
        assert await ask("SUBSCRIBE", "btcusdt@kline_1m") == {"result": None, "id": 1}
        current = (await socket.receive_json(timeout=30))["k"]
        exchange.go_to("next day")
        while not (kline := (await socket.receive_json(timeout=30))["k"])["x"]:
            assert kline["t"] == current["t"]
        assert (current["x"], kline["t"]) == (False, current["t"])


async def test_a_users_stream_ends_with_its_login_and_with_its_key(exchange, api):
    url = f"{exchange.rest_url}/ws/{api('POST v1/listenKey')['listenKey']}"
    async with aiohttp.ClientSession() as http:
        async with http.ws_connect(url) as socket:
            await asyncio.to_thread(buy, exchange, api, 1, "100000")
            events = [await socket.receive_json(timeout=30) for _ in range(3)]
            assert [event["o"]["x"] for event in events[:2]] == ["NEW", "TRADE"]
            assert events[2]["a"]["B"][0]["wb"] == "9999.95"
            exchange.inject_fault("disconnect", user=api.key)
            assert (await socket.receive(30)).type is not aiohttp.WSMsgType.TEXT
        async with http.ws_connect(url) as socket:
            api("DELETE v1/listenKey")
            assert (await socket.receive_json(timeout=30))["e"] == "listenKeyExpired"
        with pytest.raises(aiohttp.WSServerHandshakeError):
            await http.ws_connect(url)
    assert refusal(api, "PUT v1/listenKey") == (400, -1125)
