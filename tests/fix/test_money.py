"""Tests fine prices, rebates, and the reports of positions and money."""

import pytest

from bursa_sim.config_merge import merge_config
from tests.fix.client import LEVELS, order, replace, request
from tests.fix.test_market_data import CHANGES, wait_until_published
from tests.support.constants import TEL
from tests.support.fine_products import BIT, DOGE, DOGE_FAR, DOGE_SPREAD, EURO, FINE_PRODUCTS, SHIB
from tests.support.waiting import until


@pytest.fixture
async def fine(bridge, alice, bob):
    """Adds the fine products to an exchange that has history, while the bridge is running."""
    await alice.send_and_expect(order("old"), "8 150=0 44=39.8")
    await bridge.venue.add_fine_products()
    await bridge.connection().relay._exchange_session.sync()
    await bob.sync()
    await until(lambda: DOGE in (bridge.acceptor._feed._books() or ()))


def positions(account="alices", more="724=0"):
    return f"AN 710=p 453=1 448=alice 447=D 452=12 1={account} 581=1 715=20080414 60=NOW {more}"


@pytest.mark.parametrize(
    ("symbol", "price", "better", "average"),
    [
        (DOGE, "0.20001", "0.20002", "0.200016666667"),
        (EURO, "1.04005", "1.0401", "1.040083333333"),
        (SHIB, "0.00000019", "0.0000002", "0.000000196667"),
        (BIT, "60000.1", "60000.2", "60000.166666666667"),
        (TEL, "39.9", "40", "39.96666667"),
    ],
)
async def test_an_order_keeps_its_prices_through_a_restart(
    fine, bridge, alice, bob, symbol, price, better, average
):
    terms = {"symbol": symbol, "qty": 4}
    await alice.send_and_expect(order("a", price=price, **terms), f"8 150=0 44={price}")
    await bob.sell(symbol, 1, price)
    await alice.expect(f"8 150=F 31={price} 6={price}")
    await bridge.restart()
    await alice.log_on()
    await alice.send_and_expect(replace("b", "a", price=better, **terms), f"8 150=5 44={better}")
    await bob.sell(symbol, 2, better)
    await alice.expect(f"8 150=F 31={better} 44={better} 6={average}")
    await alice.send_and_expect(replace("new", "old", price="39.7"), "8 150=5 44=39.7")


async def test_an_order_waits_for_the_restart_that_lists_its_product(bridge, alice):
    venue = bridge.venue
    await venue.stop()
    await until(lambda: not bridge.connection().relay._exchange_session.connected)
    alice.send(order("a", symbol=DOGE, price="0.20001"))
    await alice.expect_nothing()
    venue.settings = merge_config(venue.settings, FINE_PRODUCTS)
    await venue.start()
    assert (await alice.expect("8 150=8 44=0.20001"))[58].startswith("no_reference")


async def test_triggers_and_refusals(fine, alice):
    stop = order("a", "40=3 99=0.00000025", symbol=SHIB, price="")
    await alice.send_and_expect(stop, "8 150=0 99=0.00000025")
    await alice.send_and_expect(order("b", "40=3 99=41", price=""), "8 150=0 99=41")
    refusals = [
        (SHIB, "0.000000191", "the price 0.000000191 has more than 8 decimals"),
        (
            SHIB,
            "0.00000001",
            "price_limit: price 0.00000001 is outside the limits, 0.0000001 to 0.0000003",
        ),
        (EURO, "1.04001", "tick: price 1.04001 is not a multiple of 0.00005"),
    ]
    for symbol, price, text in refusals:
        await alice.send_and_expect(order(price, symbol=symbol, price=price), f"8 150=8 58={text}")
    await alice.send_and_expect(order("c", price="39.80001"), "8 150=8 44=39.80001")
    await alice.send_and_expect(
        replace("d", "old", price="39.80001"), "9 58=the price 39.80001 has more than 4 decimals"
    )


async def test_a_spread_and_its_bust(fine, bridge, alice, bob):
    await bob.sell(DOGE_SPREAD, 1, "-0.00001")
    entry = order("a", symbol=DOGE_SPREAD, qty=1, price="-0.00001")
    fill = await alice.send_and_expect(entry, "8 150=0", "8 150=F 31=-0.00001 6=-0.00001")
    legs = [f"{DOGE} 0.2", f"{DOGE_FAR} 0.20001"]
    assert fill.group(600, 637) == legs
    await bridge.venue.send({"do": "bust", "trade": 1})
    assert (await alice.expect("8 150=H 31=-0.00001")).group(600, 637) == legs


