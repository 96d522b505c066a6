"""Tests orders through a real bridge and exchange. See fix.md#orders."""

import datetime as dt

import pytest

from bursa_fix.orders import blotter
from bursa_fix.orders.terms import (
    EXEC_INST_FLAGS,
    new_order_request,
    order_from_report,
    read_order,
    write_optional_fields,
)
from bursa_fix.wire.framing import FixDeframer
from bursa_fix.wire.message import FixMessage
from bursa_protocol import Accepted, NewOrder, OrderType, SelfTrade, TimeInForce
from bursa_protocol.order_terms import ORDER_TERMS, TermKind
from bursa_protocol.units import STANDARD
from tests.fix.client import cancel, encode, order, replace
from tests.support.constants import SEP, TEL
from tests.support.venue import HASH

FEES = ["0.35"] * 4


async def test_a_chain_of_replacements_carries_its_fills_and_average(alice, bob):
    first = await alice.send_and_expect(
        order("a"), "8 11=a 150=0 39=0 38=5 44=39.8 151=5 14=0 6=0 1=alices"
    )
    assert first[60] == "20080414-08:00:00.000"
    bob.sell(TEL, 1, "39.8")
    await alice.expect("8 11=a 150=F 39=1 32=1 31=39.8 151=4 14=1 6=39.8 851=1 12=0 13=3")
    await bob.sell(TEL, 2, "40.1")
    await alice.send_and_expect(
        replace("b", "a", qty=7, price="40.10"),
        f"8 11=b 41=a 150=5 39=1 38=7 44=40.1 151=6 14=1 37={first[37]}",
        "8 11=b 41= 150=F 39=1 32=2 31=40.1 151=4 14=3 6=40 851=2",
    )
    bob.sell(TEL, 3, "40")
    await alice.expect("8 11=b 150=F 151=1 14=6 6=40.05")
    await alice.send_and_expect(
        cancel("c", "b"), f"8 11=c 41=b 150=4 39=4 38=7 151=0 14=6 37={first[37]}"
    )
    await alice.send_and_expect(cancel("d", "c"), "9 11=d 41=c 39=4 434=1 102=0")


async def test_requests_may_be_chained_before_any_is_answered(alice):
    alice.send(
        order("a"),
        replace("b", "a", qty=6),
        replace("c", "b", price="39.85"),
        cancel("d", "c"),
        replace("e", "d"),
    )
    await alice.expect(
        "8 11=a 150=0",
        "8 11=b 41=a 150=5 38=6",
        "9 11=c 41=b 39=0 434=2 102=2",
        "8 11=d 41=b 150=4",
        "9 11=e 41=d 39=4 102=0",
    )


TERMS = {
    "40=1 59=3": {"type": OrderType.MARKET, "tif": TimeInForce.IOC},
    "40=K": {"type": OrderType.UNPRICED},
    "40=3 99=41": {"type": OrderType.MARKET, "stop_units": 410_000},
    "40=4 44=42 99=41": {"price_units": 420_000, "stop_units": 410_000},
    "40=J 99=39": {"type": OrderType.MARKET, "touch_units": 390_000},
    "40=J 44=39.1 99=39": {"price_units": 391_000, "touch_units": 390_000},
    "40=2 44=39 59=1": {"price_units": 390_000, "tif": TimeInForce.OPEN},
    "40=2 44=39 59=4": {"price_units": 390_000, "tif": TimeInForce.FOK},
    "40=2 44=39 59=6 432=20080418": {
        "price_units": 390_000,
        "tif": TimeInForce.GTD,
        "until": dt.date(2008, 4, 18),
    },
    "40=2 44=39 111=2 18=6": {"price_units": 390_000, "display": 2, "post_only": True},
    "40=3 99=41 18=E": {"type": OrderType.MARKET, "stop_units": 410_000, "reduce_only": True},
    "40=K 2964=1": {"type": OrderType.UNPRICED, "stp": SelfTrade.CANCEL_INCOMING},
    "40=K 2964=2 1=alices": {
        "type": OrderType.UNPRICED,
        "stp": SelfTrade.CANCEL_RESTING,
        "account": "alices",
    },
}


