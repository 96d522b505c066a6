"""Checks that the specimens of release 1fbf0ba contain everything that it could store or send.

The expected names come from the release's own `surface.txt`. Journals are read by the format that
guarantees.md describes, so these tests do not depend on the server's private names.
"""

import re
import sqlite3
import struct
from contextlib import closing
from enum import Enum
from pathlib import Path

import msgspec
import pytest

from bursa_protocol import decode_report, decode_request, decode_update
from tests.upgrade.specimen import sent, unpack

RELEASE = Path(__file__).parent / "specimens/1fbf0ba"
SURFACE = (RELEASE / "surface.txt").read_text()
STORIES = ["", "chicago-", "crypto-", "fix-"]

# The tags of the journal's commands, and of the entry that replaces a request which the gateway
# has refused.
CONFIGURE, REQUESTS, TICK, OPERATE, DISCONNECT = 1, 2, 3, 4, 5
REFUSAL = 0
# These subcommands of `bursa admin` are not operator actions, so they have no entry in a journal.
NOT_ACTIONS = {
    *("status", "series", "users", "accounts", "positions", "settlements", "book"),
    *("send", "clock", "resume"),
}
NOT_IN_SPECIMENS = {
    # This message only refuses a subscriber's connection. It is never stored or replayed.
    "Unavailable",
    # This reason rejects a request that has crashed the server before. No request is known to
    # do that, so a story cannot cause it through a public interface.
    "Reason.FAULT",
}


def journal(directory):
    """Returns the records of all segments. Each is a list: number, checksum, commands and texts."""
    records = []
    for segment in sorted(directory.glob("journal/*.log")):
        data, offset = segment.read_bytes(), 16
        while data.startswith(b"\xc1BRS", offset):
            [size] = struct.unpack_from(">I", data, offset + 4)
            body = data[offset + 16 : offset + 16 + size]
            records.append(msgspec.msgpack.decode(body.removesuffix(b"\xc1END")))
            offset += 16 + size
    return records


def names_in(message):
    """Returns the name of a message's class and the names of the codes in its fields."""
    codes = [value for value in msgspec.structs.astuple(message) if isinstance(value, Enum)]
    return {type(message).__name__, *(f"{type(code).__name__}.{code.name}" for code in codes)}


@pytest.fixture(scope="module", params=["stopped", "killed"])
def specimens(request, tmp_path_factory):
    """An unpacked specimen of each story, all with the same ending."""
    names = [story + request.param for story in STORIES]
    folder = tmp_path_factory.mktemp("specimens")
    return [unpack(RELEASE / name, folder / name) for name in names]


@pytest.fixture(scope="module")
def commands(specimens):
    return [command for each in specimens for record in journal(each) for command in record[2]]


def test_they_hold_every_command(commands):
    assert {command[0] for command in commands} == {CONFIGURE, REQUESTS, TICK, OPERATE, DISCONNECT}
    assert REFUSAL in {
        request[0] for each in commands if each[0] == REQUESTS for request in each[3]
    }


def test_they_hold_every_operator_action(commands):
    subcommands = set(re.findall(r"^bursa admin ([a-z][a-z-]*)$", SURFACE, re.MULTILINE))
    actions = {name.replace("-", "_") for name in subcommands - NOT_ACTIONS}
    assert len(actions) == 25
    assert {command[2]["do"] for command in commands if command[0] == OPERATE} == actions


def test_they_hold_every_message_and_code(specimens, commands):
    requests = [request for each in commands if each[0] == REQUESTS for request in each[3]]
    messages = [decode_request(msgspec.msgpack.encode(r)) for r in requests if r[0] != REFUSAL]
    for recorded in map(sent, specimens):
        for streams in recorded["streams"].values():
            messages += [decode_report(each) for stream in streams.values() for each in stream]
        for updates in (*recorded["feed"].values(), recorded["picture"]):
            messages += map(decode_update, updates)
    kinds = re.findall(r"^bursa_protocol\.(\w+) tag \d+$", SURFACE, re.MULTILINE)
    codes = re.findall(r"^bursa_protocol\.([A-Z]\w+\.[A-Z_]+) = \d+$", SURFACE, re.MULTILINE)
    assert {*kinds, *codes} - set().union(*map(names_in, messages)) == NOT_IN_SPECIMENS


def test_only_the_killed_ones_have_records_left_to_replay(specimens):
    for directory in specimens:
        newest = max((int(path.stem) for path in directory.glob("snapshots/*.snap")), default=0)
        assert (journal(directory)[-1][0] > newest) == directory.name.endswith("killed")


def test_the_killed_bridge_has_its_session_only_in_the_write_ahead_log(specimens, tmp_path):
    directory = specimens[STORIES.index("fix-")]
    store = unpack(directory / "fix", tmp_path / "fix", without=["*-wal"])
    with closing(sqlite3.connect(store / "sessions.sqlite3")) as database:
        tables = database.execute("SELECT name FROM sqlite_master").fetchall()
    has_log = (directory / "fix/sessions.sqlite3-wal").exists()
    is_killed = directory.name.endswith("killed")
    assert (has_log, tables == []) == (is_killed, is_killed)
