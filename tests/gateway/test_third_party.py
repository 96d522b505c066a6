import msgspec
from nasdaq_protocols import soup

from bursa_protocol import Address
from tests.support.constants import PASSWORD, TEL


async def test_nasdaq_protocols_logs_in_and_trades(venue):
    session = await soup.connect_async(
        tuple(Address.parse(venue.gateway)), "alice", PASSWORD, client_heartbeat_interval=1
    )
    async with venue.connect("bob") as bob:
        await bob.sell(TEL, 5, "39.8")
    session.send_unseq_data(msgspec.msgpack.encode([1, 1, TEL, 1, 2, 400_000]))
    accepted, filled = [msgspec.msgpack.decode((await session.receive_msg()).data) for _ in "12"]
    await session.close()
    now = venue.clock.now()
    assert accepted[:4] == [101, now, 1, TEL]
    assert filled[:7] == [103, now, 1, TEL, 2, 398_000, 0]
