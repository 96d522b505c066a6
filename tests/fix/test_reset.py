"""Tests what survives ResetSeqNumFlag. See fix.md#resetting-the-sequence-numbers."""

from contextlib import closing

import pytest
from msgspec.structs import replace

from bursa_fix import order_relay
from bursa_fix.store import FixStore
from tests.fix.bridge import CrashError
from tests.fix.client import cancel, order
from tests.fix.test_recovery import crash_at
from tests.support.constants import TEL
from tests.support.waiting import until


async def break_and_reset(client):
    client.disconnect()
    await client.bridge.wait_until_released(client.user)
    await client.log_on("141=Y")


async def test_a_fill_that_was_stored_but_not_sent_comes_after_a_reset(bridge, alice, bob):
    await alice.send_and_expect(order("a"), "8 150=0")
    bridge.elapse(30)
    alice.send(f"0 112={(await alice.expect('1'))[112]}")
    await alice.expect_nothing()
    crash_at(bridge, 1)
    await bob.sell(TEL, 2, "39.8")
    assert await alice.receive_until_closed() == []
    await bridge.restart()
    await bob.sell(TEL, 1, "39.8")
    await alice.log_on("141=Y")
    await alice.expect(f"8 34=2 97=Y 43= 17={TEL}:1:buy 14=2", "8 34=3 97= 14=3")
    await alice.send_and_expect("2 7=1 16=0", "4 36=2", "8 34=2 97=Y 43=Y", "8 34=3 43=Y")


async def test_events_are_repeated_until_an_orderly_logout_and_answers_never(alice):
    first = await alice.send_and_expect(order("a"), "8 150=0")
    alice.send(f"H 11=a 55={TEL} 54=1", "BB", "R 131=q", cancel("c", "x"))
    await alice.expect("8 150=I", "BA", "j", "9")
    for _ in range(2):
        await break_and_reset(alice)
        again = await alice.expect(f"8 34=2 97=Y 17={first[17]}")
        assert again.text.count("\x0197=") == 1
        await alice.expect("9 34=3 97=Y 11=c")
    await alice.log_out()
    await alice.log_on("141=Y")
    await alice.expect_nothing()


async def test_a_reset_during_a_session_repeats_what_may_have_crossed_it(alice):
    await alice.expect_nothing()
    alice.send(order("a", "110=1"))
    alice.next_out = 1
    alice.send("A 98=0 108=30 141=Y")
    await alice.expect("8 11=a", "A 34=1", "8 34=2 11=a 97=Y")


@pytest.mark.parametrize(("logon", "is_repeated"), [("", True), ("789=3", False)])
async def test_a_logout_does_not_vouch_for_an_earlier_connection(alice, logon, is_repeated):
    await alice.send_and_expect(order("a"), "8 34=2")
    alice.disconnect()
    await alice.bridge.wait_until_released("alice")
    await alice.log_on(logon)
    await alice.log_out()
    await alice.log_on("141=Y")
    await alice.send_and_expect("1 112=end", *["8 97=Y"] * is_repeated, "0")


@pytest.mark.parametrize("logon", ["", "141=Y"])
async def test_an_interrupted_repetition_starts_again(bridge, alice, monkeypatch, logon):
    alice.send(*(order(name) for name in "abcd"))
    await alice.expect(*["8 150=0"] * 4)
    pace, calls = order_relay.OrderRelay._pace_output, iter(range(100))

    def crash_after_two(relay):
        if relay._repeating and next(calls) == 1:
            bridge.acceptor._commit()
            raise CrashError
        return pace(relay)

    monkeypatch.setattr(order_relay.OrderRelay, "_pace_output", crash_after_two)
    await break_and_reset(alice)
    assert [each[11] for each in await alice.receive_until_closed()] == ["a", "b"]
    await bridge.restart()
    await alice.log_on(logon)
    await alice.expect(*(f"8 11={name} 97=Y" for name in "abcd"))
    await alice.expect_nothing()


async def test_a_reset_frees_the_ids_of_finished_orders_only(bridge, alice, bob):
    await bob.sell(TEL, 5, "39.8")
    await alice.send_and_expect(order("done"), "8 150=0", "8 39=2")
    await alice.send_and_expect(order("live"), "8 150=0")
    await alice.log_out()
    await alice.log_on("141=Y")
    await alice.send_and_expect(order("live"), "8 103=6 39=0")
    await alice.send_and_expect(order("done").replace("D ", "D 97=Y "), "8 150=I 39=2")
    await alice.send_and_expect(order("done", qty=3), "8 150=0 38=3")
    await alice.send_and_expect(cancel("c", "live"), "8 150=4")
    await until(lambda: not bridge.acceptor._uncommitted)
    await bridge.restart()
    await alice.log_on()
    await alice.send_and_expect(order("c"), "8 103=6 39=4")
    await alice.send_and_expect(f"H 11=done 55={TEL} 54=1", "8 39=0 38=3")
    await bridge.venue.send({"do": "bust", "trade": 1})
    await alice.expect("8 11=done 150=H 38=5")


async def test_what_a_bridge_of_the_first_format_sent_is_not_repeated(bridge, alice):
    await alice.send_and_expect(order("a"), "8 150=0")
    await bridge.crash()
    with closing(FixStore(bridge.folder)) as store:
        store.put_user_state("alice", replace(store.user_state("alice"), delivery=None))
        store.commit()
    await bridge.start()
    await alice.log_on("141=Y")
    await alice.send_and_expect(cancel("b", "a"), "8 34=2 150=4")
    await alice.send_and_expect("2 7=1 16=0", "4 34=1 36=2", "8 34=2 150=4")
