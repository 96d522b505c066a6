"""Tests the longest user name, password and account name through FIX."""

from tests.fix.client import order
from tests.support.long_names import LONG_ACCOUNT, LONG_MEMBER, LONG_PASSWORD, LONG_USER


async def test_the_longest_names_log_on_and_trade(bridge):
    await bridge.venue.send(*LONG_MEMBER)
    client = bridge.client(LONG_USER)
    await client.log_on(password=LONG_PASSWORD)
    client.send(order("a", f"1={LONG_ACCOUNT}"))
    report = await client.receive()
    assert (report[150], report[1], report[56]) == ("0", LONG_ACCOUNT, LONG_USER)