async def test_every_term_reaches_the_exchange_and_is_echoed(bridge, alice, bob, monkeypatch):
    trader, sent = bridge.connection().relay._exchange_session, []
    send = trader.send
    monkeypatch.setattr(trader, "send", lambda request: sent.append(request) or send(request))
    await bob.sell(TEL, 200, "40")
    for name, (terms, expected) in enumerate(TERMS.items()):
        alice.send(order(name, terms, price=None))
        while (report := await alice.receive())[11] != str(name):
            pass
        report.check("8 150=0 " + " ".join(t for t in terms.split() if "2964" not in t))
        given = {"price_units": None, "label": str(name)} | expected
        assert sent[-1] == NewOrder(sent[-1].id, TEL, 1, 5, **given)


def test_every_order_term_has_a_fix_field():
    """A term needs a row in `EXEC_INST_FLAGS`, or else a case in `TERMS` above."""
    flags = {term.field for term in ORDER_TERMS if term.name in EXEC_INST_FLAGS}
    reached = {"id", "symbol", "side", "qty", "label"}.union(flags, *TERMS.values())
    assert [term.name for term in ORDER_TERMS if term.field not in reached] == []
    assert reached == set(NewOrder.__struct_fields__)


@pytest.mark.parametrize(("name", "code"), EXEC_INST_FLAGS.items())
def test_each_exec_inst_flag_is_translated_in_both_directions(name, code):
    assert name in [term.name for term in ORDER_TERMS if term.kind is TermKind.FLAG]
    deframer = FixDeframer()
    deframer.feed(encode(order("a", f"18={code}"), 1))
    entered = read_order(FixMessage(deframer.next_text()), STANDARD)
    request = new_order_request(entered)
    assert request == NewOrder(request.id, TEL, 1, 5, 398_000, label="a", **{name: True})
    assert write_optional_fields(entered) == f"18={code}\x01"
    if name in Accepted.__struct_fields__:
        report = Accepted(0, 1, TEL, 1, 5, 398_000, "alice", "alices", 1, **{name: True})
        assert write_optional_fields(order_from_report(report)) == f"18={code}\x01"


async def test_what_is_not_supported_is_refused_and_never_dropped(bridge, alice):
    refusals = {
        order("a", "110=2"): "103=11 58=tag 110 is not supported",
        order("a", "126=NOW"): "103=11 58=ExpireTime (126) is not supported",
        order("a", "386=1 336=X"): "103=11 58=NoTradingSessions (386) is not supported",
        order("a", "336=X"): "103=11",
        order("a", "18=6 G"): "103=11 58=ExecInst G is not supported",
        order("a", "18=S"): "103=11",
        order("a", "59=7"): "103=11 58=TimeInForce 7 is not supported",
        order("a", "40=P", price=None): "103=11 58=OrdType P is not supported",
        order("a", "2964=3"): "103=11",
        order("a", side=5): "103=11 54=5",
        order("a", side="x"): "103=11 54=7",
        order("a").replace("D ", "D 115=other "): "103=11",
        order("a", "99=41"): "103=99",
        order("a", "40=3", price=None): "103=99",
        order("a", "59=6 432=20080231"): "103=99",
        order("a", qty="1.5"): "103=13",
        order("a", qty="-1"): "103=13",
        order("a", qty="9" * 25): "103=13",
        order("a").replace(" 38=5", ""): "103=13",
        order("a", price="39.80001"): "103=99 58=the price 39.80001 has more than 4 decimals",
        order("a", price="9" * 25): "103=99",
        order("a", symbol="X" * 33): "103=99",
        order("x" * 65): "103=99",
        order("caf\xe9"): "103=99",
    }
    for text, expected in refusals.items():
        await alice.send_and_expect(text, f"8 150=8 39=8 37=NONE {expected}")
    assert await bridge.venue.view(f"book/{TEL}") == []
    descriptive = "21=1 58=hello 77=C 167=FUT 453=1 448=me 447=D 452=11 802=1 523=desk 803=4"
    await alice.send_and_expect(order("a", descriptive, qty="5.00"), "8 150=0 38=5")


