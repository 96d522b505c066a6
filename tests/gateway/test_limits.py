from bursa_protocol import Cause, Reason, decode_report, soup
from bursa_server.gateway.connection import WRITE_BUFFER_BYTES
from bursa_server.gateway.intake import MAX_REQUESTS_PER_COMMIT
from tests.support.constants import PASSWORD, TEL
from tests.support.raw_client import buy
from tests.support.venue import names
from tests.support.waiting import until


async def test_past_the_rate_requests_are_rejected_until_time_passes(open_venue):
    venue = await open_venue("users.alice.max_requests_per_second = 10")
    raw = await venue.log_in()
    raw.send(*(buy(id) for id in range(1, 14)))
    answers = await raw.reports(13)
    assert names(answers) == ["Accepted"] * 10 + ["Rejected"] * 3
    assert (answers[10].id, answers[10].reason) == (11, Reason.RATE)
    assert answers[10].text == "over the limit of 10 requests a second"

    raw = await venue.log_in()
    assert (await raw.request(buy(14))).reason is Reason.RATE
    assert names([await (await venue.log_in("bob")).request(buy(1))]) == ["Accepted"]
    venue.elapse(0.5)
    raw.send(*(buy(id) for id in range(15, 21)))
    assert names(await raw.reports(6)) == ["Accepted"] * 5 + ["Rejected"]


async def test_the_operator_changes_a_rate_without_a_restart(venue):
    raw = await venue.log_in()
    await venue.send({"do": "user", "name": "alice", "max_requests_per_second": 1})
    raw.send(buy(1), buy(2))
    assert names(await raw.reports(2)) == ["Accepted", "Rejected"]
    await venue.send({"do": "user", "name": "alice", "max_requests_per_second": 0})
    assert names([await raw.request(buy(3))]) == ["Accepted"]


async def test_one_users_requests_in_a_commit_are_limited(venue):
    raw = await venue.log_in()
    sizes = []
    venue.server.gateway.engine.sinks.append(lambda batch: sizes.append(batch.requests))
    raw.send(*(buy(id) for id in range(1, 5 * MAX_REQUESTS_PER_COMMIT + 1)))
    raw.write(soup.packet(soup.LOGOUT))
    assert len(await raw.read_until_closed()) == sum(sizes) == 5 * MAX_REQUESTS_PER_COMMIT
    # The limit applies once while the previous commit is in progress, and once after it.
    assert max(sizes) <= 2 * MAX_REQUESTS_PER_COMMIT


async def test_open_orders(open_venue):
    venue = await open_venue("users.alice.max_open_orders = 2")
    raw = await venue.log_in()
    raw.send(buy(1), buy(2), buy(3), [2, 4, TEL, 1], buy(5))
    answers = await raw.reports(5)
    assert names(answers) == ["Accepted", "Accepted", "Rejected", "Cancelled", "Accepted"]
    assert answers[2].reason is Reason.OPEN_ORDERS
    assert "limit of 2" in answers[2].text


async def test_silent_connections_are_dropped_to_make_room_for_a_login(open_venue):
    venue = await open_venue("gateway.max_pending_logins = 3")
    silent = [await venue.open_connection() for _ in range(5)]
    await venue.log_in()
    assert [await raw.packet() for raw in silent[:3]] == [None] * 3
    assert len(venue.server.gateway.pending) == 2


async def test_a_flood_of_connections_displaces_only_those_of_its_own_source(open_venue):
    venue = await open_venue("gateway.max_pending_logins = 4")
    slow = await venue.open_connection("127.0.0.2")
    flood = [await venue.open_connection("127.0.0.9") for _ in range(10)]
    assert [await raw.packet() for raw in flood[:7]] == [None] * 7
    slow.write(soup.login_packet(soup.Login("alice", PASSWORD)))
    assert (await slow.packet())[0] == b"A"


async def test_a_new_connection_over_the_limit_is_dropped(open_venue):
    venue = await open_venue("gateway.max_connections = 2")
    alice, bob = await venue.log_in(), await venue.log_in("bob")
    assert await (await venue.send_login("carol")).packet() is None
    assert names([await alice.request(buy(1)), await bob.request(buy(1))]) == ["Accepted"] * 2


async def test_replaced_connections_that_are_held_open_keep_nobody_out(open_venue):
    venue = await open_venue("gateway.max_connections = 3")
    for _ in range(6):
        alice = await venue.log_in()
    await venue.log_in("bob")
    assert names([await alice.request(buy(1))]) == ["Accepted"]


async def stalled(venue):
    """Logs alice in, and causes far more reports than her connection's buffers can hold."""
    raw = await venue.log_in(receive_bytes=4096)
    connection = venue.server.gateway.live["alice"]
    raw.send(*(buy(id) for id in range(1, 1001)), *([7, id, "", 1] for id in range(1, 151)))
    streams = venue.server.gateway.streams
    total = 1000 + 150 * 1001
    await until(lambda: streams.next_sequence(streams.current, "alice") > total)
    buffered = connection.transport.get_write_buffer_size()
    assert WRITE_BUFFER_BYTES // 4 < buffered < WRITE_BUFFER_BYTES + 200_000
    return raw, total


async def test_a_client_that_stops_reading_is_dropped_and_can_resume(venue):
    _, total = await stalled(venue)
    venue.elapse(14)
    assert "alice" in venue.server.gateway.live
    venue.elapse(2)
    assert not venue.server.gateway.connections
    raw = await venue.send_login(sequence=total)
    await raw.packet()
    assert (await raw.reports(1))[0].id == 150


async def test_a_disabled_user_that_is_behind_gets_its_reports_up_to_then(venue):
    raw, _ = await stalled(venue)
    await venue.send({"do": "disable", "user": "alice"})
    raw.send([7, 999, "", 1])
    *_, (_, last_report), last_packet = await raw.read_until_closed()
    assert decode_report(last_report).cause is Cause.OPERATOR
    assert last_packet == (b"+", b"disabled: the operator disabled this user")


async def test_a_client_that_reads_again_in_time_misses_nothing(venue):
    raw, total = await stalled(venue)
    raw.write(soup.packet(soup.LOGOUT))
    late = await raw.reader.read()
    again = await venue.send_login(sequence=1)
    again.write(soup.packet(soup.LOGOUT))
    replayed = await again.reader.read()
    assert len(soup.split(late)[0]) == total
    assert late in replayed
