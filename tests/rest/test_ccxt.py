"""ccxt's `binanceusdm` against a sandbox, with only its addresses and keys changed."""

import asyncio
import csv
import io
import time
from collections import Counter
from decimal import Decimal
from itertools import pairwise
from urllib.parse import urlsplit

import pytest

from tests.rest.client import BTC, eventually, kill_bridge, wait_until_live
from tests.support.cli import run_cli

ccxt = pytest.importorskip("ccxt")
ccxt_pro = pytest.importorskip("ccxt.pro")

PAIR = "BTC/USDT:USDT"


def hosts(urls):
    if isinstance(urls, str):
        return {urlsplit(urls).hostname}
    return {host for each in urls.values() for host in hosts(each)}


def client_of(module, config):
    """Returns a client, but only if it cannot reach the real exchange that it was written for."""
    client = module.binanceusdm(config)
    assert hosts(client.urls["api"]) == {"127.0.0.1"}
    # ccxt would otherwise sleep between its requests.
    client.enableRateLimit = False
    client.timeout = client.options["recvWindow"] = 60_000
    return client


def exported(sandbox, what):
    done = run_cli("export", sandbox.directory, what, "--account", "demo1")
    return list(csv.DictReader(io.StringIO(done.out)))


def exact(number):
    return Decimal(str(number))


def test_a_client_with_a_real_address_is_refused():
    with pytest.raises(AssertionError):
        client_of(ccxt, {"urls": {"api": {"fapiPublic": "http://127.0.0.1:1"}}})


def test_a_bot_finds_a_live_market_with_its_history(bursa_rest):
    wait_until_live(bursa_rest)
    bot = client_of(ccxt, bursa_rest.ccxt_config())
    assert bot.create_order(PAIR, "market", "buy", 0.01)["status"] == "closed"

    eventually(lambda: bot.fetch_trades(PAIR))
    hours = bot.fetch_ohlcv(PAIR, "1h")
    assert len(hours) >= 49
    assert 0 <= time.time() - hours[-1][0] / 1000 < 3700
    minutes = bot.fetch_ohlcv(PAIR, "1m", limit=1000)
    assert {b[0] - a[0] for a, b in pairwise(minutes)} == {60_000}
    first_trade = bot.fetch_trades(PAIR)[0]["timestamp"]
    assert [row[4] for row in minutes if row[0] + 60_000 <= first_trade][-1] == 100_000
    assert len({row[4] for row in minutes}) > 500
    assert bot.fetch_ticker(PAIR)["quoteVolume"] > 0
    assert bot.fetch_funding_rate(PAIR)["indexPrice"] == pytest.approx(100_000, rel=0.05)
    eventually(lambda: bot.fetch_open_interest(PAIR)["openInterestAmount"] >= 0.01)
    assert bot.fetch_leverage_tiers()[PAIR][0]["maxLeverage"] == 20
    assert bot.fetch_trading_fee(PAIR)["maker"] == 0.0002

    stranger = client_of(ccxt, bursa_rest.ccxt_config() | {"secret": "wrong"})
    bot.create_order(PAIR, "limit", "buy", 0.001, 90_000, {"clientOrderId": "a"})
    for error, call, *arguments in [
        (ccxt.InsufficientFunds, bot.create_order, PAIR, "limit", "buy", 50, 90_000),
        (ccxt.InvalidOrder, bot.create_order, PAIR, "limit", "buy", 1, 9, {"clientOrderId": "a"}),
        (ccxt.InvalidOrder, bot.create_post_only_order, PAIR, "limit", "buy", 0.001, 103_000),
        (ccxt.BadRequest, bot.create_order, PAIR, "limit", "buy", 1, 9, {"quantity": "0.0001"}),
        (ccxt.OrderImmediatelyFillable, bot.create_stop_market_order, PAIR, "buy", 1, 9),
        (ccxt.OrderNotFound, bot.cancel_order, "999999", PAIR),
        (ccxt.OrderNotFound, bot.fetch_order, "999999", PAIR),
        (ccxt.InvalidNonce, bot.fetch_balance, {"timestamp": 1}),
        (ccxt.BadRequest, bot.set_margin_mode, "isolated", PAIR),
        (ccxt.AuthenticationError, stranger.fetch_balance),
    ]:
        with pytest.raises(error):
            call(*arguments)
    for error, fault, fields in [
        (ccxt.DDoSProtection, "reject", {"reason": "rate"}),
        (ccxt.OperationFailed, "reject", {}),
        (ccxt.RequestTimeout, "lose_answer", {}),
    ]:
        bursa_rest.inject_fault(fault, user="demo1", **fields)
        with pytest.raises(error):
            bot.create_order(PAIR, "limit", "buy", 0.001, 90_000)


async def follow(watch, *arguments, into):
    """Keeps what a `watch_*` method gives, and calls it again after an error, as bots do."""
    while True:
        try:
            into.append(await watch(*arguments))
        except ccxt.NetworkError:
            await asyncio.sleep(0.1)


