"""Turns a sandbox's directory into a specimen, and reads what a specimen has recorded."""

import gzip
import shutil
import sysconfig
import tomllib
from pathlib import Path

import msgspec
import tomli_w

import bursa_protocol
from tests.support import wire

SPECIMENS = Path(__file__).parent / "specimens"
FIRST = SPECIMENS / "c8e34fe"
# The `bursa` command of the release that is running this module.
BURSA = (str(Path(sysconfig.get_path("scripts"), "bursa")),)
# The second release added spreads, busts, reduce-only orders, other markets and the FIX bridge.
HAS_SECOND_RELEASE_FEATURES = "SpreadFilled" in bursa_protocol.__all__

_VIEWS = ("series", "accounts", "positions", "users", "settlements")
# A killed server leaves a preallocated journal segment, and a killed bridge leaves SQLite's
# write-ahead log. Both are large and mostly padding, so files of this size are stored compressed.
_COMPRESS_FROM_BYTES = 200_000


def edit_config(directory, change):
    """Calls `change` with the parsed `exchange.toml`, and writes the result back."""
    path = directory / "exchange.toml"
    document = tomllib.loads(path.read_text("utf-8"))
    change(document)
    path.write_text(tomli_w.dumps(document), "utf-8")


def finish(sandbox, ending, story, sessions, notes):
    """Records what the server has sent, ends the server, and removes the files of this one run."""
    views = {name: sandbox.view(name) for name in _VIEWS}
    for row in views["users"]:
        del row["connected"]
    users = [row["user"] for row in views["users"] if row["enabled"]]
    record = {
        "story": story,
        "notes": notes,
        "streams": {day: {u: wire.stream(sandbox, u, day) for u in users} for day in sessions},
        "feed": {day: wire.feed(sandbox, day) for day in sessions},
        # The first release's specimens have the feed's snapshot under this key.
        "picture": wire.snapshot(sandbox),
        "views": views,
    }
    ending(sandbox)
    for name in ("admin.token", "bridge.token", "endpoints.json", "lock", "server.log"):
        (sandbox.directory / name).unlink(missing_ok=True)
    edit_config(sandbox.directory, _use_free_ports)
    for path in list(sandbox.directory.rglob("*")):
        if path.is_file() and path.stat().st_size >= _COMPRESS_FROM_BYTES:
            Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes(), 6, mtime=0))
            path.unlink()
    (sandbox.directory / "sent.msgpack").write_bytes(msgspec.msgpack.encode(record))


def unpack(specimen, copy, without=()):
    """Copies a specimen, except for the named folders, and restores its compressed files."""
    shutil.copytree(specimen, copy, ignore=shutil.ignore_patterns(*without))
    for path in list(copy.rglob("*.gz")):
        path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
        path.unlink()
    return copy


def sent(specimen):
    """Returns what `finish` recorded. The first release's specimens have no story and no notes."""
    record = msgspec.msgpack.decode((specimen / "sent.msgpack").read_bytes())
    return {"story": "bucharest", "notes": {}} | record


def _use_free_ports(toml):
    toml["gateway"]["listen"] = toml["feed"]["listen"] = "127.0.0.1:0"
    toml["feed"]["destination"] = "239.255.71.1:0"
