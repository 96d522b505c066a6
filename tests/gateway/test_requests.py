import pytest
from msgspec import structs

from bursa_protocol import Cause, NewOrder, Reason, decode_report, soup
from bursa_server.gateway.intake import MAX_REQUESTS_PER_COMMIT
from tests.support.constants import SEP, TEL
from tests.support.raw_client import buy, request_packet, sell
from tests.support.venue import HASH, names
from tests.support.waiting import until

HEARTBEAT = soup.packet(soup.CLIENT_HEARTBEAT)
LOGOUT = soup.packet(soup.LOGOUT)
PLAIN_TERMS = structs.astuple(NewOrder(1, TEL, 1, 1, None))[5:]
CANCELS = "users.alice.cancel_on_disconnect = true"


async def open_orders(venue):
    return (await venue.view("status"))["open_orders"]


async def test_heartbeats_follow_silence_and_keep_a_connection_alive(venue):
    raw = await venue.log_in()
    venue.elapse(0.9)
    raw.send(buy(1))
    assert (await raw.packet())[0] == b"S"
    for id in (1, 2, 3):
        venue.elapse(14)
        assert await raw.packet() == (b"H", b"")
        raw.write(HEARTBEAT + soup.packet(soup.TEXT, b"ignored"))
        await raw.request(buy(id))
    venue.elapse(15.1)
    assert await raw.read_until_closed() == [(b"+", b"timeout: nothing received for 15 seconds")]
    venue.elapse(5.1)
    assert not venue.server.gateway.connections


async def test_an_order_is_taken_after_an_hour_of_heartbeats_on_a_silent_market(venue):
    raw = await venue.log_in()
    raw.write(HEARTBEAT * (MAX_REQUESTS_PER_COMMIT + 1500))
    assert names([await raw.request(buy(1))]) == ["Accepted"]


async def test_an_id_must_rise_for_each_user_and_symbol(venue):
    alice, bob = await venue.log_in(), await venue.log_in("bob")
    answers = [await alice.request(r) for r in (buy(5), buy(5), [2, 4, TEL, 5], buy(1, symbol=SEP))]
    assert names(answers) == ["Accepted", "Duplicate", "Duplicate", "Accepted"]
    assert (answers[2].id, answers[2].last_id) == (4, 5)
    assert names([await bob.request(buy(5))]) == ["Accepted"]
    await venue.crash()
    await venue.start()
    assert names([await (await venue.log_in()).request(buy(5))]) == ["Duplicate"]
    assert await open_orders(venue) == 3


async def test_a_request_that_has_an_id_but_cannot_be_read_is_rejected_and_not_executed(venue):
    raw = await venue.log_in()
    for id, (request, cause) in enumerate(
        [
            (
                [*buy(0), *PLAIN_TERMS, "all or none"],
                f"at most length {len(NewOrder.__struct_fields__)}",
            ),
            ([2, 0, TEL, 1, "", None], "length"),
            ([1, 0, TEL, 1, 1], "length"),
            ([1, 0, TEL, 3, 1, 400_000], "$[3]"),
            (buy(0, price=40.0), "$[5]"),
            (buy(0, qty=2**64 - 1), "$[4]"),
            ([*buy(0), "x" * 65], "$[6]"),
            ([*buy(0), "", 3, 1, "someday"], "$[9]"),
            ([99, 0, TEL], "99"),
            ([0, 0, TEL, 1, "the server's own tag"], "0"),
            ([7, 0, "", 99], "$[3]"),
        ],
        start=1,
    ):
        request[1] = id
        answer = await raw.request(request)
        assert (answer.id, answer.reason) == (id, Reason.MALFORMED)
        assert cause in answer.text
    assert await open_orders(venue) == 0
    assert names([await raw.request([*buy(99), *PLAIN_TERMS])]) == ["Accepted"]


