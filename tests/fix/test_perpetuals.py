"""Tests funding, liquidation and deleveraging. QuickFIX's dictionary validates every message."""

from tests.fix.client import request
from tests.fix.test_market_data import wait_until_published
from tests.fix.test_money import positions
from tests.support.perpetuals import PERP, PERPETUAL, crash, index, open_position, pay_funding


async def test_an_account_pays_funding_and_goes_bankrupt(open_bridge):
    bridge = await open_bridge(PERPETUAL)
    await open_position(bridge.venue)
    alice, bob = await bridge.log_on(), await bridge.log_on("bob")
    await pay_funding(bridge.venue)
    note = "58=funding_rate: 0.0001, time: 20080414-09:00:00.000"
    await alice.expect(f"AP 325=Y 1=alices 55={PERP} 704=10 730=1000 707=PREM 708=-1.00 {note}")
    await bob.expect("AP 325=Y 705=10 707=PREM 708=1.00")
    held = await alice.send_and_expect(positions(), "AO", "AP 58=liquidation_price: 947.4737")
    assert held.group(707, 708)[-1] == "PREM -1.00"
    await alice.send_and_expect("BB", "BA 922=999.00 58=maintenance_margin: 500.00")

    # Alice is away, and gets the reports on a later trading day.
    await alice.log_out()
    await crash(bridge.venue)
    await bob.expect("8 150=F 32=4 851=1", "8 150=F 39=2 54=1 32=6 31=850 58=deleveraging")
    await bridge.venue.go_to("2008-04-15T01:00")
    await alice.log_on()
    await alice.expect(
        "B 148=Liquidation",
        f"8 37=liquidation:{PERP}:2:sell 150=F 39=2 38=4 14=4 151=0 31=850 12=34 58=liquidation",
        f"8 37=bankruptcy:{PERP}:3:sell 150=F 39=2 32=6 6=850 12=0 58=bankruptcy",
        "AP 325=Y 715=20080414 1=alices 707=CRES 708=535.00",
    )


async def test_market_data(open_bridge):
    bridge = await open_bridge(PERPETUAL)
    await open_position(bridge.venue)
    alice = await bridge.log_on("carol")
    listed = await alice.send_and_expect("x 320=r 559=4", f"y 55={PERP} 200= 541=")
    assert listed.group(872)[-1] == "funding_hours: 12"
    await wait_until_published(bridge)
    snapshot = await alice.send_and_expect(request(types="35A", symbols=[PERP]), "W")
    assert snapshot.group(269, 270, 126) == ["3 1000", "A 0.0001 20080414-09:00:00.000", "5 1000"]
    await pay_funding(bridge.venue)
    assert (await alice.expect("X")).group(269, 270, 126) == ["A 20080414-21:00:00.000"]
    await bridge.venue.send(index("1000.12345678"))
    changes = await alice.expect("X")
    assert changes.group(269, 270, 126) == ["3 1000.12345678", "A 0.0001 20080414-21:00:00.000"]
