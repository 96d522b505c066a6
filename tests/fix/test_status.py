"""Tests the status of instruments and products. See fix.md#trading-status."""

from bursa_fix import feed
from tests.fix.test_market_data import wait_until_published
from tests.support.constants import SEP, TEL
from tests.support.waiting import until


async def test_a_subscriber_sees_even_the_shortest_halt(bridge, alice):
    await alice.send_and_expect(
        f"e 324=s 55={TEL} 263=1", f"f 324=s 55={TEL} 325=N 326=17 336=TEL 625=continuous"
    )
    await alice.send_and_expect(f"e 324=once 55={SEP} 263=0", "f 324=once 326=17")
    halts = [{"do": "halt", "symbol": symbol} for symbol in (SEP, TEL)]
    await bridge.venue.send(*halts, {"do": "reopen", "symbol": TEL})
    await alice.expect(f"f 324=s 55={TEL} 325=Y 326=2 625=halted", "f 326=21 625=reopening")
    alice.send(f"e 324=s 55={TEL} 263=2")
    await alice.send_and_expect(f"e 324=s 55={TEL} 263=2", "j 372=e 379=s 380=1")
    await bridge.venue.go_to("12:00")
    await wait_until_published(bridge)
    await alice.send_and_expect("2 7=2 16=5", "4 34=2 36=6")


async def test_a_product_is_a_trading_session(bridge, alice):
    await alice.send_and_expect("g 335=t 263=1", "h 335=t 336=TEL 340=2 325=N")
    await bridge.venue.send({"do": "halt", "symbol": SEP})
    await bridge.venue.go_to("2008-04-15T11:00")
    await alice.expect("h 340=5 625=pre_close 325=Y", "h 340=3", "h 340=4", "h 340=2")
    await bridge.venue.send(*({"do": "halt", "symbol": symbol} for symbol in (TEL, SEP)))
    await alice.expect("h 340=1 625=halted")


async def test_a_subscription_to_everything_has_listings_and_delistings(bridge, alice):
    await alice.send_and_expect("e 324=all 55=[N/A] 263=1", f"f 55={TEL}", f"f 55={SEP}")
    await bridge.venue.go_to("17:00")
    await bridge.venue.send({"do": "adjust", "root": "TEL", "ratio": "0.5"})
    await bridge.venue.go_to("2008-04-15T11:00")
    await wait_until_published(bridge)
    alice.send("1 112=end")
    latest = {}
    while (message := await alice.receive())[35] == "f":
        latest[message[55]] = message[326]
    listed = set(bridge.acceptor._feed._books())
    assert latest == dict.fromkeys({TEL, SEP} - listed, "19") | dict.fromkeys(listed, "17")
    assert TEL not in listed


async def test_requests_that_are_refused(alice):
    await alice.send_and_expect("e 324=s 55=NONE 263=1", "f 55=NONE 326=20")
    await alice.send_and_expect("g 335=t 336=NONE 263=1", "h 336=NONE 340=6 567=1")
    await alice.send_and_expect("g 335=t 263=3", "j 379=t 380=0")
    await alice.send_and_expect("g 335=t 625=x 263=0", "j 380=0")
    await alice.send_and_expect(f"g 335={'t' * 65} 263=1", "j 380=0")


async def test_a_subscription_outlasts_the_loss_of_the_feed(bridge, alice, monkeypatch):
    await alice.send_and_expect(f"e 324=s 55={TEL} 263=1", "f 326=17")
    monkeypatch.setattr(feed.FixFeedPublisher, "max_stale_s", 0.01)
    await bridge.venue.crash()
    await until(lambda: not bridge.acceptor._feed._is_joined)
    await alice.send_and_expect("g 335=t 263=0", "j 380=4")
    await bridge.venue.start()
    await bridge.venue.send({"do": "halt", "symbol": TEL})
    await alice.expect("f 326=2")