async def test_the_exchanges_rejections_have_their_codes(alice):
    await alice.send_and_expect(order("a", symbol="NONE"), "8 11=a 150=8 39=8 103=1 151=0")
    await alice.send_and_expect(order("b", qty=201), "8 150=8 103=13")
    await alice.send_and_expect(order("c", "1=bobs"), "8 150=8 103=15")
    assert (await alice.send_and_expect(order("d", price="-0.1"), "8 103=99 44=-0.1"))[
        58
    ].startswith("price")
    await alice.send_and_expect(f"H 11=d 55={TEL} 54=1", "8 150=I 39=8 17=0")


async def test_a_used_id_is_refused_or_with_poss_resend_gets_the_status(bridge, alice):
    alice.send(order("a"), order("a"))
    await alice.expect("8 150=8 103=6 39=A 151=5", "8 150=0")
    await alice.send_and_expect(replace("a", "a"), "9 102=6 39=0")
    await alice.send_and_expect(replace("b", "a", qty=4), "8 150=5")
    await alice.send_and_expect(order("a").replace("D ", "D 97=Y "), "8 150=I 11=b 38=4")
    await alice.send_and_expect(order("new").replace("D ", "D 97=Y "), "8 150=0 11=new")
    assert len(await bridge.venue.view(f"book/{TEL}")) == 2


async def test_an_order_is_found_by_cl_ord_id_or_order_id_and_must_match(alice):
    id = (await alice.send_and_expect(order("n0"), "8 150=0"))[37]
    for n in range(1, 18):
        await alice.send_and_expect(replace(f"n{n}", f"n{n - 1}"), "8 150=5")
    await alice.send_and_expect(f"H 11=n1 55={TEL} 54=1 790=q", "8 150=I 11=n17 790=q")
    await alice.send_and_expect(f"H 11=n0 55={TEL} 54=1", "8 150=I 39=8 103=5")
    await alice.send_and_expect(cancel("c", "n17", side=2), "9 102=1 37=NONE 39=8 41=n17")
    await alice.send_and_expect(cancel("c", "unknown") + f" 37={id}", "8 150=4 41=n17")


async def test_a_replacement_cannot_change_what_the_exchange_cannot(alice):
    await alice.send_and_expect(order("a", "111=2 18=6"), "8 150=0")
    for terms, name in {
        "18=6": "MaxFloor",
        "111=2": "ExecInst",
        "111=2 18=6 59=1": "TimeInForce",
        "111=2 18=6 1=bobs": "Account",
    }.items():
        assert (await alice.send_and_expect(replace("b", "a", terms), "9 102=99"))[58].startswith(
            name
        )
    await alice.send_and_expect(
        replace("b", "a", "111=2 18=6 40=2", price=None), "9 58=Price is missing"
    )
    await alice.send_and_expect(replace("b", "a", "111=2 18=6", qty=0), "8 11=b 41=a 150=4")


async def test_replacing_suspends_and_resumes(bridge, alice):
    await alice.send_and_expect(order("a"), "8 150=0")
    await alice.send_and_expect(replace("b", "a", "18=S", qty=4), "9 102=99")
    await alice.send_and_expect(replace("b", "a", "18=S"), "8 11=b 41=a 150=9 39=9")
    await alice.send_and_expect(replace("c", "b", qty=4), "8 150=5 39=9 38=4")
    await alice.send_and_expect(replace("d", "c", qty=4), "8 11=d 41=c 150=5 39=0")
    assert [each["left"] for each in await bridge.venue.view(f"book/{TEL}")] == [4]


async def test_a_stop_is_moved_triggered_and_repriced(alice, bob):
    await alice.send_and_expect(order("a", "40=3 99=41", price=None), "8 150=0 636=N")
    await alice.send_and_expect(
        replace("b", "a", "40=3 99=40.5", price=None), "8 150=5 99=40.5 636=N"
    )
    bob.sell(TEL, 3, "40.5")
    bob.buy(TEL, 1, "40.5")
    await alice.expect(
        "8 11=b 150=D 378=8 636=Y",
        "8 150=F 32=2 151=3",
        "8 150=D 378=3 39=1 40=2 44=40.5 99=",
    )
    await alice.send_and_expect(replace("c", "b", price="40.4"), "8 150=5 44=40.4")


