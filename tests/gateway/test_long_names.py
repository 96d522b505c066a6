"""Tests names and passwords that are too long for SoupBinTCP's own fields."""

import pytest
from msgspec import structs

from bursa_client import LoginError, connect
from bursa_protocol import CancelAll, Reason, soup
from bursa_protocol.login_options import login_packets
from bursa_server.config import loader
from bursa_server.config.passwords import hash_password
from bursa_server.engine.schema_version import SchemaVersion
from bursa_server.market.inputs.actions import Reopen, SetAccount, SetUser
from bursa_server.market.inputs.commands import Operate
from bursa_server.market.inputs.values import OperatorError
from tests.support.constants import TEL
from tests.support.long_names import LONG_ACCOUNT, LONG_MEMBER, LONG_PASSWORD, LONG_USER


async def test_the_longest_names_trade_and_survive_a_crash_and_a_snapshot(venue):
    await venue.send(*LONG_MEMBER)
    for count, stop in enumerate((venue.crash, venue.stop), 1):
        async with connect(venue.gateway, LONG_USER.upper(), LONG_PASSWORD) as session:
            accepted = await session.buy(TEL, 1, "39", account=LONG_ACCOUNT)
            assert (accepted.user, accepted.account) == (LONG_USER, LONG_ACCOUNT)
        await stop()
        await venue.start()
        assert [row["buys"] for row in await venue.view("positions")] == [count]
    async with connect(venue.gateway, LONG_USER, LONG_PASSWORD) as session:
        assert await session.cancel_all(account=LONG_ACCOUNT) == 2


async def test_every_character_of_a_long_password_counts(venue):
    await venue.send({"do": "user", "name": "bob", "password_hash": hash_password("x" * 128, 1)})
    for password in ("x" * 10, "x" * 127):
        with pytest.raises(LoginError):
            await connect(venue.gateway, "bob", password)


def test_a_short_login_is_still_plain_soupbintcp():
    login = soup.Login("abcdef", "0123456789")
    assert login_packets(login) == soup.login_packet(login)


def test_nothing_is_journaled_that_a_standby_of_the_last_release_could_not_read():
    schema = SchemaVersion(structs.replace(loader.parse("").settings, revision=2, layout={}))
    for action in (SetUser("sevench"), SetAccount("a" * 33), Reopen(TEL, 0)):
        with pytest.raises(OperatorError, match="not available until"):
            schema.restrict(Operate(0, action))
    assert schema.restrict_request(CancelAll(1, "", "a" * 33)).reason is Reason.MALFORMED
    assert schema.restrict_request(CancelAll(1, "", "a" * 32)).account == "a" * 32
