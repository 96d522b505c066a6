"""Plays the order state change matrices of FIX 4.4. See fix.md#the-standards-matrices.

Each scenario is named after the matrix that it follows, and has one step on each line:

- `> new X 10` sends a request, with its ClOrdID, any OrigClOrdID, its OrderQty and further fields.
  Several requests in a row are sent before any is answered.
- `< X,Y Replaced New 10 0 10` expects an execution report: its ClOrdID and OrigClOrdID, ExecType,
  OrdStatus, OrderQty, CumQty and LeavesQty, and then further fields.
- `< Y,X CancelReject Filled` expects an OrderCancelReject with that OrdStatus.
- `trade 2` has somebody sell to the order. `cross 2` does so while the last request is on its way.
- `do halt` is an operator's action, and `at TIME` moves the clock.
"""

import asyncio
import re

import pytest

from tests.fix.client import cancel, order, replace
from tests.support.constants import TEL
from tests.support.repository import manual_text
from tests.support.waiting import until

CODES = {
    "New": "0", "Partial": "1", "Filled": "2", "Canceled": "4", "Replaced": "5", "Rejected": "8",
    "PendingNew": "A", "Expired": "C", "Restated": "D", "Trade": "F", "Bust": "H", "Status": "I",
}  # fmt: skip
ENTERED = "> new X 10 \n < X New New 10 0 10"
PART_FILLED = f"{ENTERED} \n trade 2 \n < X Trade Partial 10 2 8 32=2"
OVERNIGHT = PART_FILLED.replace("X 10", "X 10 59=1", 1) + "\n at 2008-04-15T11:00"

