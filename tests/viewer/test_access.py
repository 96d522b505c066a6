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
    statuses = [await status_of(bridge.connect(f"127.0.0.{n}")) for n in (1, 1, 2, 3)]
    assert statuses == [101, 503, 101, 503]
    await bridge.disconnect(first)
    assert await status_of(bridge.connect()) == 101


async def guess(client, user):
    return (await client.log_in(user, password="wrong"))["text"].partition(":")[0]


async def test_failed_logins_throttle_only_their_own_source(venue, bridge):
    await bridge.start(venue)
    guesser = await bridge.connect("127.0.0.2")
    answers = [await guess(guesser, name) for name in ("alice", "ALICE", "Alice") * 3]
    assert answers[3:] == ["too many failed logins"] * 6
    assert "try again in 20 seconds" in (await guesser.log_in("alice"))["text"]
    answers += [await guess(guesser, f"u{number}") for number in range(40)]
    assert sum(each.startswith("login refused") for each in answers) == 10
    assert venue.server.gateway.authenticator.failures == 10
    for user in ("alice", "bob"):
        assert (await (await bridge.connect("127.0.0.3")).log_in(user))["kind"] == "LoggedIn"
    bridge.seconds += 20
    assert (await guesser.log_in("alice"))["kind"] == "LoggedIn"


async def test_failed_logins_elsewhere_do_not_lock_a_user_out_of_a_known_source(venue, bridge):
    await bridge.start(venue)
    home = await bridge.connect()
    token = (await home.log_in())["token"]
    for number in range(2, 7):
        guesser = await bridge.connect(f"127.0.0.{number}")
        for user in ("alice", *(f"u{number}{each}" for each in range(6))):
            await guess(guesser, user)
    assert venue.server.gateway.authenticator.failures == 24
    assert (await (await bridge.connect()).log_in())["kind"] == "LoggedIn"
    assert (await guesser.log_in(None, token=token))["kind"] == "LoggedIn"


async def test_many_users_behind_one_address_can_log_in_at_once(venue, bridge):
    await bridge.start(venue, max_viewers=30)
    clients = [await bridge.connect() for _ in range(24)]
    users = ("alice", "bob", "carol", "dave") * 6
    logging_in = (
        each.log_in(user, observe=True) for each, user in zip(clients, users, strict=True)
    )
    assert {answer["kind"] for answer in await asyncio.gather(*logging_in)} == {"LoggedIn"}


async def test_forwarded_for_is_trusted_only_from_a_configured_proxy(venue, bridge):
    await bridge.start(venue, access=AccessPolicy(proxies=(ipaddress.ip_network("127.0.0.2"),)))
    for peer, forwarded_for, source in [
        ("127.0.0.1", "10.0.0.1", "127.0.0.1"),
        ("127.0.0.2", "10.9.9.9, 10.0.0.1", "10.0.0.1"),
        ("127.0.0.2", "2001:db8::7", "2001:db8::/64"),
        ("127.0.0.2", "::ffff:10.0.0.2", "10.0.0.2"),
        ("127.0.0.2", "nonsense", "127.0.0.2"),
    ]:
        client = await bridge.connect(peer, **{"X-Forwarded-For": forwarded_for})
        assert [each.source for each in bridge.site.websockets.connections] == [source]
        await bridge.disconnect(client)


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
