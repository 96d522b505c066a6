import logging

import pytest

from bursa_protocol import decode_report, soup
from bursa_protocol.login_options import LoginOptions, login_packets
from bursa_server.config import passwords
from bursa_server.gateway.gateway import MAX_LOGINS_AT_ONCE
from tests.support.constants import PASSWORD, TODAY, TOMORROW
from tests.support.raw_client import buy, request_packet, sell
from tests.support.venue import HASH, names
from tests.support.waiting import until

REFUSED = [(b"J", b"A")]


def accepted(sequence, session=TODAY):
    return b"A", b"  " + session.encode() + str(sequence).encode().rjust(20)


async def test_fields_may_be_padded_on_either_side_and_version_4_10_is_accepted(venue):
    for payload in (
        b"alice s3cret    " + b" " * 10 + b"1".rjust(20),
        b" alice    s3cret  20080414" + b"1".ljust(20),
        b"alice s3cret    20080414  " + b"1".rjust(20, b"0"),
        b"alice s3cret    " + b" " * 30,
        b"alice s3cret    " + b" " * 10 + b"1".rjust(20) + b"15000",
    ):
        raw = await venue.open_connection()
        raw.write(soup.packet(soup.LOGIN, payload))
        assert await raw.packet() == accepted(1)


async def test_a_login_may_arrive_in_pieces_with_requests_behind_it(venue):
    raw = await venue.open_connection()
    login = soup.login_packet(soup.Login("alice", PASSWORD))
    raw.write(login[:1])
    await venue.view("status")
    raw.write(login[1:] + request_packet(buy(1)))
    assert await raw.packet() == accepted(1)
    assert names(await raw.reports(1)) == ["Accepted"]


async def test_wrong_credentials_all_get_the_same_answer_and_stay_out_of_the_log(venue, caplog):
    caplog.set_level(logging.DEBUG, "bursa")
    await venue.send({"do": "user", "name": "nopass", "accounts": ["bobs"]})
    for user, password in [
        ("alice", "hunter2"),
        ("alice", "S3CRET"),
        ("alice", ""),
        (PASSWORD, "alice"),
        ("nopass", ""),
    ]:
        assert await (await venue.send_login(user, password)).read_until_closed() == REFUSED
    await venue.log_in()
    logged = repr([vars(record) for record in caplog.records])
    assert logged.count("wrong user or password") == 5
    assert not [secret for secret in ("hunter2", PASSWORD, HASH) if secret in logged]


async def test_an_unknown_session_is_reported_only_after_authentication_and_replaces_nobody(venue):
    first = await venue.log_in()
    for session in ("20080411", TOMORROW, "../x"):
        assert await (await venue.send_login(session=session)).read_until_closed() == [(b"J", b"S")]
    assert (
        await (await venue.send_login(password="wrong", session="20080411")).read_until_closed()
        == REFUSED
    )
    assert names([await first.request(buy(1))]) == ["Accepted"]


async def test_the_stream_replays_byte_for_byte_from_any_number_also_after_a_crash(venue):
    raw = await venue.log_in()
    raw.send(*((buy if id % 2 else sell)(id) for id in range(1, 2001)))
    sent = await raw.payloads(4000)
    for _ in range(2):
        for sequence in (1, 2, 1999, 4000):
            raw = await venue.send_login(sequence=sequence)
            assert await raw.packet() == accepted(sequence)
            assert await raw.payloads(4001 - sequence) == sent[sequence - 1 :]
            assert await raw.packet() == (b"H", b"")
        for sequence in (0, 4001, 4002, 10**20 - 1):
            raw = await venue.send_login(sequence=sequence)
            assert [await raw.packet(), await raw.packet()] == [accepted(4001), (b"H", b"")]
        await venue.crash()
        await venue.start()