MATRICES = {
    "A.1.a an order fills in parts": f"""{PART_FILLED}
        trade 8
        < X Trade Filled 10 10 0 32=8""",
    "A.1.a the exchange rejects an order": """
        > new X 999
        < X Rejected Rejected 999 0 0""",
    "A.1.a the bridge rejects an order": """
        > new X 10 110=5
        < X Rejected Rejected 10 0 0 44=39.8 40=2""",
    "A.1.b the day ends": f"""{PART_FILLED}
        at 17:00
        < X Expired Expired 10 2 0""",
    "B.1.a a cancel before any fill": f"""{ENTERED}
        > cancel Y X
        < Y,X Canceled Canceled 10 0 0""",
    "B.1.b a fill crosses a cancel": f"""{PART_FILLED}
        > cancel Y X
        cross 3
        < X Trade Partial 10 5 5
        < Y,X Canceled Canceled 10 5 0""",
    "B.1.c the last fill crosses a cancel": f"""{PART_FILLED}
        > cancel Y X
        cross 8
        < X Trade Filled 10 10 0
        < Y,X CancelReject Filled 102=0 434=1""",
    "B.1.d B.1.e a cancel before the acknowledgement": """
        > new X 10
        > cancel Y X
        < X New New 10 0 10
        < Y,X Canceled Canceled 10 0 0""",
    "B.1.f a cancel of an unknown order uses up no id": f"""
        > cancel Y X
        < Y,X CancelReject Rejected 102=1 37=NONE
        {ENTERED}""",
    "C.1.a a larger quantity": f"""{ENTERED}
        > replace Y X 11
        < Y,X Replaced New 11 0 11
        trade 1
        < Y Trade Partial 11 1 10""",
    "C.1.b a fill crosses a larger quantity": f"""{PART_FILLED}
        > replace Y X 12
        cross 1
        < X Trade Partial 10 3 7
        < Y,X Replaced Partial 12 3 9
        trade 9
        < Y Trade Filled 12 12 0""",
    "C.1.c a filled order cannot grow": f"""{ENTERED}
        trade 10
        < X Trade Filled 10 10 0
        > replace Y X 12
        < Y,X CancelReject Filled 102=0 434=2""",
    "C.2.a the last fill crosses a new price": f"""{PART_FILLED}
        > replace Y X 10 price=39.7
        cross 8
        < X Trade Filled 10 10 0 44=39.8
        < Y,X CancelReject Filled 102=0""",
    "C.3.a a smaller quantity that is above the fills": f"""{PART_FILLED}
        > replace Y X 8
        cross 1
        < X Trade Partial 10 3 7
        < Y,X Replaced Partial 8 3 5
        trade 5
        < Y Trade Filled 8 8 0""",
    "C.3.b a quantity that equals the fills": f"""{ENTERED}
        > replace Y X 7
        cross 7
        < X Trade Partial 10 7 3
        < Y,X Replaced Filled 7 7 0
        > status Y
        < Y Status Filled 7 7 0""",
    "C.3.c a quantity that is below the fills": f"""{ENTERED}
        > replace Y X 7
        cross 8
        < X Trade Partial 10 8 2
        < Y,X Replaced Filled 8 8 0""",
    "D.1.a two replacements in turn": f"""{PART_FILLED}
        > replace Y X 8
        < Y,X Replaced Partial 8 2 6
        trade 1
        < Y Trade Partial 8 3 5
        > replace Z Y 6
        < Z,Y Replaced Partial 6 3 3""",
    "D.1.b D.1.c a rejected replacement and then a good one": f"""{PART_FILLED}
        > replace Y X 999
        < Y,X CancelReject Partial 102=2
        trade 1
        < X Trade Partial 10 3 7
        > replace Z X 6
        < Z,X Replaced Partial 6 3 3""",
    "D.2.a two replacements at once": f"""{PART_FILLED}
        > replace Y X 8
        > replace Z Y 7
        < Y,X Replaced Partial 8 2 6
        < Z,Y Replaced Partial 7 2 5""",
    "D.2.c two replacements at once, both rejected": f"""{PART_FILLED}
        > replace Y X 998
        > replace Z Y 999
        < Y,X CancelReject Partial
        < Z,X CancelReject Partial""",
    "E.1.b the exchange cancels an order": f"""{PART_FILLED}
        do cancel_all
        < X Canceled Canceled 10 2 0 378=8""",
    "E.1.c E.1.d somebody else changes the quantity": f"""{PART_FILLED}
        elsewhere 12
        < X Restated Partial 12 2 10 378=99
        elsewhere 2
        < X Restated Filled 2 2 0 378=99""",
    "F.1.a a duplicate of a live order": f"""{PART_FILLED}
        > new X 20
        < X Rejected Partial 10 2 8 103=6
        > replace Y X 9
        < Y,X Replaced Partial 9 2 7
        > new X 20
        < X Rejected Partial 9 2 7 103=6
        trade 7
        < Y Trade Filled 9 9 0
        > new Y 20
        < Y Rejected Filled 9 9 0 103=6""",
    "F.1.b orders with PossResend": f"""{ENTERED}
        > resend X 10
        < X Status New 10 0 10
        > new X 20
        < X Rejected New 10 0 10 103=6
        > resend Y 15
        < Y New New 15 0 15""",
    "G.1.a the status of an unknown order": f"""{PART_FILLED}
        > status Y
        < Y Status Rejected 0 0 0 103=5""",
    "G.1.b the status of an order without fills": f"""{ENTERED}
        > status X
        < X Status New 10 0 10 17=0""",
    "G.1.c the status throughout an order's life": """
        > new X 10
        > status X
        < X Status PendingNew 10 0 10
        < X New New 10 0 10
        trade 2
        < X Trade Partial 10 2 8
        > replace Y X 12
        < Y,X Replaced Partial 12 2 10
        > status X
        < Y Status Partial 12 2 10
        > status Y
        < Y Status Partial 12 2 10""",
    "H.1.a a fill on the next day": f"""{OVERNIGHT}
        trade 1
        < X Trade Partial 10 3 7""",
    "H.1.c a cancel on the next day": f"""{OVERNIGHT}
        > cancel Y X
        < Y,X Canceled Canceled 10 2 0""",
    "H.1.d a replacement on the next day": f"""{OVERNIGHT}
        > replace Y X 15 59=1
        < Y,X Replaced Partial 15 2 13""",
    "I.1.a fill or kill": """
        trade 9
        > new X 10 59=4
        < X New New 10 0 10
        < X Canceled Canceled 10 0 0""",
    "I.1.b immediate or cancel": """
        trade 1
        > new X 10 59=3
        < X New New 10 0 10
        < X Trade Partial 10 1 9
        < X Canceled Canceled 10 1 0""",
    "J.1.a a bust in a filled order": f"""{PART_FILLED}
        trade 8
        < X Trade Filled 10 10 0
        do bust
        < X Bust Canceled 10 8 0 19={TEL}:1:buy""",
    "J.1.b a bust in a cancelled order": f"""{PART_FILLED}
        > cancel Y X
        < Y,X Canceled Canceled 10 2 0
        do bust
        < Y Bust Canceled 10 0 0""",
    "K.1.a an order outlasts a halt": f"""{ENTERED}
        do halt
        > status X
        < X Status New 10 0 10
        at 11:05
        do reopen
        at 12:00
        trade 10
        < X Trade Filled 10 10 0""",
}
ACTIONS = {
    "cancel_all": {"user": "alice"},
    "bust": {"trade": 1},
    "halt": {"symbol": TEL},
    "reopen": {"symbol": TEL},
}


