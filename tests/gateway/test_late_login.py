import asyncio
from contextlib import closing, suppress

from bursa_protocol import Address, soup


async def test_a_late_login_on_an_older_connection_replaces_nobody(sandbox):
    reader, writer = await asyncio.open_connection(*Address.parse(sandbox.gateway))
    with closing(writer):
        async with sandbox.connect("demo1") as trader:
            writer.write(soup.login_packet(soup.Login("demo1", sandbox.passwords["demo1"])))
            with suppress(ConnectionError):
                assert await reader.read(1) == b""
            assert (await trader.buy("TEL08JUN", 1, "39")).qty == 1
