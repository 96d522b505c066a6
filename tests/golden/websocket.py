"""Records the JSON of `bursa web`: its WebSocket, and the page's server-sent events."""

import re

from tests.golden.masks import as_json
from tests.golden.scenario import COIN, FAR, FIRST_SESSION, LAST, LAST_PRICE, NEAR, SPREAD

# The bridge sends these on a timer, so their number and place among other messages vary.
_PERIODIC = ("Status", "Portfolio")


def examples(messages):
    """Keeps the first message of each kind for each combination of codes, flags and nulls."""

    def variant(value):
        is_code = isinstance(value, str) and re.fullmatch(r"[a-z_]*", value)
        return value if is_code or value is None or isinstance(value, bool) else "..."

    first = {}
    for message in messages:
        if message["kind"] not in _PERIODIC:
            fields = [(name, variant(value)) for name, value in message.items() if name != "label"]
            first.setdefault((message["kind"], *fields), message)
    return sorted(first.values(), key=lambda message: message["kind"])


def record_page(bridge):
    def is_complete(parts):
        # The bridge loads the day's earlier trades in order, after it has started.
        has_last_trade = any(trade["price"] == LAST_PRICE for trade in parts["tape"])
        has_last_trade &= any(candle[5] == LAST_PRICE for candle in parts["chart"])
        has_last_trade &= all(row["basis"] for row in parts["settlements"])
        return has_last_trade and parts["status"]["state"] == "live" and parts["site"]["ranking"]

    events = {NEAR: bridge.page_events(NEAR, is_complete)}
    for symbol in (LAST, SPREAD):
        events[symbol] = {"series": bridge.page_events(symbol, bool)["series"]}
    return {"web/events.json": as_json(events)}


def record_reports(bridge, sandbox):
    """Replays two users' reports from the start of the scenario."""
    reports = []
    for user in ("demo1", "demo3"):
        client = bridge.connect()
        login = {"kind": "Login", "user": user, "password": sandbox.passwords[user]}
        client.send(login | {"bookmark": f"{FIRST_SESSION}:1", "observe": True})
        client.wait_for(kind="Synced")
        reports += [each for each in client.received if {"time", "bookmark"} <= each.keys()]
    return {"web/reports.json": as_json(examples(reports))}


def record_requests(bridge, sandbox):
    """Sends every kind of request with every field, and records the answers."""
    client = bridge.connect()
    transcript = []

    def send_request(kind, last, **fields):
        """Returns the answer of kind `last`, which ends the answers to this request."""
        echo, start = len(transcript), len(client.received)
        request = {"kind": kind, "echo": echo} | fields
        client.send(request)
        answer = client.wait_for(kind=last, echo=echo)
        answers = [each for each in client.received[start:] if each.get("echo") == echo]
        shown = request | ({"password": "<password>"} if "password" in request else {})
        transcript.append({"request": shown, "answers": answers})
        return answer

    def expect(**fields):
        """Records a message that has no echo, and that may have arrived since the login."""
        found = (each for each in client.received if fields.items() <= each.items())
        transcript.append({"message": next(found, None) or client.wait_for(**fields)})

    def order(**terms):
        return send_request("NewOrder", "Accepted", symbol=NEAR, qty=4, **terms)["id"]

    send_request("Subscribe", "Snapshot", symbols=[NEAR, SPREAD], depth=2)
    client.wait_for(kind="Depth", symbol=SPREAD)
    transcript.append({"messages": [each for each in client.received if "symbol" in each]})
    password = sandbox.passwords["demo1"]
    login = send_request("Login", "LoggedIn", user="demo1", password=password, portfolio=True)
    expect(kind="Synced")
    expect(kind="Status", gateway="connected")
    expect(kind="Portfolio")
    send_request("Query", "Done", topic="orders", symbol=NEAR)
    send_request("Query", "Done", topic="positions", symbol=FAR)
    send_request("Query", "Done", topic="all_positions", symbol=COIN)
    send_request("Query", "Done", topic="balances")
    send_request("Query", "Done", topic="fees", symbol=COIN)
    send_request("History", "History", topic="statements", limit=1)
    resting = order(
        side="buy",
        price="995",
        account="demo1",
        tif="gtd",
        type="limit",
        until="2008-06-24",
        display=2,
        post_only=True,
        stp="cancel_incoming",
        label="web",
    )
    stop = order(side="sell", type="market", stop="980", reduce_only=True)
    touch = order(side="buy", price="970", touch="971", tif="open")
    send_request("Amend", "Amended", symbol=NEAR, order=resting, qty=5, price="994.5")
    send_request("Amend", "Amended", symbol=NEAR, order=stop, stop="979")
    send_request("Amend", "Amended", symbol=NEAR, order=str(touch), touch="972")
    send_request("Suspend", "Suspended", symbol=NEAR, order=resting)
    send_request("Resume", "Resumed", symbol=NEAR, order=resting)
    send_request("Cancel", "Cancelled", symbol=NEAR, order=resting)
    send_request("Cancel", "Rejected", symbol=NEAR, order=resting)
    send_request("CancelAll", "Done", symbol=SPREAD, account="demo1")
    send_request("Cancel", "Error", symbol=NEAR, order=resting, unknown_field=1)
    first_client, client = client, bridge.connect()
    send_request(
        "Login", "LoggedIn", token=login["token"], observe=True, bookmark=login["bookmark"]
    )
    client = first_client
    send_request("Logout", "LoggedOut")
    send_request("Login", "LoggedIn", guest=True)
    send_request("Logout", "LoggedOut")
    # A bookmark also counts the answers to the bridge's own queries, whose timing varies.
    text = re.sub(r'("bookmark": "\d{8}):\d+"', r'\1:<sequence>"', as_json(transcript))
    text = re.sub(r'("before": "\d{8}:\d):\d+"', r'\1:<sequence>"', text)
    return {"web/requests.json": text}


def record_spread_expiry(bridge, sandbox):
    """Moves on to the last trading day of the near leg, because only its expiry ends a spread."""
    sandbox.go_to("2008-06-27T10:00")
    client = bridge.connect()
    client.wait_for(kind="Status", feed="live", time="2008-06-27T07:00:00Z")
    client.send({"kind": "Subscribe", "symbols": [SPREAD], "depth": 0})
    client.wait_for(kind="Snapshot")
    sandbox.go_to("12:30")
    return {"web/spread-expiry.json": as_json(client.wait_for(kind="SpreadDelisted"))}