async def test_values_out_of_range_are_rejected_by_the_rules_and_survive_replay(venue):
    raw = await venue.log_in()
    requests = {
        Reason.QUANTITY: buy(1, qty=-(2**63) + 1),
        Reason.PRICE_LIMIT: buy(2, price=9 * 10**18),
        Reason.VALIDITY: [*buy(3), "", 2**64 - 1],
        Reason.ORDER_TERMS: [*buy(4), "", 1, -7],
        Reason.SYMBOL: buy(5, symbol="\N{BANK}" * 32),
        Reason.ACCOUNT: [*buy(6), "bobs"],
        Reason.UNKNOWN_ORDER: [2, 2**63 - 1, TEL, 2**63 - 1],
    }
    answers = [await raw.request(request) for request in requests.values()]
    assert [answer.reason for answer in answers] == list(requests)
    await venue.crash()
    await venue.start()
    raw = await venue.send_login(sequence=1)
    await raw.packet()
    assert await raw.reports(len(answers)) == answers


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\0\0", b"1 to 1024 bytes, not 0"),
        (b"\x04\x01U", b"1 to 1024 bytes, not 1025"),
        (soup.packet(ord("X")), b"none of U, R, O and +"),
        (soup.login_packet(soup.Login("bob", "x")), b"none of U, R, O and +"),
        (soup.packet(soup.REQUEST), b"truncated"),
        (soup.packet(soup.REQUEST, b"\x91" * 1023), b"malformed request"),
        (soup.packet(soup.REQUEST, b"\x94\x02\x09\xa1\xff\x01"), b"malformed request"),
        (request_packet(buy(0)), b"$[1]"),
        (request_packet(buy(2**63)), b"$[1]"),
        (request_packet(buy(9, symbol="X" * 33)), b"$[2]"),
    ],
)
async def test_a_packet_that_cannot_be_answered_closes_only_its_own_connection(venue, data, cause):
    raw, bob = await venue.log_in(), await venue.log_in("bob")
    raw.write(request_packet(buy(1)) + data + request_packet(buy(2)))
    (_, answer), (kind, text) = await raw.read_until_closed()
    assert decode_report(answer).id == 1
    assert kind == b"+"
    assert text.startswith(b"malformed: ")
    assert cause in text
    assert names([await bob.request(buy(1))]) == ["Accepted"]
    assert await open_orders(venue) == 2


async def test_a_packet_of_the_largest_size_is_taken(venue):
    raw = await venue.log_in()
    raw.write(soup.packet(soup.TEXT, b"x" * 1023))
    assert names([await raw.request(buy(1))]) == ["Accepted"]


@pytest.mark.parametrize("logs_out", [True, False], ids=["logout", "half-close"])
async def test_a_client_that_leaves_gets_every_answer_first(venue, logs_out):
    raw = await venue.send_login()
    raw.send(*(buy(id) for id in range(1, 5001)))
    if logs_out:
        raw.write(LOGOUT + request_packet(buy(5001)))
    else:
        raw.writer.write_eof()
    _, *answers = await raw.read_until_closed()
    assert [decode_report(payload).id for _, payload in answers] == list(range(1, 5001))
    assert await open_orders(venue) == 5000


async def test_a_logout_does_not_cut_a_long_replay_short(venue):
    raw = await venue.log_in()
    raw.send(*(buy(id) for id in range(1, 1001)), *([7, id, "", 1] for id in range(1, 41)))
    raw.write(LOGOUT)
    sent = await raw.read_until_closed()
    assert len(sent) == 1000 + 40 * 1001
    raw = await venue.send_login(sequence=1)
    raw.write(LOGOUT)
    assert (await raw.read_until_closed())[1:] == sent


async def test_a_stop_answers_what_was_taken_and_says_why(venue):
    raw = await venue.log_in()
    await raw.request(buy(1))
    await venue.stop()
    assert await raw.read_until_closed() == [(b"+", b"shutdown: the server is stopping")]


