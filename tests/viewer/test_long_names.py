"""Tests the longest user name, password and account name through the WebSocket."""

from tests.support.long_names import LONG_ACCOUNT, LONG_MEMBER, LONG_PASSWORD, LONG_USER


async def test_the_longest_names_log_in_and_trade(venue, bridge):
    await venue.send(*LONG_MEMBER)
    await bridge.start(venue)
    client = await bridge.connect()
    assert (await client.log_in(LONG_USER, password=LONG_PASSWORD))["user"] == LONG_USER
    answer = await client.order("buy", 1, "39", account=LONG_ACCOUNT)
    assert (answer["kind"], answer["account"]) == ("Accepted", LONG_ACCOUNT)
