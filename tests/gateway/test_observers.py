"""Read-only logins. See protocol.md#observers."""

from bursa_protocol import Query, Reason, Topic, decode_report, soup
from bursa_server.gateway.gateway import MAX_OBSERVERS
from bursa_server.gateway.observer import OBSERVER_WORK_BURST
from tests.support.constants import TEL, TODAY
from tests.support.raw_client import buy
from tests.support.venue import names
from tests.support.waiting import until


async def receive(raw, count):
    """Returns the type and the report of the next `count` packets, skipping heartbeats."""
    found = []
    while len(found) < count:
        kind, payload = await raw.packet()
        if kind != b"H":
            found.append((kind.decode(), decode_report(payload)))
    return found


def summary(found):
    return [f"{kind} {type(report).__name__}" for kind, report in found]


async def test_an_observer_gets_the_stream_and_its_queries_change_nothing(open_venue):
    venue = await open_venue("users.alice.cancel_on_disconnect = true")
    trader = await venue.log_in()
    await trader.request(buy(1))
    observer = await venue.send_login(session=soup.OBSERVER, sequence=1)
    observer.send(
        Query(500, TEL, Topic.ORDERS), buy(501), Query(1, "NONE", Topic.ORDERS), [9, 2, ""]
    )
    assert (await observer.packet())[0] == b"A"
    found = await receive(observer, 6)
    assert summary(found) == ["S Accepted", "U OpenOrder", "U Done", *["U Rejected"] * 3]
    reasons = [report.reason for _, report in found[3:]]
    assert reasons == [Reason.NOT_PERMITTED, Reason.SYMBOL, Reason.MALFORMED]
    assert names([await trader.request(buy(2))]) == ["Accepted"]
    assert summary(await receive(observer, 1)) == ["S Accepted"]
    observer.write(soup.packet(soup.LOGOUT))
    assert await observer.read_until_closed() == []
    assert (await venue.view("status"))["open_orders"] == 2
    assert venue.server.gateway.streams.next_sequence(TODAY, "alice") == 3


async def test_an_answer_is_consistent_with_the_reports_before_it(venue):
    trader, observer = await venue.log_in(), await venue.log_in(session=soup.OBSERVER)
    trader.send(*(buy(id) for id in range(1, 8001)))
    observer.send(*(Query(id, "", Topic.ORDERS) for id in (1, 2, 3)))
    accepted = 0
    for _ in range(3):
        while (found := (await receive(observer, 1))[0])[1].__class__.__name__ != "Done":
            accepted += found[0] == "S"
        assert found[1].count == accepted


async def test_an_observer_sees_the_session_end_and_can_replay_an_ended_one(venue):
    observer = await venue.log_in(session=soup.OBSERVER)
    await venue.go_to("2008-04-15T09:00")
    live = await observer.read_until_closed()
    assert [kind for kind, _ in live] == [b"S", b"S", b"Z"]
    late = await venue.send_login(session=soup.OBSERVER + TODAY, sequence=1)
    assert (await late.read_until_closed())[1:] == live


async def test_the_oldest_observer_is_replaced_and_a_disabled_user_loses_them_all(venue):
    first, *others = [await venue.log_in(session="?") for _ in range(MAX_OBSERVERS + 1)]
    assert await first.read_until_closed() == [(b"+", b"replaced: more than 8 observers")]
    await venue.send({"do": "disable", "user": "alice"})
    for raw in others:
        assert await raw.read_until_closed() == [
            (b"+", b"disabled: the operator disabled this user")
        ]


async def test_queries_over_the_work_budget_wait(venue):
    observer, burst = await venue.log_in(session="?"), OBSERVER_WORK_BURST // 1000
    observer.send(*(Query(id, "", Topic.ORDERS) for id in range(1, burst + 2)))
    await receive(observer, burst)
    await until(lambda: venue.server.gateway._over_rate)
    venue.elapse(0.1)
    assert (await receive(observer, 1))[0][1].id == burst + 1