async def test_requests_keep_their_order_and_one_for_all_symbols_waits_for_the_earlier_ones(venue):
    raw = await venue.log_in()
    orders = [buy(id, symbol=(TEL, SEP)[id % 3 == 0]) for id in range(1, 301)]
    raw.send(*orders, [7, 1, "", 1], [6, 2, ""], buy(301), [7, 3, "", 1])
    reports = await raw.reports(905)
    for symbol in (TEL, SEP):
        answered = [each.id for each in reports[:300] if each.symbol == symbol]
        assert answered == [order[1] for order in orders if order[2] == symbol]
    assert names(reports) == [
        *["Accepted"] * 300,
        *["OpenOrder"] * 300,
        "Done",
        *["Cancelled"] * 300,
        "Done",
        "Accepted",
        "OpenOrder",
        "Done",
    ]


async def test_users_cannot_see_or_touch_each_other(venue):
    alice, bob = await venue.log_in(), await venue.log_in("bob")
    await alice.request(buy(1, qty=2))
    assert (await bob.request([2, 1, TEL, 1])).reason is Reason.UNKNOWN_ORDER
    assert (await bob.request([6, 1, "", "alices"])).reason is Reason.ACCOUNT
    assert (await bob.request([6, 2, ""])).count == 0
    assert (await bob.request([7, 3, "", 1])).count == 0
    bob.send(sell(2))
    assert b"alice" not in b"".join(await bob.payloads(2))
    assert b"bob" not in b"".join(await alice.payloads(1))


@pytest.mark.parametrize("how", ["reset", "logout", "timeout", "replaced", "crash"])
async def test_cancel_on_disconnect(open_venue, how):
    venue = await open_venue(CANCELS)
    alice, bob = await venue.log_in(), await venue.log_in("bob")
    await alice.request(buy(1))
    await alice.request(buy(1, symbol=SEP))
    await bob.request(buy(1))
    bob.abort()
    if how == "reset":
        alice.abort()
    elif how == "logout":
        alice.write(LOGOUT)
    elif how == "timeout":
        venue.elapse(16)
    elif how == "crash":
        await venue.crash()
        await venue.start()
    if how != "replaced":
        await until(lambda: not venue.server.gateway.live)
        assert await open_orders(venue) == 1
    again = await venue.send_login(sequence=3)
    await again.packet()
    assert [each.cause for each in await again.reports(2)] == [Cause.DISCONNECT] * 2
    assert await open_orders(venue) == 1


@pytest.mark.parametrize(("returns", "left"), [(True, 1), (False, 0)])
async def test_at_midnight_orders_stay_only_if_their_user_comes_back(open_venue, returns, left):
    venue = await open_venue(CANCELS)
    raw = await venue.log_in()
    await raw.request([*buy(1), "", 2])
    await venue.go_to("2008-04-15T00:00")
    venue.elapse(14)
    assert await open_orders(venue) == 1
    if returns:
        await venue.log_in()
    venue.elapse(2)
    assert await open_orders(venue) == left


async def test_a_drop_copy_gets_the_same_bytes_for_its_accounts_only_and_cannot_trade(venue):
    user = {"name": "risk", "accounts": ["alices"], "password_hash": HASH, "drop_copy": True}
    await venue.send({"do": "user", **user})
    risk, alice, bob = [await venue.log_in(name) for name in ("risk", "alice", "bob")]
    await bob.request(sell(1))
    alice.send(buy(1, qty=3), [3, 2, TEL, 1, 2], [4, 3, TEL, 1], [5, 4, TEL, 1], buy(5, price=1))
    assert await risk.payloads(6) == await alice.payloads(6)
    for request in (buy(1), [2, 2, TEL, 1], [6, 1, ""]):
        assert (await risk.request(request)).reason is Reason.NOT_PERMITTED
    risk.send([7, 2, "", 1])
    order, done = await risk.reports(2)
    assert (order.user, order.order, order.left, done.count) == ("alice", 1, 1, 1)
