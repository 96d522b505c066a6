"""Work budgets keep one user's expensive requests from delaying others. See limits.md#work."""

import asyncio

import pytest

from bursa_protocol import Cancel, NewOrder, Reason, Side, decode_report, soup
from bursa_server.engine import engine, queues
from bursa_server.gateway.connection import ConnectionState
from bursa_server.gateway.gateway import MAX_CLOSING
from bursa_server.journal.streams import ReportStreams
from bursa_server.market.inputs.parsed_requests import parse_request
from tests.support.constants import SEP, TEL, TOMORROW
from tests.support.raw_client import buy
from tests.support.venue import names
from tests.support.waiting import until

LIMITED = "users.alice.max_requests_per_second = 1000"
# Each pair of orders from `sweeps` causes two answers and 400 fills.
REPORTS = 402


def sweeps(pairs):
    """Yields pairs of orders. Each pair makes 200 trades, or about a thousand messages."""
    for id in range(1, 2 * pairs, 2):
        yield NewOrder(id, TEL, Side.SELL, 200, 400_000, display=1)
        yield NewOrder(id + 1, TEL, Side.BUY, 200, 400_000)


def commits_of(venue):
    sizes = []
    venue.server.gateway.engine.sinks.append(lambda batch: sizes.append(batch.messages))
    return sizes


async def with_deferred_requests(venue, pairs=12):
    """Logs alice in, and exhausts her budget per second with ten pairs. The rest are deferred."""
    raw = await venue.log_in()
    raw.send(*sweeps(pairs))
    await raw.payloads(10 * REPORTS)
    assert venue.server.gateway.engine.free_capacity("alice") == 0
    return raw


async def test_one_users_work_in_a_commit_is_limited_and_a_logout_waits_for_the_rest(venue):
    raw, sizes = await venue.log_in(), commits_of(venue)
    raw.send(*sweeps(60))
    raw.write(soup.packet(soup.LOGOUT))
    assert len(await raw.read_until_closed()) == 60 * REPORTS
    assert queues.WORK_PER_COMMIT <= max(sizes) < queues.WORK_PER_COMMIT + 1010


async def test_a_commit_is_bounded_however_many_are_busy(venue):
    sizes, core = commits_of(venue), venue.server.gateway.engine
    await venue.send(*({"do": "account", "name": f"a{n}"} for n in range(6)))
    more = [{"do": "user", "name": f"u{n}", "accounts": [f"a{n}"]} for n in range(6)]
    await venue.send(*more)
    for user in more:
        core.submit(user["name"], list(map(parse_request, sweeps(20))))
    await until(lambda: core.market.last_trade == 6 * 20 * 200)
    assert engine.MAX_WORK <= max(sizes) < engine.MAX_WORK + 6 * 1010


async def test_a_user_over_its_work_budget_waits_and_others_do_not(open_venue):
    venue = await open_venue(LIMITED)
    raw = await with_deferred_requests(venue)
    assert names([await (await venue.log_in("bob")).request(buy(1, 390_000))]) == ["Accepted"]
    assert (await venue.view("status"))["trades"] == 2000
    venue.elapse(1)
    assert "Rejected" not in names(await raw.reports(2 * REPORTS))


async def test_queries_are_charged_for_what_they_list(open_venue):
    venue = await open_venue(LIMITED)
    raw = await venue.log_in()
    raw.send(*(buy(id) for id in range(1, 501)), *([7, id, "", 1] for id in range(1, 21)))
    assert (await raw.reports(500 + 18 * 501))[-1].id == 18
    assert venue.server.gateway.engine.free_capacity("alice") == 0
    venue.elapse(1)
    assert (await raw.reports(2 * 501))[-1].id == 20