def request_text(verb, name, *words):
    if verb == "status":
        return f"H 11={name} 55={TEL} 54=1"
    if verb == "cancel":
        return cancel(name, *words)
    original, qty, *more = words if verb == "replace" else (None, *words)
    price = more.pop()[6:] if more and more[-1].startswith("price=") else "39.8"
    if original:
        return replace(name, original, " ".join(more), qty=qty, price=price)
    text = order(name, " ".join(more), qty=qty)
    return text.replace("D ", "D 97=Y ") if verb == "resend" else text


def answer_text(names, exec_type, status, *words):
    name, _, original = names.partition(",")
    head = f"11={name} 41={original} 39={CODES[status]}"
    if exec_type == "CancelReject":
        return " ".join(["9", head, *words])
    qty, filled, left, *more = words
    return " ".join([f"8 {head} 150={CODES[exec_type]} 38={qty} 14={filled} 151={left}", *more])


@pytest.mark.parametrize("name", MATRICES)
async def test_a_matrix(bridge, alice, bob, name):
    venue, unsent = bridge.venue, []
    for verb, *words in map(str.split, MATRICES[name].strip().splitlines()):
        if verb == ">":
            unsent.append(request_text(*words))
            continue
        if verb == "cross":
            # The bridge has passed the request on, and the exchange trades before it reads it.
            gateway_side = venue.server.gateway.live["alice"].transport
            gateway_side.pause_reading()
        alice.send(*unsent)
        unsent.clear()
        if verb == "<":
            await alice.expect(answer_text(*words))
        elif verb == "trade":
            await bob.sell(TEL, int(words[0]), "39.8")
        elif verb == "cross":
            await until(lambda: bridge.connection().relay._blotter.in_flight)
            await bob.sell(TEL, int(words[0]), "39.8")
            gateway_side.resume_reading()
        elif verb == "do":
            await venue.send({"do": words[0]} | ACTIONS[words[0]])
        elif verb == "at":
            await venue.go_to(words[0])
            await asyncio.gather(bob.sync(), bridge.connection().relay._exchange_session.sync())
        else:
            assert verb == "elsewhere"
            await alice.log_out()
            async with venue.connect() as other:
                await other.amend(TEL, (await other.open_orders())[0].order, qty=int(words[0]))
            await alice.log_on()
    await alice.expect_nothing()


def test_the_manual_accounts_for_each_matrix():
    section = manual_text("fix.md").split("### The standard's matrices")[1].split("\n#")[0]
    followed, not_applicable = section.split("do not apply")
    played = set(re.findall(r"[A-L]\.\d\.[a-z]", " ".join(MATRICES)))
    assert set(re.findall(r"[A-L]\.\d\.[a-z]", followed)) == played
    assert played.isdisjoint(re.findall(r"[A-L]\.\d\.[a-z]", not_applicable))
