"""Tests what drop copies and exports show of a FIX client's orders. See fix.md#the-audit-trail."""

import asyncio

from bursa_fix.orders import requests
from tests.audit.tables import export, pick
from tests.fix.client import cancel, order, replace
from tests.fix.test_recovery import lose_requests
from tests.support.constants import TEL
from tests.support.venue import HASH
from tests.support.waiting import until

COPY = f'[users.copy]\naccounts = ["alices"]\ndrop_copy = true\npassword_hash = "{HASH}"'


async def exported(bridge, columns):
    await until(lambda: not bridge.connection().relay._blotter.in_flight)
    rows = await asyncio.to_thread(export, bridge.venue.directory, "orders", "--user", "alice")
    return pick(rows, columns)


async def test_a_drop_copy_and_the_export_have_each_cl_ord_id(open_bridge):
    bridge = await open_bridge(COPY)
    copy, alice = await bridge.log_on("copy"), await bridge.log_on()

    async def both_get(*expected):
        for each in expected:
            own, copied = await alice.expect(each), await copy.expect(each)
            assert {t for t in own if own[t] != copied.get(t)} <= {9, 10, 17, 34, 52, 56}

    alice.send(order("a", "18=6"), replace("b", "a", "18=6", qty=4))
    await both_get("8 11=a 18=6", "8 11=b 41=a 150=5")
    await alice.send_and_expect(replace("bad", "b", "18=6", qty=999), "9 11=bad 41=b")
    for name, previous, terms, exec_type in (("c", "b", "18=6 S", 9), ("d", "c", "18=6", 5)):
        alice.send(replace(name, previous, terms, qty=4))
        await both_get(f"8 11={name} 41={previous} 150={exec_type}")
    async with bridge.venue.connect("bob") as bob:
        await bob.sell(TEL, 1, "39.8")
    alice.send(replace("e", "d", "18=6", qty=1), order("f"), cancel("g", "f"))
    await both_get("8 11=d 150=F", "8 11=e 41=d 150=5 39=2 38=1", "8 11=f", "8 11=g 41=f 150=4")
    assert ", ".join(await exported(bridge, "event label")) == (
        "accepted a, amended b, rejected bad, suspended c, resumed d, filled d, cancelled e, "
        "accepted f, cancelled g"
    )


async def test_the_export_has_the_bridges_own_refusals(bridge, alice, monkeypatch):
    await lose_requests(bridge, alice, order("old"), order("a", "110=2"))
    monkeypatch.setattr(requests, "STALE_S", -1)
    await alice.log_on()
    await alice.expect("8 11=old 103=8")
    await alice.send_and_expect(cancel("c", "unknown"), "9")
    await alice.send_and_expect("q 11=m 530=2 60=NOW", "r")
    await alice.send_and_expect(order("d").replace(" 54=1", ""), "3")
    await alice.send_and_expect(order("\xe9" * 300, symbol="X" * 300, qty="9" * 30), "8 150=8")
    rows = await exported(bridge, "symbol label reason text")
    assert rows[:-1] == [
        f"{TEL} old bridge the request did not reach the exchange within -1 seconds (35=D)",
        f"{TEL} a bridge tag 110 is not supported (35=D 54=1 38=5 44=39.8)",
        f"{TEL} c bridge no such order with that Symbol and Side (35=F 41=unknown 54=1)",
        "[N/A] m bridge MassCancelRequestType must be 1 with a Symbol, or 7 without (35=q)",
        f"{TEL} d bridge required tag missing: Side (54) (35=D 38=5 44=39.8)",
    ]
    assert rows[-1].startswith(f"{'X' * 32} {'?' * 64} bridge ClOrdID is at most 64")


async def test_an_exchange_that_cannot_relabel_still_takes_changes(bridge, alice):
    await alice.send_and_expect(order("a"), "8 150=0")
    bridge.connection().relay._exchange_session._connections[0].sender.can_relabel = False
    await alice.send_and_expect(cancel("b", "a"), "8 11=b 41=a 150=4")
    assert await exported(bridge, "event label") == ["accepted a", "cancelled a"]