async def test_the_session_ends_at_midnight_and_can_still_be_replayed_to_its_end(venue):
    raw = await venue.send_login(sequence=1)
    raw.send(buy(1))
    assert await raw.packet() == accepted(1)
    first = await raw.payloads(1)
    await venue.go_to("2008-04-15T00:00")
    *live, end = await raw.read_until_closed()
    assert end == (b"Z", b"")
    assert decode_report(live[-1][1]).next_session == TOMORROW

    today = await venue.send_login(sequence=1)
    assert await today.packet() == accepted(1, TOMORROW)
    old = await venue.send_login(session=TODAY, sequence=1)
    old.send(buy(2))
    assert await old.read_until_closed() == [accepted(1), (b"S", first[0]), *live, end]
    # The replay took no request, and did not end the connection to the current session.
    assert (await today.request([7, 1, "", 4])).last_id == 1
    assert (await today.reports(1))[0].last_id == 1


async def test_a_damaged_stream_is_not_sent(venue):
    raw = await venue.log_in()
    raw.send(*(buy(id) for id in range(1, 4001)))
    await raw.payloads(4000)
    with open(venue.directory / f"streams/{TODAY}.dat", "r+b") as file:
        file.seek(1000)
        file.write(b"damage")
    _, (kind, text) = await (await venue.send_login(sequence=1)).read_until_closed()
    assert (kind, text.partition(b":")[0]) == (b"+", b"damaged")
    await venue.log_in()


async def test_a_second_login_replaces_the_first(venue):
    first = await venue.log_in()
    second = await venue.log_in()
    first.send(buy(1))
    assert await first.read_until_closed() == [(b"+", b"replaced: the same user logged in again")]
    assert names([await second.request(buy(1))]) == ["Accepted"]


async def test_a_disabled_user_loses_its_orders_and_its_connection_until_enabled(venue):
    raw = await venue.log_in()
    await raw.request(buy(1))
    await venue.send({"do": "disable", "user": "alice"})
    assert str((await raw.reports(1))[0].cause) == "operator"
    assert await raw.read_until_closed() == [(b"+", b"disabled: the operator disabled this user")]
    assert await (await venue.send_login()).read_until_closed() == REFUSED
    await venue.send({"do": "enable", "user": "alice"})
    assert names([await (await venue.log_in()).request(buy(2))]) == ["Accepted"]


async def test_failed_logins_block_that_user_from_that_source_for_a_while(venue):
    for _ in range(5):
        assert await (await venue.send_login(password="guess")).read_until_closed() == REFUSED
    assert await (await venue.send_login()).read_until_closed() == REFUSED
    await venue.log_in("bob")
    await venue.log_in("alice", source="127.0.0.2")
    venue.elapse(11)
    assert await (await venue.send_login()).read_until_closed() == REFUSED
    venue.elapse(2)
    await venue.log_in()


async def test_a_source_that_tries_many_names_is_blocked_except_for_its_known_users(venue):
    users = [f"u{number}" for number in range(30)]
    await venue.send(
        *({"do": "user", "name": u, "accounts": ["bobs"], "password_hash": HASH} for u in users)
    )
    await venue.log_in("alice")
    for user in users:
        assert await (await venue.send_login(user, "guess")).read_until_closed() == REFUSED
    assert await (await venue.send_login("bob")).read_until_closed() == REFUSED
    await venue.log_in("alice")
    await venue.log_in("bob", source="127.0.0.2")


async def forwarded_login(venue, address, password=PASSWORD, token="", **options):
    """Logs alice in as a bridge would, and returns whether the login is accepted."""
    raw = await venue.open_connection(**options)
    raw.write(login_packets(soup.Login("alice", password), LoginOptions(address, token)))
    return (await raw.packet())[0] == b"A"


async def test_with_the_bridge_token_failures_count_against_the_forwarded_address(venue):
    token = (venue.directory / "bridge.token").read_text().strip()
    for number in range(2, 10):
        for _ in range(5):
            assert not await forwarded_login(venue, f"127.0.0.{number}", "guess", token)
    assert not await forwarded_login(venue, "127.0.0.2", token=token)
    assert await (await venue.send_login(source="127.0.0.2")).read_until_closed() == REFUSED
    assert await forwarded_login(venue, "127.0.0.10", token=token)
    await venue.log_in()


