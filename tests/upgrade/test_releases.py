"""Tests this checkout against the specimens and the public names of each earlier release.

CI also runs this file against the built wheel, with only the `test` extra installed.
"""

import inspect
import re
import sys
from collections import defaultdict
from enum import Enum

import msgspec
import pytest

from bursa_protocol import (
    Report,
    TickGrid,
    Update,
    decode_report,
    decode_update,
)
from bursa_protocol.names import name_of
from bursa_server.engine import first_schema
from bursa_server.engine.layout import LAYOUT, STORED_TYPES, types_within
from bursa_server.engine.record import JournalRecord
from bursa_server.engine.replica import Replica
from bursa_server.journal import snapshots
from bursa_server.journal.segments import LocalJournal
from bursa_server.market.inputs.commands import Command
from bursa_server.runtime.disk import LocalDisk
from bursa_sim import Sandbox
from tests.upgrade import client, directories, second_client, spread_compatibility
from tests.upgrade.specimen import FIRST, SPECIMENS
from tests.upgrade.surface import surface

RELEASES = sorted(path.name for path in SPECIMENS.iterdir() if path.is_dir())
ENDINGS = ["stopped", "killed"]

each_specimen = pytest.mark.parametrize(
    "specimen",
    sorted(path.parent for path in SPECIMENS.glob("*/*/sent.msgpack")),
    ids=lambda path: f"{path.parent.name}-{path.name}",
)


@each_specimen
def test_its_directory_opens_and_trades_on(specimen, tmp_path):
    directories.opens_and_trades_on(specimen, tmp_path / "copy")


@each_specimen
def test_its_journal_alone_gives_the_bytes_that_were_sent(specimen, tmp_path):
    directories.rebuilds_from_its_journal(specimen, tmp_path / "copy")


@pytest.fixture(scope="module")
def public_now():
    return set(surface())


@pytest.mark.parametrize("release", RELEASES)
def test_all_that_it_made_public_still_is(release, public_now):
    public_then = (SPECIMENS / release / "surface.txt").read_text().splitlines()
    assert len(public_then) > 500
    lost = set(public_then) - public_now
    if not inspect.isfunction(TickGrid.tick):
        # This class is compiled in the wheel, where the arguments of its methods cannot be read.
        lost = {line for line in lost if not re.match(r"bursa_protocol\.TickGrid[.\w]*\(", line)}
    assert sorted(lost) == []


async def test_a_program_for_the_first_release_runs(sandbox):
    await client.main(sandbox.gateway, sandbox.feed, sandbox.directory)


def test_a_program_for_the_second_release_runs():
    with Sandbox(market="chicago", users=2) as sandbox:
        second_client.main(sandbox.gateway, sandbox.feed, sandbox.directory)


async def test_a_program_that_knows_no_spreads_runs_beside_them():
    """This uses the current library. `make upgrade` runs it on each earlier release's library."""
    with Sandbox(market="chicago", users=2) as sandbox:
        await spread_compatibility.keeps_books_and_positions(sys.executable, sandbox)


def records(ending, after=0):
    return [entry.record for entry in LocalJournal(LocalDisk(FIRST / ending)).read(after)]


def left_to_replay(ending):
    return records(ending, after=snapshots.indexes(LocalDisk(FIRST / ending))[-1])


def test_only_the_killed_one_has_records_left_to_replay():
    assert (len(left_to_replay("stopped")), len(left_to_replay("killed")) > 200) == (0, True)


def test_the_first_releases_commands_are_journaled_again_in_its_very_bytes():
    replica = Replica()
    for record in records("killed"):
        for command in msgspec.msgpack.decode(record, type=JournalRecord).commands:
            replica.apply(command)
        assert replica.build_record()[1] == record


def gather(value, found):
    """Adds the name of each struct in `value` to `found`, and each code under its enum class."""
    if isinstance(value, Enum):
        found[type(value)].add(value)
    elif isinstance(value, msgspec.Struct):
        found[name_of(type(value))].add(None)
        gather(msgspec.structs.astuple(value), found)
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            gather(item, found)
    return found


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_first_specimens_hold_every_command_message_and_code(ending):
    sent = directories.sent(FIRST / ending)
    streams = [stream for session in sent["streams"].values() for stream in session.values()]
    messages = [decode_report(each) for stream in streams for each in stream]
    messages += [decode_update(each) for day in sent["feed"].values() for each in day]
    messages += map(decode_update, sent["picture"])
    stored = [msgspec.msgpack.decode(record, type=JournalRecord) for record in records(ending)]
    found = gather([messages, stored], defaultdict(set))
    wanted = {name_of(kind) for kind in types_within(Command | Report | Update)}
    # `Unavailable` only refuses a subscriber's connection, so it is never stored or replayed.
    wanted = (wanted & first_schema.LAYOUT.keys()) - {"Unavailable"}
    names = {key if isinstance(key, str) else name_of(key) for key in found}
    assert wanted - names == set()
    for kind in [key for key in found if not isinstance(key, str)]:
        assert set(list(kind)[: first_schema.LAYOUT[name_of(kind)]]) - found[kind] == set()


def test_the_first_specimens_hold_every_rejection_text(monkeypatch):
    worded, text = set(), first_schema.text
    monkeypatch.setattr(first_schema, "text", lambda each: worded.add(each.kind) or text(each))
    replica = Replica()
    for record in records("killed"):
        replica.replay(record)
    assert worded == first_schema.TEXTS.keys()


def test_no_two_stored_or_sent_types_share_a_name():
    assert len(LAYOUT) == len(STORED_TYPES)
