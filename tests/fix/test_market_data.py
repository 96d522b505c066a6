"""Tests the security list and market data subscriptions. See fix.md#market-data."""

from random import Random

from bursa_fix import connection, feed
from bursa_fix.market_data import subscriptions
from tests.fix.client import LEVELS, request
from tests.support.constants import SEP, TEL
from tests.support.waiting import until

CHANGES = (279, 269, 55, 270, 271)


async def wait_until_published(bridge):
    await bridge.acceptor._feed.feed.sync()
    publisher = bridge.acceptor._feed
    await until(lambda: not publisher._changed_symbols)
    await until(
        lambda: not any(c.steps or s.has_changes for c, s in publisher._clients.items() if s)
    )


async def test_the_security_list(alice):
    listed = await alice.send_and_expect("x 320=r 559=4", "y 320=r 560=0 393=2 893=Y 15=RON")
    attributes = "tick: 0.001 to 1, 0.01 to 10, 0.1 max_qty: 200 last_trading_day: 20080620"
    assert listed.group(55, 167, 200, 541, 231, 872)[0] == (
        f"{TEL} FUT 200806 20080620 100 {attributes}"
    )
    await alice.send_and_expect(f"x 320=r 559=0 55={SEP}", f"y 146=1 55={SEP}")
    await alice.send_and_expect("x 320=r 559=0 55=NONE", "y 560=2 146=")
    await alice.send_and_expect("x 320=r 559=2", "y 560=1")
    await alice.send_and_expect("x 320=r 559=4 263=1", "y 560=1")


async def test_a_snapshot_has_levels_and_the_days_statistics(bridge, alice, bob):
    for qty, price in ((1, "39.8"), (2, "39.8"), (3, "39.7"), (4, "39.6")):
        bob.buy(TEL, qty, price)
    bob.sell(TEL, 9, "40.2")
    await bob.buy(TEL, 2, "40.2")
    await wait_until_published(bridge)
    snapshot = await alice.send_and_expect(
        request(kind=0, depth=2, types="0124678BC"), f"W 262=m 55={TEL}"
    )
    assert snapshot.group(*LEVELS) == [
        *("0 39.8 3 2", "0 39.7 3 1", "1 40.2 7 1"),
        *("2 40.2 2", "4 40.2", "7 40.2", "8 40.2", "B 2", "C 0"),
    ]
    await bob.buy(TEL, 1, "39.9")
    await wait_until_published(bridge)
    await alice.send_and_expect(request(kind=0, symbols=[SEP]), "W 268=0")


async def test_increments_keep_a_book_and_have_every_trade(bridge, alice, bob):
    await alice.send_and_expect(request(depth=3, types="012"), "W 268=0")
    random, levels, volume = Random(1), {}, 0
    for _ in range(20):
        for _ in range(10):
            side = random.choice(["buy", "sell"])
            last = bob.order(TEL, side, random.randint(1, 9), f"39.{random.randint(1, 9)}")
        await last
        await wait_until_published(bridge)
        alice.send(request("s", kind=0, depth=3))
        while (message := await alice.receive())[35] == "X":
            for action, type, _, price, *size in map(str.split, message.group(*CHANGES)):
                if type == "2":
                    volume += int(size[0])
                    continue
                assert (levels.pop((type, price), None) is None) == (action == "0")
                levels |= {(type, price): size[0]} if action != "2" else {}
        assert {" ".join([*key, size]) for key, size in levels.items()} == {
            *message.group(269, 270, 271)
        }
    assert volume == bridge.acceptor._feed._books()[TEL].volume > 100


async def test_a_bust_a_settlement_and_the_end_of_a_subscription(bridge, alice, bob):
    await alice.send_and_expect(request(types="26"), "W")
    bob.sell(TEL, 2, "40.2")
    bob.buy(TEL, 2, "40.2")
    trade = await alice.expect("X 279=0 269=2 270=40.2 271=2 272=20080414 273=08:00:00.000")
    await bridge.venue.send({"do": "bust", "trade": int(trade[278].split(":")[1])})
    await alice.expect(f"X 279=2 269=2 278={trade[278]}")
    await bridge.venue.go_to("2008-04-14T17:00")
    await alice.expect("X 269=6 270=40")
    await alice.send_and_expect("2 7=2 16=0", "4 34=2 36=6")
    alice.send(request(kind=2))
    await alice.send_and_expect(request(kind=2), "Y 58=there is no such subscription")


async def test_full_refreshes(alice, bob):
    await alice.send_and_expect(request(depth=1, more="265=0"), "W 268=0")
    await bob.buy(TEL, 1, "39.8")
    assert (await alice.expect("W")).group(*LEVELS) == ["0 39.8 1 1"]


async def test_requests_that_are_refused(alice, monkeypatch):
    monkeypatch.setattr(subscriptions, "MAX_SUBSCRIBED", 2)
    await alice.send_and_expect(request("used"), "W")
    for text, code in {
        request(symbols=[TEL, "NONE"]): 0,
        request(symbols=[]): 0,
        request("used"): 1,
        request(symbols=[TEL, SEP]): 2,
        request(kind=3): 4,
        request(more="265=2"): 6,
        request(more="266=N"): 7,
        request(types="09"): 8,
        request(more="546=1"): "",
    }.items():
        await alice.send_and_expect(text, f"Y 281={code}")


async def test_a_client_is_told_when_its_subscriptions_end(bridge, alice, bob, monkeypatch):
    await alice.send_and_expect(request(), "W")
    with monkeypatch.context() as patch:
        patch.setattr(connection, "MAX_UNREAD_BYTES", 0)
        bob.buy(TEL, 1, "39.8")
        await alice.expect("Y 262=m 281=2")
    await alice.send_and_expect(request(), "W")
    monkeypatch.setattr(feed.FixFeedPublisher, "max_stale_s", 0.01)
    await bridge.venue.crash()
    await alice.expect("Y 58=the bridge has lost the exchange's feed")
    await alice.send_and_expect(request(), "Y 281=")
    await alice.send_and_expect("x 320=r 559=4", "y 560=4")


async def test_the_last_trade_has_its_size_after_a_bust_and_a_restart(bridge, alice, bob):
    await bob.sell(TEL, 9, "40")
    for qty in (1, 2, 3):
        await bob.buy(TEL, qty, "40")
    await bridge.venue.send({"do": "bust", "trade": 3})
    await wait_until_published(bridge)
    await alice.send_and_expect(request(kind=0, types="2"), "W 270=40 271=2")
    await bridge.restart()
    await alice.log_on()
    await alice.send_and_expect(request(kind=0, types="2"), "W 270=40 271=2")