@pytest.mark.parametrize("token", ["", "not the exchange's token", "ţ"])
async def test_a_forged_address_gains_no_guesses_and_blocks_nobody(venue, token):
    stranger = {"token": token, "source": "127.0.0.9"}
    for number in range(2, 7):
        assert not await forwarded_login(venue, f"127.0.0.{number}", "guess", **stranger)
    assert not await forwarded_login(venue, "127.0.0.7", **stranger)
    for _ in range(5):
        assert not await forwarded_login(venue, "127.0.0.2", "guess", **stranger)
    await venue.log_in(source="127.0.0.2")


async def test_without_the_bridge_token_guessers_cannot_block_an_address_that_is_known(venue):
    for _ in range(9):
        assert not await forwarded_login(venue, "10.0.0.1", "guess")
    assert await forwarded_login(venue, "10.0.0.2")
    for _ in range(9):
        assert not await forwarded_login(venue, "10.0.0.3", "guess")
    assert not await forwarded_login(venue, "10.0.0.4")
    assert await forwarded_login(venue, "10.0.0.2")


@pytest.mark.parametrize(
    ("packet", "answer"),
    [
        (soup.packet(soup.TEXT, b'{"later": [1]}'), accepted(1)),
        (soup.packet(soup.TEXT, b'{"forwarded_for": 1}'), None),
        (soup.packet(soup.TEXT, b'{"forwarded_for": "\xff"}'), None),
        (soup.packet(soup.REQUEST, b"{}"), None),
    ],
)
async def test_login_options_may_come_late_and_must_be_a_json_object(venue, packet, answer):
    raw = await venue.open_connection()
    raw.write(soup.packet(soup.LOGIN, b"alice s3cret    " + b" " * 34 + b"+"))
    await venue.view("status")
    raw.write(packet)
    assert await raw.packet() == answer


async def test_one_user_cannot_fill_the_queue_for_passwords(venue):
    gateway = venue.server.gateway
    # Holding both slots has the same effect as slow hashes.
    async with gateway.authenticator._hash_slots, gateway.authenticator._hash_slots:
        for _ in range(MAX_LOGINS_AT_ONCE + 3):
            await venue.send_login()
        bob = await venue.send_login("bob")
        await until(lambda: gateway.refused == 3)
    assert await bob.packet() == accepted(1)


async def test_a_login_must_be_complete_in_ten_seconds(venue):
    raw = await venue.open_connection()
    await until(lambda: venue.server.gateway.pending)
    venue.elapse(9.9)
    raw.write(b"\0\x2fLalice")
    await venue.view("status")
    assert venue.server.gateway.pending
    venue.elapse(0.2)
    assert await raw.packet() is None


@pytest.mark.parametrize(
    "data",
    [
        request_packet(buy(1)),
        b"GET / HTTP/1.1\r\n\r\n",
        b"\0\0",
        soup.packet(soup.LOGIN, b"alice"),
        soup.packet(soup.LOGIN, b"alic\xc3\xa9s3cret    " + b" " * 30),
        soup.packet(soup.LOGIN, b"alice s3cret    " + b"-1".rjust(30)),
    ],
)
async def test_anything_but_a_login_closes_the_connection_without_a_reply(venue, data):
    raw = await venue.open_connection()
    raw.write(data)
    assert await raw.packet() is None
    assert (await venue.view("status"))["open_orders"] == 0


async def test_a_password_is_hashed_once_and_guesses_are_still_limited(venue, monkeypatch):
    hashed = []
    matches = passwords.matches
    monkeypatch.setattr(passwords, "matches", lambda *given: hashed.append(1) or matches(*given))
    for _ in range(3):
        await venue.log_in()
    assert len(hashed) == 1
    for _ in range(5):
        assert await (await venue.send_login(password="guess")).read_until_closed() == REFUSED
    assert await (await venue.send_login()).read_until_closed() == REFUSED


async def test_a_new_password_invalidates_the_cached_one(venue):
    await venue.log_in()
    await venue.send({"do": "user", "name": "alice", "password": "another"})
    assert await (await venue.send_login()).read_until_closed() == REFUSED
    await venue.log_in(password="another")
