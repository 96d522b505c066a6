"""Tests calendar spreads over FIX."""

import pytest

from bursa_protocol import Busted
from tests.fix.bridge import CrashError
from tests.fix.client import LEVELS, order, request
from tests.fix.test_market_data import wait_until_published

NEAR, FAR = "USD08JUN", "USD08SEP"
SPREAD = f"{NEAR}-{FAR}"
LEGS = (600, 624, 687, 637)


@pytest.fixture
async def bridge(open_bridge):
    made = await open_bridge(
        'market.standard_products = ["TEL", "USD"]\nproducts.USD.spreads = true'
    )
    await made.venue.send(*({"do": "reference", "symbol": s, "price": "2.3"} for s in (NEAR, FAR)))
    return made


async def test_each_match_and_bust_is_one_report_with_both_legs(bridge, alice, bob):
    await alice.send_and_expect(
        order("a", side=2, price="-0.01", symbol=SPREAD), "8 150=0 44=-0.01"
    )
    bob.buy(SPREAD, 1, "0")
    first = await alice.expect(f"8 150=F 55={SPREAD} 54=2 442=3 32=1 31=-0.01 14=1 6=-0.01")
    assert first.group(*LEGS) == [f"{NEAR} 2 1 2.3", f"{FAR} 1 1 2.31"]
    await bob.buy(NEAR, 2, "2.29")
    await bob.sell(FAR, 2, "2.31")
    replacement = "G" + order("b", "41=a", side=2, price="-0.03", symbol=SPREAD)[1:]
    second = await alice.send_and_expect(
        replacement, "8 150=5", "8 11=b 31=-0.02 14=3 151=2 6=-0.01666667"
    )
    assert second.group(*LEGS) == [f"{NEAR} 2 2 2.29", f"{FAR} 1 2 2.31"]

    await bridge.venue.send({"do": "bust", "trade": int(second[527])})
    bust = await alice.expect(f"8 150=H 19={second[17]} 54=2 31=-0.02 38=3 14=1 151=2 6=-0.01")
    assert bust.group(*LEGS) == second.group(*LEGS)
    await alice.send_and_expect(f"q 11=m 530=1 55={SPREAD} 60=NOW", "8 150=4", "r 533=1")


async def test_a_crash_between_the_legs_of_a_bust(bridge, alice, bob):
    await bob.sell(SPREAD, 5, "0.02")
    fill = await alice.send_and_expect(order("a", price="0.02", symbol=SPREAD), "8 150=0", "8 39=2")
    handlers = bridge.connection().relay._reports.handlers
    busted = handlers[Busted]

    def crash_at_far_leg(bust):
        if bust.symbol == FAR:
            bridge.acceptor._commit()
            raise CrashError
        busted(bust)

    handlers[Busted] = crash_at_far_leg
    await bridge.venue.send({"do": "bust", "trade": int(fill[527])})
    assert await alice.receive_until_closed() == []
    await alice.log_on()
    await alice.expect(f"8 150=H 19={fill[17]} 31=0.02 14=0")


async def test_a_spread_is_listed_and_has_market_data(alice, bob):
    listed = await alice.send_and_expect(f"x 320=r 559=0 55={SPREAD}", "y 167=MLEG 15=RON")
    assert listed.group(600, 623, 624) == [f"{NEAR} 1 1", f"{FAR} 1 2"]
    snapshot = await alice.send_and_expect(request(types="0126BC", symbols=[SPREAD]), "W")
    assert snapshot.group(*LEVELS) == ["B 0"]
    bob.buy(SPREAD, 3, "0")
    await alice.expect("X 279=0 269=0 270=0 271=3")
    bob.sell(SPREAD, 1, "0")
    assert (await alice.expect("X")).group(279, 269, 270, 271)[0] == "0 2 0 1"


async def test_the_best_implied_price_joins_the_levels(bridge, alice, bob):
    for symbol, qty, price in ((NEAR, 1, "2.28"), (SPREAD, 4, "0"), (FAR, 3, "2.29")):
        await bob.buy(symbol, qty, price)
    await bob.sell(FAR, 2, "2.31")
    await wait_until_published(bridge)
    entries = (*LEVELS, 58)
    top = await alice.send_and_expect(request(kind=0, depth=1, symbols=[NEAR]), "W")
    assert top.group(*entries) == ["0 2.29 3 0 implied: 3"]
    whole = await alice.send_and_expect(request(symbols=[NEAR]), "W")
    assert whole.group(*entries) == ["0 2.29 3 0 implied: 3", "0 2.28 1 1"]
    await bob.buy(NEAR, 5, "2.29")
    assert (await alice.expect("X 279=1")).group(*entries) == ["0 2.29 8 1 implied: 3"]
    await bob.cancel_all(SPREAD)
    assert (await alice.expect("X 279=1")).group(*entries) == ["0 2.29 5 1"]