async def test_market_data(fine, bridge, alice, bob):
    for symbol, multiplier, tick in ((SHIB, "1000000", "0.00000001"), (BIT, "0.00001", "0.1")):
        listed = await alice.send_and_expect(f"x 320=r 559=0 55={symbol}", f"y 231={multiplier}")
        assert listed.group(872)[0] == f"tick: {tick}"
    await bob.buy(SHIB, 2, "0.00000019")
    await wait_until_published(bridge)
    snapshot = await alice.send_and_expect(request(types="027", symbols=[SHIB]), "W")
    assert snapshot.group(*LEVELS) == ["0 0.00000019 2 1"]
    await bob.sell(SHIB, 2, "0.00000019")
    assert (await alice.expect("X")).group(*CHANGES) == [
        f"0 2 {SHIB} 0.00000019 2",
        f"2 0 {SHIB} 0.00000019",
        f"0 7 {SHIB} 0.00000019",
    ]


async def test_a_reduce_only_order_is_restated_and_then_cancelled(fine, bridge, alice, bob):
    doge = {"symbol": DOGE, "price": "0.2"}
    await bob.sell(DOGE, 5, "0.2")
    await alice.send_and_expect(order("a", **doge), "8 150=0", "8 150=F 12=0.5")
    exit_order = order("exit", "18=E", symbol=DOGE, side=2, price="0.20501")
    await alice.send_and_expect(exit_order, "8 150=0")
    await alice.send_and_expect(order("b", side=2, qty=2, **doge), "8 150=0")
    await bob.buy(DOGE, 2, "0.2")
    await alice.expect("8 150=F 11=b 12=-0.04", "8 150=D 11=exit 378=5 38=3 151=3 44=0.20501")
    await bridge.venue.send({"do": "halt", "symbol": DOGE})
    await alice.expect("8 150=4 11=exit 58=trading_stopped")


async def test_positions_and_money_agree_with_the_statement(fine, bridge, alice, bob):
    await bridge.venue.send({"do": "account", "name": "alices", "collateral": "1000"})
    await alice.send_and_expect(f"F 11=c 41=old 55={TEL} 54=1 60=NOW", "8 150=4")
    await bob.sell(DOGE, 5, "0.20001")
    await bob.buy(DOGE, 2, "0.19")
    # The inquiries are sent with the orders, and their answers must include both fills.
    alice.send(
        order("a", symbol=DOGE, price="0.20001"),
        order("b", symbol=DOGE, side=2, qty=2, price="0.19"),
        positions(),
        "BB 909=c",
    )
    await alice.expect("8 150=0", "8 150=F", "8 150=0", "8 150=F", "AO 710=p 727=1 728=0 729=0")
    held = await alice.expect(
        f"AP 1=alices 55={DOGE} 715=20080414 704=3 705=0 730=0.19 734=0.20001"
    )
    assert held.group(707, 708) == ["FMTM -30.03", "TVAR -20.02", "IMTM -50.05", "CASH 0.69"]
    await alice.expect(
        "BA 909=c 1=alices 911=1 912=Y 921=1000.00 922=999.31 900=949.26 901=57.00 899=892.26"
    )

    await bridge.venue.send({"do": "settlement_price", "symbol": DOGE, "price": "0.19"})
    await bridge.venue.go_to("2008-04-14T17:00")
    async with bridge.venue.connect("alice", observe=True, sequence=1) as observer:
        [statement] = [each for each in observer.reports().take() if hasattr(each, "variation")]
    assert (str(statement.variation), str(statement.fees)) == ("-50.05", "0.69")
    balance = statement.balance
    await alice.send_and_expect("BB", f"BA 922={balance} 900={balance} 901={statement.requirement}")
    assert str(balance) == "949.26"


async def test_inquiries_without_an_answer(alice, bob):
    await bob.sell(TEL, 1, "40")
    await bob.buy(TEL, 1, "40")
    await alice.send_and_expect(positions("bobs"), "AO 727=0 728=2 729=0")
    await alice.send_and_expect(positions(more="724=1"), "AO 728=1 729=2")
    await alice.send_and_expect(positions(more="724=0 263=1"), "AO 728=1 729=2")
    await alice.send_and_expect(positions(more="724=0 55=NONE"), "AO 728=99 729=2")
    await alice.send_and_expect(positions(more=f"724=0 55={'X' * 40}"), "AO 728=1 729=2")
    await alice.send_and_expect("BB 909=c 1=bobs", "BG 909=c 945=4 946=9")
    await alice.send_and_expect("BB 263=1", "BG 909=NONE 945=4 946=8")
    await alice.send_and_expect("BB", "BA 1=alices 921= 922=0.00 899=")
    await alice.expect_nothing()