async def test_a_reduce_only_order_trades_the_position_and_no_more(alice, bob):
    await bob.sell(TEL, 2, "39.8")
    await bob.buy(TEL, 9, "39.7")
    await alice.send_and_expect(order("a", qty=2), "8 150=0", "8 39=2")
    closing = order("b", "18=E", side=2, price="39.7")
    await alice.send_and_expect(
        closing, "8 150=0", "8 150=F 32=2 151=3", "8 150=4 14=2 58=no_position"
    )


async def test_orders_expire_and_their_ids_are_free_the_next_day(bridge, alice):
    alice.send(order("day"), order("gtc", "59=1"), order("ioc", "59=3"))
    await alice.expect(*["8 150=0"] * 3, "8 11=ioc 150=4 58=unfilled")
    await bridge.venue.go_to("2008-04-15T11:00")
    await bridge.connection().relay._exchange_session.sync()
    await alice.expect("8 11=day 150=C 39=C 151=0 58=expired")
    await alice.send_and_expect(cancel("c", "gtc"), "8 150=4")
    await alice.send_and_expect(order("day"), "8 150=0")


async def test_the_number_of_finished_orders_kept_is_limited(bridge, alice, bob, monkeypatch):
    monkeypatch.setattr(blotter, "KEPT_FINISHED", 1)
    await bob.sell(TEL, 10, "39.8")
    for name in "ab":
        fill = await alice.send_and_expect(order(name), "8 150=0", "8 150=F")
    await alice.send_and_expect(f"H 11=a 55={TEL} 54=1", "8 103=5")
    assert [each.cl_ord_id for each in bridge.store.orders("alice")] == ["b"]
    await bridge.venue.send({"do": "bust", "trade": int(fill[527]) - 1})
    await alice.expect("8 11=a 150=H 39=4 32=5 14=0")


async def test_a_user_with_very_many_ids_keeps_only_the_previous_one(bridge, alice, monkeypatch):
    monkeypatch.setattr(blotter, "MAX_CL_ORD_IDS", 3)
    await alice.send_and_expect(order("a"), "8 150=0")
    kept = []
    for former, new in ("ab", "bc", "cd"):
        await alice.send_and_expect(replace(new, former, qty=len(kept) + 1), "8 150=5")
        kept += [each.former_cl_ord_ids for each in bridge.store.orders("alice")]
    assert kept == [("a",), ("b", "a"), ("c",)]
    await alice.send_and_expect(cancel("e", "a"), "9 102=1")
    await alice.send_and_expect(cancel("e", "c"), "8 150=4")


async def test_a_bust_takes_the_trade_out_of_the_order(bridge, alice, bob):
    await bob.sell(TEL, 1, "39.7")
    await bob.sell(TEL, 2, "39.8")
    first = await alice.send_and_expect(order("a"), "8 150=0", "8 150=F 31=39.7")
    await alice.expect("8 150=F 14=3 6=39.76666667")
    await bridge.venue.send({"do": "bust", "trade": int(first[527])})
    await alice.expect(f"8 150=H 39=1 19={first[17]} 32=1 38=4 14=2 151=2 6=39.8")
    await alice.send_and_expect(replace("b", "a", qty=3), "8 150=5 38=3 14=2 151=1")
    bob.sell(TEL, 1, "39.8")
    last = await alice.expect("8 150=F 39=2 14=3")
    await bridge.venue.send({"do": "bust", "trade": int(last[527])})
    await alice.expect("8 150=H 39=4 14=2 151=0")


async def test_mass_status_and_mass_cancel(alice):
    await alice.send_and_expect("AF 584=s 585=7", "8 150=I 584=s 911=0 912=Y")
    await alice.send_and_expect("q 11=m 530=7 60=NOW", "r 11=m 531=7 533=0")
    alice.send(order("a"), order("b", side=2, price=41), order("c", symbol=SEP), order("d"))
    await alice.expect(*["8 150=0"] * 4)
    await alice.send_and_expect(
        f"AF 584=s 585=1 55={TEL} 54=1", "8 11=a 911=2 912=", "8 11=d 911=2 912=Y"
    )
    await alice.send_and_expect("AF 584=s 585=3", "j 372=AF 380=0")
    await alice.send_and_expect(
        "q 11=m 530=7 54=1 60=NOW", "r 531=0 532=0 58=Side (54) is not supported"
    )
    await alice.send_and_expect("q 11=m 530=1 60=NOW", "r 531=0 532=0")
    for symbol in ("TEL99JUN", "X" * 33):
        await alice.send_and_expect(f"q 11=m 530=1 55={symbol} 60=NOW", "r 531=0 532=1 533=0")
    await alice.send_and_expect("q 11=m 530=x 60=NOW", "j 372=q")
    await alice.send_and_expect(
        f"q 11=m 530=1 55={SEP} 60=NOW", "8 11=c 150=4", f"r 531=1 533=1 55={SEP}"
    )
    await alice.send_and_expect(f"q 11=m 530=1 55={SEP} 60=NOW", "r 531=1 533=0")
    alice.send(order("e", symbol=SEP), "q 11=n 530=7 60=NOW", order("f"))
    await alice.expect("8 11=e 150=0", *["8 150=4 58=cancel_all"] * 4, "r 11=n 531=7 533=4")
    await alice.expect("8 11=f 150=0")


