"""Tests who may use the WebSocket: origins, failed logins, tokens, guests and TLS."""

import asyncio
import ipaddress
import ssl

import aiohttp
import pytest

from bursa_web.access import AccessPolicy
from bursa_web.websocket import connection, logins
from tests.support.constants import PASSWORD, TEL
from tests.support.processes import start_web
from tests.support.waiting import until
from tests.support.websocket_client import WebSocketClient


async def status_of(connecting):
    try:
        await connecting
    except aiohttp.WSServerHandshakeError as error:
        return error.status
    return 101


async def test_only_the_sites_own_pages_and_allowed_origins_may_open_the_websocket(venue, bridge):
    await bridge.start(venue, access=AccessPolicy(frozenset({"https://friend.example"})))
    here, port = bridge.address, bridge.address.port
    for headers, status in [
        ({}, 101),
        ({"Origin": f"http://{here}"}, 101),
        ({"Origin": f"http://localhost:{port}", "Host": f"localhost:{port}"}, 101),
        ({"Origin": "https://Friend.example"}, 101),
        ({"Origin": "https://friend.example.org"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": f"http://rebound.example:{port}", "Host": f"rebound.example:{port}"}, 403),
        ({"Origin": "http://[", "Host": "["}, 403),
    ]:
        assert await status_of(bridge.connect(**headers)) == status, headers


async def test_websockets_are_limited_in_total_and_per_source(venue, bridge, monkeypatch):
    monkeypatch.setattr(connection, "MAX_PER_SOURCE", 2)
    await bridge.start(venue, max_viewers=3)
    first = await bridge.connect()
    statuses = [await status_of(bridge.connect(f"127.0.0.{n}")) for n in (1, 1, 2, 2, 3, 4)]
    # The third source displaces one of the first source's two.
    assert statuses == [101, 503, 101, 503, 101, 503]
    await until(lambda: len(bridge.site.websockets.connections) == 3)
    await bridge.disconnect(first)
    assert await status_of(bridge.connect()) == 101


async def test_a_websocket_that_is_logged_in_is_not_displaced(venue, bridge):
    await bridge.start(venue, max_viewers=2)
    for user in ("alice", "bob"):
        await (await bridge.connect()).log_in(user)
    assert await status_of(bridge.connect("127.0.0.2")) == 503


async def guess(client, user):
    return (await client.log_in(user, password="wrong"))["text"].partition(":")[0]


async def test_failed_logins_throttle_only_their_own_source(venue, bridge):
    await bridge.start(venue)
    guesser = await bridge.connect("127.0.0.2")
    answers = [await guess(guesser, name) for name in ("alice", "ALICE", "Alice") * 3]
    assert answers[5:] == ["too many failed logins"] * 4
    assert "try again in 12 seconds" in (await guesser.log_in("alice"))["text"]
    answers += [await guess(guesser, f"u{number}") for number in range(40)]
    assert sum(each.startswith("login refused") for each in answers) == 30
    assert venue.server.gateway.authenticator.failures == 30
    for user in ("alice", "bob"):
        assert (await (await bridge.connect("127.0.0.3")).log_in(user))["kind"] == "LoggedIn"
    bridge.seconds += 12
    venue.elapse(12)
    assert (await guesser.log_in("alice"))["kind"] == "LoggedIn"


async def test_strangers_cannot_lock_a_user_out_or_end_its_token(venue, bridge):
    await bridge.start(venue)
    token = (await (await bridge.connect()).log_in())["token"]
    for number in range(2, 5):
        guesser = await bridge.connect(f"127.0.0.{number}")
        for _ in range(5):
            await guess(guesser, "alice")
    assert venue.server.gateway.authenticator.failures == 15
    assert (await (await bridge.connect("127.0.0.9")).log_in())["kind"] == "LoggedIn"
    for _ in range(5):
        await (await venue.send_login(password="guess", source="127.0.0.8")).read_until_closed()
    neighbour = await bridge.connect("127.0.0.8")
    assert "login refused" in (await neighbour.log_in(None, token=token))["text"]
    assert (await (await bridge.connect()).log_in(None, token=token))["kind"] == "LoggedIn"


async def test_a_class_gets_in_after_ten_mistakes_even_without_the_bridge_token(venue, bridge):
    (venue.directory / "bridge.token").write_text("")
    await bridge.start(venue)
    client = await bridge.connect("127.0.0.2")
    for user in ("alice", "bob", "carol", "dave", "alcie") * 2:
        assert (await guess(client, user)).startswith("login refused")
    for user in ("alice", "bob", "carol", "dave"):
        assert (await (await bridge.connect("127.0.0.2")).log_in(user))["kind"] == "LoggedIn"


async def test_many_users_behind_one_address_can_log_in_at_once(venue, bridge):
    await bridge.start(venue, max_viewers=30)
    clients = [await bridge.connect() for _ in range(24)]
    users = ("alice", "bob", "carol", "dave") * 6
    logging_in = (
        each.log_in(user, observe=True) for each, user in zip(clients, users, strict=True)
    )
    assert {answer["kind"] for answer in await asyncio.gather(*logging_in)} == {"LoggedIn"}


async def test_forwarded_for_is_trusted_only_from_a_configured_proxy(venue, bridge, caplog):
    await bridge.start(venue, access=AccessPolicy(proxies=(ipaddress.ip_network("127.0.0.2"),)))
    for peer, forwarded_for, source in [
        ("127.0.0.1", "10.0.0.1", "127.0.0.1"),
        ("127.0.0.2", "10.9.9.9, 10.0.0.1", "10.0.0.1"),
        ("127.0.0.2", "2001:db8::7", "2001:db8::/64"),
        ("127.0.0.2", "::ffff:10.0.0.2", "10.0.0.2"),
        ("127.0.0.2", "10.0.0.3:4711", "10.0.0.3"),
        ("127.0.0.2", "10.0.0.4:4711, 127.0.0.2:80", "10.0.0.4"),
        ("127.0.0.2", "[2001:db8::7]:4711", "2001:db8::/64"),
        ("127.0.0.2", "[2001:db8::7]", "2001:db8::/64"),
        ("127.0.0.2", "nonsense", "127.0.0.2"),
    ]:
        client = await bridge.connect(peer, **{"X-Forwarded-For": forwarded_for})
        assert [each.source for each in bridge.site.websockets.limit] == [source]
        await bridge.disconnect(client)
    assert "no IP address in X-Forwarded-For" in caplog.text


@pytest.mark.parametrize("ending", ["logout", "time", "newer ones"])
async def test_a_token_logs_in_again_until_it_expires(venue, bridge, ending):
    await bridge.start(venue)
    first, second = await bridge.connect(), await bridge.connect()
    token = (await first.log_in())["token"]
    bridge.seconds += 10 * logins.TOKEN_LIFE_S
    await bridge.disconnect(first)
    bridge.seconds += logins.TOKEN_LIFE_S
    assert (await second.log_in(None, token=token))["user"] == "alice"
    if ending == "logout":
        await second.request("Logout")
    await bridge.disconnect(second)
    if ending == "time":
        bridge.seconds += logins.TOKEN_LIFE_S + 1
    for _ in range(logins.MAX_TOKENS_PER_USER if ending == "newer ones" else 0):
        await (await bridge.connect()).log_in()
    assert "has expired" in (await (await bridge.connect()).log_in(None, token=token))["text"]


async def test_each_guest_is_assigned_to_one_visitor_at_a_time(venue, bridge):
    await bridge.start(venue, guests=("alice", "bob"))
    one, two, three = [await bridge.connect() for _ in range(3)]
    first, second = await asyncio.gather(one.log_in(None, guest=True), two.log_in(None, guest=True))
    assert {first["user"], second["user"]} == {"alice", "bob"}
    await one.order("buy", 1, "39")
    await bridge.disconnect(one)
    assert "every guest login is in use" in (await three.log_in(None, guest=True))["text"]
    bridge.seconds += logins.GUEST_GRACE_S
    assert (await three.log_in(None, guest=True))["user"] == first["user"]
    assert await venue.view(f"book/{TEL}") == []
    assert (
        "has expired" in (await (await bridge.connect()).log_in(None, token=first["token"]))["text"]
    )
    assert PASSWORD not in str(one.received + three.received)


async def test_logging_out_ends_every_connection_of_that_login(venue, bridge):
    await bridge.start(venue, guests=("alice",))
    first, spy, late, second = [await bridge.connect() for _ in range(4)]
    token = (await first.log_in(None, guest=True))["token"]
    await spy.log_in(None, token=token, observe=True)
    (grant,) = bridge.site.websockets.logins._grants.values()
    # This keeps a third login with the token on its way while the visitor logs out.
    async with bridge.site.websockets.logins.exchange._user_locks.setdefault(
        "alice", asyncio.Lock()
    ):
        logging_in = asyncio.create_task(late.log_in(None, token=token, observe=True))
        await until(lambda: grant.connections == 3)
        await first.request("Logout")
        assert "in use" in (await second.log_in(None, guest=True))["text"]
    assert "has expired" in (await logging_in)["text"]
    assert (await spy.until("LoggedOut"))["text"] == "logged out on another connection"
    await second.log_in(None, guest=True)
    await second.order("buy", 1, "39")
    assert (await spy.request("Query", topic="orders"))["text"] == "log in first"
    assert not spy.all("Accepted")


async def test_a_guest_cannot_replay_the_reports_of_an_earlier_visitor(venue, bridge):
    await bridge.start(venue, guests=("alice",))
    first, second, third = [await bridge.connect() for _ in range(3)]
    await first.log_in(None, guest=True)
    await first.order("buy", 1, "39")
    await first.request("Logout")
    token = (await second.log_in(None, guest=True, bookmark=":1"))["token"]
    await second.order("buy", 2, "39")
    await third.log_in(None, token=token, bookmark=":1", observe=True)
    assert [[each["qty"] for each in one.all("Accepted")] for one in (second, third)] == [[2], [2]]


async def test_tls_on_both_sides(open_venue, tls_files):
    chain, key = tls_files
    venue = await open_venue(f'gateway.tls_certificate = "{chain}"\ngateway.tls_key = "{key}"')
    options = ("--tls-certificate", chain, "--tls-key", key, "--gateway-ca", chain, "--tcp")
    async with (
        start_web("--feed", venue.feed, "--gateway", venue.gateway, "--trading", *options) as (
            site,
            url,
        ),
        aiohttp.ClientSession() as http,
    ):
        assert url.startswith("https://")
        with pytest.raises(aiohttp.ClientError):
            await http.get(url.replace("https", "http"))
        trust = ssl.create_default_context(cafile=chain)
        client = WebSocketClient(await http.ws_connect(f"{url}ws", ssl=trust, origin=url[:-1]))
        await client.log_in()
        assert (await client.order("buy", 1, "39"))["kind"] == "Accepted"
        site.terminate()
        assert (await site.wait(), await site.stderr.read()) == (0, b"")


async def test_logins_survive_a_restart_and_the_file_holds_no_secret(venue, bridge):
    await bridge.start(venue, guests=("bob",))
    user, guest, leaver = [await bridge.connect() for _ in range(3)]
    tokens = [(await user.log_in())["token"], (await guest.log_in(None, guest=True))["token"]]
    ended = (await leaver.log_in("carol"))["token"]
    await leaver.request("Logout")
    await guest.order("buy", 1, "39")
    await bridge.stop()
    stored = b"".join(path.read_bytes() for path in (venue.directory / "web").iterdir())
    assert b"alice" in stored
    assert not any(secret.encode() in stored for secret in (PASSWORD, *tokens))

    await bridge.start(venue, guests=("bob",))
    stranger = await bridge.connect()
    assert "in use" in (await stranger.log_in(None, guest=True))["text"]
    assert "has expired" in (await stranger.log_in(None, token=ended))["text"]
    again = [await (await bridge.connect()).log_in(None, token=token) for token in tokens]
    assert [each["user"] for each in again] == ["alice", "bob"]
    assert len(await venue.view(f"book/{TEL}")) == 1


async def test_a_new_guest_starts_flat_with_fresh_money_and_no_history(venue, bridge):
    await venue.send({"do": "account", "name": "alices", "collateral": "5000"})
    await bridge.start(venue, guests=("alice",))
    first, second = await bridge.connect(), await bridge.connect()
    await first.log_in(None, guest=True)
    async with venue.connect("bob") as bob:
        for price in ("41", "39"):
            await bob.sell(TEL, 1, price)
            await first.order("buy", 1, price)
        await first.request("Logout")
        await second.log_in(None, guest=True, portfolio=True)
        await second.portfolio(profit="0.00", holdings=[])
        assert (await second.request("Query", topic="balances"))["equity"] == "5000.00"
        for topic in ("orders", "fills", "payments"):
            assert (await second.request("History", topic=topic))["reports"] == []
        assert [each.net for each in await bob.positions()] == [-2]
    assert second.reports() == []
