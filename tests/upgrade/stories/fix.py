"""A FIX session on the Chicago market. The specimen has the bridge's SQLite store in `fix/`.

The bridge ends in the same way as the server. When it is killed, its client is still logged on, a
cancel request has not reached the exchange, and the store's write-ahead log is left on disk.
"""

from contextlib import closing

from bursa_loadtest import Sandbox
from tests.upgrade import specimen
from tests.upgrade.fix_client import FixClient, bridge, fields
from tests.upgrade.order_flow import ANA, BOB, SELL, Traders

SESSIONS = ("20240108",)
ENDS_AT = "2024-01-08T09:00"
MAR, JUN, SPREAD = "ES24MAR", "ES24JUN", "ES24SEP-ES24DEC"

_BUY_MAR = f"55={MAR} 54=1 60=NOW"
_CANCEL_LIMIT = f"F 11=limit-2 41=limit {_BUY_MAR}"
# An iceberg order that is good till a date and post-only.
_ICEBERG = f"55={JUN} 54=1 60=NOW 38=6 40=2 59=6 432=20240112 111=2 18=6"
_SESSION_MESSAGES = {"0", "5", "A"}
# BodyLength, CheckSum, PossDupFlag, SendingTime and OrigSendingTime differ in a resent message.
_CHANGED_BY_A_RESEND = {"9", "10", "43", "52", "122"}


def write(directory, ending):
    is_killed = ending is Sandbox.kill
    with Sandbox(ENDS_AT, market="chicago", users=2, directory=directory) as sandbox:
        sandbox.set_references({"ES": "4700"})
        traders = Traders(sandbox)
        with bridge(directory) as (process, address), closing(FixClient(address, ANA)) as client:
            client.log_on(sandbox.passwords[ANA])
            fill = _enter_orders(client, traders)
            traders.log_out()
            if is_killed:
                sandbox.kill()
                client.send(_CANCEL_LIMIT)
                # The bridge sends this heartbeat only after it has stored the cancel request.
                client.send_and_expect("1 112=stored", "0 112=stored")
                process.kill()
                sandbox.start()
            else:
                client.send_and_expect("5", "5")
                process.terminate()
                assert process.wait(60) == 0
        # The client will hear of this fill only after its next logon.
        traders.order(BOB, SELL, 1, "4690", MAR)
        traders.log_out()
        notes = {
            "next_out": client.next_out,
            "next_in": client.next_in,
            "received": client.received,
            "fill": fill,
            "is_cancel_in_flight": is_killed,
        }
        specimen.finish(sandbox, ending, "fix", SESSIONS, notes)


def _enter_orders(client, traders):
    """Leaves live, part-filled and finished orders, and returns the report of one fill."""
    client.send_and_expect(f"D 11=part {_BUY_MAR} 38=6 40=2 44=4691", "8 150=0")
    traders.order(BOB, SELL, 1, "4691", MAR)
    fill = client.expect("8 150=F 14=1")
    traders.order(BOB, SELL, 1, "4691", MAR)
    client.expect("8 150=F 14=2")
    traders.do("bust", trade=traders.last_trade())
    client.expect("8 150=H 38=5 14=1")
    client.send_and_expect(f"G 11=part-2 41=part {_BUY_MAR} 38=5 40=2 44=4690", "8 150=5 151=4")
    client.send_and_expect(f"D 11=limit {_BUY_MAR} 38=1 40=2 44=4600", "8 150=0")
    client.send_and_expect(f"D 11=iceberg {_ICEBERG} 44=4650", "8 150=0")
    client.send_and_expect(
        f"D 11=stop 55={MAR} 54=2 60=NOW 38=9 40=3 99=4500 18=E", "8 150=0 636=N"
    )
    client.send_and_expect(f"D 11=spread 55={SPREAD} 54=1 60=NOW 38=3 40=2 44=-2", "8 150=0")
    traders.order(BOB, SELL, 1, "-2", SPREAD)
    client.expect("8 150=F 442=3")
    client.send_and_expect(f"D 11=rejected {_BUY_MAR} 38=1 40=2 44=4600.1", "8 150=8")
    return fill


def trade_on(traders, notes):
    """Logs on with the old sequence numbers, asks for a resend, and uses each old order."""
    sandbox = traders.sandbox
    numbers = notes["next_out"], notes["next_in"]
    with (
        bridge(sandbox.directory) as (_, address),
        closing(FixClient(address, ANA, *numbers)) as client,
    ):
        client.log_on(sandbox.passwords[ANA])
        client.expect("8 150=F 11=part-2 32=1 38=5 14=2 151=3 6=4690.5")
        if not notes["is_cancel_in_flight"]:
            client.send(_CANCEL_LIMIT)
        client.expect("8 150=4 11=limit-2 41=limit")
        _check_resend(client, notes["received"])

        traders.do("bust", trade=int(notes["fill"]["527"]))
        client.expect(f"8 150=H 19={notes['fill']['17']} 38=4 14=1 151=3 6=4690")
        traders.order(BOB, SELL, 3, "4690", MAR)
        client.expect(f"8 150=F 11=part-2 37={notes['fill']['37']} 39=2 14=4 151=0")
        traders.order(BOB, SELL, 2, "-2", SPREAD)
        client.expect("8 150=F 11=spread 39=2 14=3 6=-2 442=3")
        # A replacement is accepted only if it repeats the terms that the bridge has stored.
        client.send_and_expect(
            f"G 11=iceberg-2 41=iceberg {_ICEBERG} 44=4651", "8 150=5 44=4651 111=2"
        )
        client.send_and_expect(f"F 11=stop-2 41=stop 55={MAR} 54=2 60=NOW", "8 150=4 99=4500 18=E")
        # The bridge still knows a ClOrdID that was replaced, and rejects it as a duplicate.
        client.send_and_expect(f"D 11=part {_BUY_MAR} 38=1 40=2 44=4600", "8 150=8 103=6")
        client.send_and_expect("5", "5")
    reports = [dict(fields(each)) for each in notes["received"] + client.received]
    exec_ids = [report["17"] for report in reports if "17" in report]
    assert len(set(exec_ids)) == len(exec_ids), "an ExecID was used twice"


def _check_resend(client, originals):
    """Application messages must come again unchanged, and session messages must be gap filled."""
    client.send(f"2 7=1 16={len(originals)}")
    number = 1
    while number <= len(originals):
        resent, original = fields(client.receive()), fields(originals[number - 1])
        values = dict(resent)
        assert (values["34"], values["43"]) == (str(number), "Y")
        if values["35"] == "4":
            skipped = originals[number - 1 : int(values["36"]) - 1]
            assert skipped
            assert {dict(fields(each))["35"] for each in skipped} <= _SESSION_MESSAGES
            number = int(values["36"])
        else:
            assert values["122"] == dict(original)["52"]
            assert _lasting_fields(resent) == _lasting_fields(original)
            number += 1


def _lasting_fields(pairs):
    return [pair for pair in pairs if pair[0] not in _CHANGED_BY_A_RESEND]
