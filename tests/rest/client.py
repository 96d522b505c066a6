"""A plain client of the REST bridge, and a way to crash the bridge."""

import hmac
import json
import os
import re
import signal
import time
from http.client import HTTPConnection
from urllib.parse import urlencode

from tests.support.waiting import TIMEOUT_S

BTC = "BTCPERP"
# The bridge waits a few seconds for these, which may not be enough on a busy machine.
_NOT_READY = re.compile("the exchange cannot be reached|the login at the exchange is not done")


class Refused(Exception):
    def __init__(self, status, body, headers):
        super().__init__(status, body)
        self.status, self.code, self.body, self.headers = status, body["code"], body, headers


class RestClient:
    def __init__(self, url, key="", secret=""):
        self.address, self.key, self.secret = url.removeprefix("http://"), key, secret

    def raw(self, method, target, body=None):
        """Sends a request, and repeats it while the bridge is not ready to execute it."""
        deadline = time.monotonic() + TIMEOUT_S
        while True:
            try:
                return self._send(method, target, body)
            except Refused as error:
                if not _NOT_READY.match(error.body["msg"]) or time.monotonic() > deadline:
                    raise

    def _send(self, method, target, body):
        connection = HTTPConnection(self.address, timeout=30)
        try:
            connection.request(method, target, body, {"X-MBX-APIKEY": self.key})
            response = connection.getresponse()
            answer = json.loads(response.read())
        finally:
            connection.close()
        if response.status != 200:
            raise Refused(response.status, answer, response.headers)
        return answer

    def sign(self, text):
        return hmac.digest(self.secret.encode(), text.encode(), "sha256").hex()

    def __call__(self, request, **params):
        """Sends a signed request such as "GET v1/order". A None leaves a parameter out."""
        method, path = request.split()
        now = time.time_ns() // 10**6
        params = {"symbol": "BTCUSDT", "timestamp": now, "recvWindow": 60_000, **params}
        query = urlencode({name: value for name, value in params.items() if value is not None})
        return self.raw(method, f"/fapi/{path}?{query}&signature={self.sign(query)}")

    def order(self, side="BUY", quantity="0.001", price="99000", path="order", **params):
        params = {"type": "LIMIT" if price else "MARKET", **params}
        return self(f"POST v1/{path}", side=side, quantity=quantity, price=price, **params)


def refusal(call, *arguments, **params):
    """Returns the HTTP status and the code with which a call fails."""
    try:
        answer = call(*arguments, **params)
    except Refused as error:
        return error.status, error.code
    raise AssertionError(f"the call succeeded with {answer}")


def eventually(condition):
    """Waits for something that another process will do, and returns the condition's value."""
    deadline = time.monotonic() + TIMEOUT_S
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def bridge_pids(sandbox):
    return re.findall(r"bridge=rest pid=(\d+)", sandbox.log)


def wait_until_live(sandbox):
    """Waits until the bridge follows the feed. It logs no user in."""
    RestClient(sandbox.rest_url).raw("GET", "/fapi/v1/exchangeInfo")


def kill_bridge(sandbox):
    """Kills a sandbox's bridge, and waits until the server has started it again."""
    before = bridge_pids(sandbox)
    os.kill(int(before[-1]), signal.SIGKILL)
    eventually(lambda: bridge_pids(sandbox) != before)
    wait_until_live(sandbox)


def trade_at(sandbox, price, qty=1, last=None):
    """Makes a trade between two others, and waits until the last price is it or `last`."""
    other = RestClient(sandbox.rest_url, "demo1", sandbox.passwords["demo1"])
    other.order("SELL", f"{qty / 1000}", price)
    assert sandbox.counterparty_order(BTC, "buy", qty, price, tif="ioc")["filled"] == qty
    eventually(lambda: other("GET v1/ticker/price")["price"] == (last or price))