@pytest.mark.parametrize(
    ("label", "cost"), [("x" * 20, 2), ("\N{EURO SIGN}" * 40, 3), ("\N{PIG}" * 64, 4)]
)
async def test_long_reports_are_charged_for_the_disk_that_they_take(open_venue, label, cost):
    venue = await open_venue(LIMITED)
    core, count = venue.server.gateway.engine, -(-queues.MIN_WORK_PER_SECOND // cost)
    orders = [NewOrder(id, TEL, Side.BUY, 1, 390_000, label=label) for id in range(1, count + 9)]
    core.submit("alice", list(map(parse_request, orders)))
    await until(lambda: core.market.users["alice"].open_orders >= count)
    await core.durable()
    assert (core.market.users["alice"].open_orders, core.free_capacity("alice")) == (count, 0)


async def test_searches_are_charged_although_they_cause_few_messages(open_venue):
    venue = await open_venue(LIMITED)
    raw = await venue.log_in()
    offers = [[1, id, TEL, 2, 1, 400_000] for id in range(1, 501)]
    kills = [NewOrder(id, TEL, Side.BUY, 1, 400_000, tif=4, stp=2) for id in range(501, 701)]
    raw.send(*offers, *kills)
    await until(lambda: venue.server.gateway.engine.free_capacity("alice") == 0)
    assert (
        600 < venue.server.gateway.engine.market.series[TEL].book.user_orders["alice"].last_id < 700
    )


async def test_after_one_very_long_request_others_go_first(venue):
    alice, bob = await venue.log_in(), await venue.log_in("bob")
    alice.send(*(buy(id) for id in range(1, 17_001)))
    await alice.payloads(17_000)
    core, order = venue.server.gateway.engine, []

    def note(batch):
        order.append(list(batch.sessions[0].reports))
        if len(order) == 1:
            assert core.is_throttled("alice")
            core.submit("bob", [parse_request(NewOrder(1, TEL, Side.BUY, 1, 390_000))])

    core.sinks.append(note)
    alice.send([6, 1, ""], buy(17_001))
    await alice.payloads(17_002)
    await bob.payloads(1)
    assert order == [["alice"], ["bob"], ["alice"]]


@pytest.mark.parametrize(
    "command",
    [
        lambda venue: venue.send({"do": "disable", "user": "alice"}),
        lambda venue: venue.go_to("2008-04-14T16:45"),
    ],
)
async def test_an_operators_command_waits_for_the_answers_that_are_on_their_way(venue, command):
    bob, core = await venue.log_in("bob"), venue.server.gateway.engine
    commit, entered, stored = core._commit, asyncio.Event(), asyncio.Event()

    async def slow_commit(record):
        entered.set()
        await stored.wait()
        await commit(record)

    core._commit = slow_commit
    bob.send(buy(1, 390_000))
    await entered.wait()
    operating = asyncio.create_task(command(venue))
    await until(lambda: core._durable_callbacks)
    applied_meanwhile = core.pending
    stored.set()
    await operating
    assert applied_meanwhile == 0


@pytest.mark.parametrize("how", ["replaced", "session ended", "stopped"])
async def test_deferred_requests_end_with_their_connection_and_can_be_sent_again(open_venue, how):
    venue = await open_venue(LIMITED)
    await with_deferred_requests(venue)
    if how == "session ended":
        await venue.go_to("2008-04-15T10:00")
    elif how == "stopped":
        await venue.stop()
        await venue.start()
    again = await venue.log_in(session=TOMORROW if how == "session ended" else "")
    venue.elapse(2)
    again.send(*list(sweeps(12))[20:])
    assert "Duplicate" not in names(await again.reports(2 * REPORTS))
    assert (await venue.view("status"))["trades"] == 2400


async def test_no_deferred_order_outlives_cancel_on_disconnect(open_venue):
    venue = await open_venue(f"{LIMITED}\nusers.alice.cancel_on_disconnect = true")
    raw = await venue.log_in()
    raw.send(*sweeps(10), buy(99, 390_000))
    raw.write(soup.packet(soup.LOGOUT))
    await raw.payloads(10 * REPORTS)
    venue.elapse(1)
    assert names(decode_report(payload) for _, payload in await raw.read_until_closed()) == [
        "Accepted",
        "Cancelled",
    ]


@pytest.mark.parametrize(
    "limit", ['accounts.alices.collateral = "1200"', "users.alice.max_open_orders = 2"]
)
async def test_a_cancel_in_one_series_frees_room_for_the_next_order_in_another(open_venue, limit):
    raw = await (await open_venue(limit)).log_in()
    raw.send(buy(1), buy(2, symbol=SEP))
    await raw.reports(2)
    raw.send(Cancel(3, SEP, 2), Cancel(4, TEL, 1), *(buy(id, symbol=SEP) for id in (5, 6, 7)))
    answers = await raw.reports(5)
    assert names(answers) == ["Cancelled", "Cancelled", "Accepted", "Accepted", "Rejected"]
    assert answers[4].reason in (Reason.MARGIN, Reason.OPEN_ORDERS)


async def test_a_user_cannot_pile_up_connections_that_each_hold_a_buffer(venue):
    for _ in range(3 * MAX_CLOSING):
        await venue.log_in()
    states = [connection.state for connection in venue.server.gateway.connections]
    assert states == [ConnectionState.CLOSING] * MAX_CLOSING + [ConnectionState.OPEN]


async def test_a_long_answer_is_stored_in_short_chunks(venue):
    raw = await venue.log_in()
    raw.send(*(buy(id) for id in range(1, 10_001)), [7, 1, "", 1])
    await raw.payloads(20_001)
    streams = venue.server.gateway.streams
    assert len(streams.read(streams.current, "alice", 10_001).data) < 200_000


async def test_reports_that_wait_to_be_stored_can_be_replayed(venue, monkeypatch):
    monkeypatch.setattr(ReportStreams, "store_some", lambda _: False)
    raw, streams = await venue.log_in(), venue.server.gateway.streams
    raw.send(*(buy(id) for id in range(1, 5001)), [7, 1, "", 1])
    sent = await raw.payloads(10_001)
    assert not streams.sessions[streams.current].size
    for sequence in (1, 7000, 10_001):
        again = await venue.send_login(sequence=sequence)
        await again.packet()
        assert await again.payloads(10_002 - sequence) == sent[sequence - 1 :]


async def test_the_servers_own_pause_does_not_count_towards_timeouts(open_venue):
    venue = await open_venue("users.alice.cancel_on_disconnect = true")
    await venue.open_connection()
    raw = await venue.log_in()
    await raw.request(buy(1))
    venue.clock.seconds += 16
    venue.server.gateway.housekeep()
    assert len(venue.server.gateway.connections) == 2
    assert names([await raw.request([2, 2, TEL, 1])]) == ["Cancelled"]
    venue.elapse(16)
    assert (await raw.read_until_closed())[-1][1].startswith(b"timeout")


@pytest.mark.parametrize("name", ["ALICE", "Alice"])
async def test_a_users_name_is_not_case_sensitive(venue, name):
    assert (await (await venue.log_in(name)).request(buy(1))).user == "alice"


async def test_two_names_that_differ_only_in_case_must_be_given_exactly(venue):
    await venue.send({"do": "user", "name": "Bob", "accounts": ["daves"], "password": "s3cret"})
    for name in ("bob", "Bob"):
        assert (await (await venue.log_in(name)).request(buy(1))).user == name
    assert await (await venue.send_login("BOB")).packet() == (b"J", b"A")


async def test_changing_the_case_of_a_name_allows_no_more_guesses(venue):
    for name in ("alice", "Alice", "aLice", "alIce", "aliCe"):
        await (await venue.send_login(name, "wrong")).packet()
    assert await (await venue.send_login("ALICE")).packet() == (b"J", b"A")
