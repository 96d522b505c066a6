"""Checks that this release can use a specimen, through the `bursa` command and the wire only."""

import subprocess
from contextlib import closing

import msgspec

from bursa_protocol import Definition, Limits, decode_update
from bursa_sim import Sandbox
from tests.support import wire
from tests.upgrade.order_flow import Traders
from tests.upgrade.specimen import BURSA, sent, unpack
from tests.upgrade.story import STORIES


def verify(directory, bursa=BURSA):
    done = subprocess.run([*bursa, "verify", directory], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), f"{directory}: {done.stderr}"


def opens_and_trades_on(specimen, copy):
    """Verifies and opens a copy of the specimen, compares its state, and continues its story."""
    recorded = sent(specimen)
    story = STORIES[recorded["story"]]
    unpack(specimen, copy)
    verify(copy)
    with Sandbox(story.ENDS_AT, directory=copy) as sandbox:
        _check_streams(sandbox, recorded)
        _check_state(sandbox, recorded)
        with closing(Traders(sandbox, last_id=10**6)) as traders:
            story.trade_on(traders, recorded["notes"])
    verify(copy)


def rebuilds_from_its_journal(specimen, copy):
    """Checks that replaying the journal alone gives exactly the bytes that were sent."""
    recorded = sent(specimen)
    unpack(specimen, copy, without=("snapshots", "streams", "feed"))
    with Sandbox(STORIES[recorded["story"]].ENDS_AT, directory=copy) as sandbox:
        _check_streams(sandbox, recorded)
        for session, messages in recorded["feed"].items():
            feed = wire.feed(sandbox, session)
            assert feed[: len(messages)] == messages, f"the feed of {session} differs"
            _check_new_updates(sandbox, feed[len(messages) :])


def _check_new_updates(sandbox, payloads):
    """An upgrade may publish only each series' terms again, now with the name of its product."""
    if updates := list(filter(None, map(decode_update, payloads))):
        symbols = sorted(row["symbol"] for row in sandbox.view("series"))
        assert list(map(type, updates)) == [Definition, Limits] * len(symbols)
        assert sorted(each.symbol for each in updates[::2] if each.name) == symbols


def _check_streams(sandbox, recorded):
    for session, streams in recorded["streams"].items():
        for user, reports in streams.items():
            assert wire.stream(sandbox, user, session) == reports, f"{user} in {session} differs"


def _check_state(sandbox, recorded):
    """Compares the admin views and the feed's snapshot. Both may have gained fields."""
    for name, rows in recorded["views"].items():
        for old, new in zip(rows, sandbox.view(name), strict=True):
            assert old.items() <= new.items(), f"{name}: {old} is now {new}"
    old, new = (
        [msgspec.msgpack.decode(each) for each in snapshot[1:] if decode_update(each)]
        for snapshot in (recorded["picture"], wire.snapshot(sandbox))
    )
    for was, now in zip(old, new, strict=True):
        assert was == now[: len(was)], f"the feed's snapshot had {was}, and has {now}"