@pytest.mark.bursa("2025-01-06T12:00", traders=False, history_days=0, speed=0)
async def test_ccxt_trades_and_reconciles_through_a_kill_of_the_bridge(bursa_rest):
    box = bursa_rest
    box.send({"do": "index", "root": "BTC", "price": "100000"})
    wait_until_live(box)
    bot, watcher = client_of(ccxt, box.ccxt_config()), client_of(ccxt_pro, box.ccxt_config())
    assert bot.load_markets()[PAIR]["precision"]["amount"] == 0.001
    seen = {name: [] for name in ("order_book", "trades", "ohlcv", "ticker", "mark_price")}
    seen |= {name: [] for name in ("orders", "my_trades", "balance", "positions", "bids_asks")}
    arguments = {"balance": (), "positions": (), "bids_asks": ([PAIR],)}
    tasks = [
        asyncio.create_task(
            follow(getattr(watcher, f"watch_{name}"), *arguments.get(name, (PAIR,)), into=into)
        )
        for name, into in seen.items()
    ]

    async def wait_for(condition):
        def check():
            for task in tasks:
                assert not task.done(), task.exception()
            return condition()

        await asyncio.to_thread(eventually, check)

    def has_the_exchanges_book():
        true_book, book = {"buy": Counter(), "sell": Counter()}, watcher.orderbooks.get(PAIR)
        for row in box.view(f"book/{BTC}"):
            true_book[row["side"]][Decimal(row["price"])] += row["shown"]
        return book is not None and all(
            [(exact(price), exact(amount) * 1000) for price, amount in list(book[side])]
            == list(true_book[name].items())
            for side, name in (("bids", "buy"), ("asks", "sell"))
        )

    def user_streams():
        return {
            c for url, c in list(watcher.clients.items()) if "listenKey" in url and c.isConnected
        }

    def trade(name):
        for step in range(1, 6):
            box.counterparty_order(BTC, "sell", 3 * step, 100_000 + 10 * step)
            box.counterparty_order(BTC, "buy", 2 * step, 100_000 - 10 * step)
        bought = bot.create_order(PAIR, "market", "buy", 0.012, None, {"clientOrderId": name})
        assert (bought["status"], bought["filled"]) == ("closed", 0.012)
        assert bot.create_reduce_only_order(PAIR, "market", "sell", 0.005)["filled"] == 0.005
        order = {"symbol": PAIR, "type": "limit", "side": "buy", "amount": 0.004, "price": 99_000}
        first, second = bot.create_orders([order, order])
        assert bot.edit_order(first["id"], PAIR, "limit", "buy", 0.002, 99_995)["price"] == 99_995
        assert bot.cancel_orders([second["id"]], PAIR)[0]["status"] == "canceled"

    try:
        await wait_for(user_streams)
        before_the_kill = user_streams()
        await asyncio.to_thread(trade, "before")
        await wait_for(lambda: all(seen.values()) and has_the_exchanges_book())
        await wait_for(
            lambda: 0.007 in [position["contracts"] for position in seen["positions"][-1]]
        )
        stop = bot.create_order(PAIR, "market", "sell", 0.001, None, {"stopLossPrice": 99_000})

        await asyncio.to_thread(kill_bridge, box)
        box.counterparty_order(BTC, "sell", 1, 99_995)
        with pytest.raises(ccxt.InvalidOrder, match="Duplicate"):
            bot.create_order(PAIR, "market", "buy", 0.012, None, {"clientOrderId": "before"})
        assert bot.fetch_order(stop["id"], PAIR, {"trigger": True})["status"] == "open"
        bot.cancel_all_orders(PAIR, {"trigger": True})
        await wait_for(lambda: user_streams() - before_the_kill)
        await asyncio.to_thread(trade, "after")
        await wait_for(has_the_exchanges_book)

        # The clock stands still, and ccxt sorts the fills of one instant by their ids as text.
        fills = sorted(bot.fetch_my_trades(PAIR), key=lambda fill: int(fill["id"]))
        last_id, wallet = fills[-1]["id"], bot.fetch_balance()["info"]["totalWalletBalance"]
        await wait_for(lambda: watcher.myTrades[-1]["id"] == last_id)
        await wait_for(lambda: exact(seen["balance"][-1]["USDT"]["total"]) == Decimal(wallet))
    finally:
        for task in tasks:
            task.cancel()
        await watcher.close()

    def from_row(row):
        side = "buy" if row["buyer"] == "demo1" else "sell"
        amounts = (row["price"], row["qty"], row[f"{side}_fee"])
        return row["trade"], side, *map(Decimal, amounts)

    assert len(fills) > 8
    assert [
        (f["id"], f["side"], exact(f["price"]), exact(f["amount"]) * 1000, exact(f["fee"]["cost"]))
        for f in fills
    ] == list(map(from_row, exported(box, "trades")))
    assert bot.fetch_positions([PAIR])[0]["contracts"] == 0.015
    box.go_to("next day")
    [statement] = exported(box, "statements")
    assert exact(bot.fetch_balance()["USDT"]["total"]) == Decimal(statement["balance"])
    [funding] = bot.fetch_funding_history(PAIR)
    assert exact(funding["amount"]) == Decimal(statement["funding"])
