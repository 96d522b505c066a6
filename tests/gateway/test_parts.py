import asyncio

import pytest

from bursa_net.token_bucket import MAX_BUCKETS, TokenBuckets
from bursa_server.config import passwords
from bursa_server.errors import InputError
from bursa_server.runtime import busy_polling


def test_a_hash_is_salted_scrypt_and_matches_only_its_password():
    stored = passwords.hash_password("s3cret")
    assert stored.startswith("scrypt$14$8$1$")
    assert passwords.matches("s3cret", stored)
    assert not passwords.matches("s3creT", stored)
    assert passwords.hash_password("x", cost=1) != passwords.hash_password("x", cost=1)


@pytest.mark.parametrize("password", ["", "x" * 129, "a ", "ș", "a\n"])
def test_a_password_that_a_login_could_not_carry_is_refused(password):
    with pytest.raises(InputError, match="1 to 128 ASCII"):
        passwords.hash_password(password)


def test_a_bucket_holds_no_more_than_its_burst():
    bucket = TokenBuckets(rate=2, burst=3).bucket_for("source", 0)
    assert [bucket.take(0) for _ in range(4)] == [True, True, True, False]
    assert [bucket.available(now_s) for now_s in (0.25, 0.5, 1000)] == [0, 1, 3]


def test_the_least_recently_used_bucket_is_forgotten():
    buckets = TokenBuckets(rate=1, burst=1)
    for key in ("idle", "busy"):
        assert buckets.bucket_for(key, 0).take(0)
    for key in range(MAX_BUCKETS):
        buckets.bucket_for(key, 0)
        assert not buckets.bucket_for("busy", 0).take(0)
    assert buckets.bucket_for("idle", 0).take(0)


@pytest.mark.parametrize(("processors", "polls"), [(1, False), (2, True)])
async def test_busy_polling_is_brief_and_needs_two_processors(monkeypatch, processors, polls):
    monkeypatch.setattr(busy_polling, "_processors", lambda: processors)
    now_s = 0
    poller = busy_polling.BusyPoller(lambda: now_s)
    states = []
    for now_s in (0, busy_polling.POLL_S / 2, busy_polling.POLL_S, 1):
        if now_s in (0, 1):
            poller.extend()
        await asyncio.sleep(0)
        states.append(poller.is_polling)
    now_s = 2
    assert states == [polls, polls, False, polls]
