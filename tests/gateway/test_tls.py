import asyncio
import socket
import ssl

import pytest

from bursa_client import DisconnectedError
from bursa_protocol import Address
from tests.support.constants import TEL
from tests.support.waiting import TIMEOUT_S, until


@pytest.fixture
async def venue(open_venue, tls_files):
    certificate, key = tls_files
    return await open_venue(f'[gateway]\ntls_certificate = "{certificate}"\ntls_key = "{key}"')


@pytest.fixture
def trust(tls_files):
    return ssl.create_default_context(cafile=tls_files[0])


async def test_trading_reconnecting_and_logging_out(venue, trust):
    async with venue.connect(tls=trust) as alice:
        await alice.buy(TEL, 1, "40")
        await venue.crash()
        await venue.start()
        sent = [alice.buy(TEL, 1, "40") for _ in range(5000)]
        await sent[0]
    assert (await sent[-1]).id == sent[-1].id
    assert (await venue.view("status"))["open_orders"] == 5001


async def test_a_hello_that_arrives_before_the_connection_is_accepted(venue, trust):
    hello = ssl.MemoryBIO()
    with pytest.raises(ssl.SSLWantReadError):
        trust.wrap_bio(ssl.MemoryBIO(), hello, server_hostname="127.0.0.1").do_handshake()
    with socket.create_connection(Address.parse(venue.gateway)) as sock:
        sock.sendall(hello.read())
        sock.settimeout(TIMEOUT_S)
        assert await asyncio.to_thread(sock.recv, 1) == b"\x16"


async def test_plain_text_and_an_unknown_certificate_are_refused(venue, trust):
    assert b"20080414" not in await (await venue.send_login()).reader.read()
    with pytest.raises(DisconnectedError, match="certificate verify failed"):
        await venue.connect(tls=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    await until(lambda: not venue.server.gateway.connections)
    async with venue.connect(tls=trust) as alice:
        assert alice.connected


async def test_a_handshake_counts_against_the_login_deadline(venue):
    raw = await venue.open_connection()
    await until(lambda: venue.server.gateway.pending)
    venue.elapse(10.1)
    assert await raw.packet() is None


async def test_the_disconnect_reason_arrives(venue, trust):
    first = await venue.log_in(ssl=trust, server_hostname="127.0.0.1")
    await venue.log_in(ssl=trust, server_hostname="127.0.0.1")
    assert await first.read_until_closed() == [(b"+", b"replaced: the same user logged in again")]