async def test_a_drop_copy_sees_others_orders_and_labels_cannot_inject_fields(open_bridge):
    bridge = await open_bridge(
        f'[users.copy]\naccounts = ["alices", "bobs"]\ndrop_copy = true\npassword_hash = "{HASH}"'
    )
    async with bridge.venue.connect("bob") as bob:
        await bob.sell(TEL, 9, "40", label="x\x0139=2 \u0219")
        await bob.buy(TEL, 2, "40")
        copy, alice = await bridge.log_on("copy"), await bridge.log_on()
        fill = await alice.send_and_expect(order("a", price=40), "8 150=0 797=", "8 150=F")
        await copy.expect("8 11=a 150=0 797=Y 448=alice 452=12")
        fills = {each[448]: each for each in [await copy.receive(), await copy.receive()]}
    assert [fills["alice"][tag] for tag in (17, 37)] == [fill[17], fill[37]]
    fills["bob"].check("8 150=F 39=1 38=9 14=7 151=2 6=40 1=bobs")
    assert fills["bob"][11] == "x?39=2 ?"
    await copy.send_and_expect("AF 584=s 585=7", "8 448=bob 151=2 912=Y")
    await copy.send_and_expect(cancel("c", "a", side=2) + f" 37={fills['bob'][37]}", "9 102=1")
    assert (await copy.send_and_expect(order("z"), "8 150=8"))[58].startswith("not_permitted")


async def test_a_fill_has_its_fee_and_a_margin_call_is_news(open_bridge):
    bridge = await open_bridge(f'market.fees = {FEES}\naccounts.alices.collateral = "3010"')
    alice = await bridge.log_on()
    async with bridge.venue.connect("bob") as bob:
        await bob.sell(TEL, 5, "40")
        fill = await alice.send_and_expect(order("a", price=40), "8 150=0", "8 150=F")
        bob.sell(TEL, 50, "38")
        await bob.buy(TEL, 50, "38")
    assert fill[12] == "1.75"
    await bridge.venue.go_to("2008-04-14T17:00")
    assert "alices needs" in (await alice.expect("B 148=Margin call"))[58]


async def test_an_unsupported_type_gets_a_business_reject(alice):
    await alice.send_and_expect("R 131=quote", "j 45=2 372=R 380=3")
    alice.send("j 45=2 372=j 380=3")
    await alice.expect_nothing()


async def test_an_order_from_before_the_first_logon_keeps_its_conditions(bridge):
    async with bridge.venue.connect() as direct:
        await direct.buy(TEL, 5, "39.8", label="a", post_only=True, stp="cancel_resting")
    alice = await bridge.log_on()
    await alice.send_and_expect(replace("b", "a", "18=6"), "9 102=99")
    await alice.send_and_expect(replace("b", "a", "18=6 2964=2", qty=4), "8 150=5 18=6")


async def test_user_defined_and_listed_tags_are_ignored_in_application_messages(bridge):
    bridge.acceptor.ignored_tags = frozenset({"1028", "110"})
    alice = await bridge.log_on()
    tagged = order("a", "5000=x 1028=N 110=2 20001=a 20001=b").replace("D ", "D 9000=h 50=desk ")
    await alice.send_and_expect(tagged, "8 150=0")
    await alice.send_and_expect(order("b", "4999=x"), "3 371=4999 373=0")
    await alice.send_and_expect("0 1028=N", "3 371=1028 373=0")
