"""Decodes the files in a data directory without the server's own types.

MessagePack is decoded generically, so the golden files show keys and positions as they are stored.
"""

import json
import re
import struct
from zlib import crc32

from msgspec import msgpack

from bursa_protocol import mold, soup
from tests.golden.masks import TEXT, as_json, keys_only, masked_csv

_HEADER_BYTES = 16
_FRAME_MARKER = b"\xc1BRS"
_RECORD_END = b"\xc1END"
_FILLER = b"\xfe"
_CONFIGURE_TAG, _REQUESTS_TAG, _REFUSAL_TAG, _REJECTED_TAG = 1, 2, 0, 102
_REFUSAL_TEXT_AT, _REJECTED_TEXT_AT = 4, 5
_YEAR_2008_S = range(1_199_145_600, 1_230_768_000)


def read_directory(directory):
    """Returns the golden files for the directory of a server that has been stopped."""
    names = [str(path.relative_to(directory)) for path in directory.rglob("*") if path.is_file()]
    # Whether SQLite leaves these behind depends on which process closes the file last.
    names = [name for name in names if not name.endswith(("-wal", "-shm"))]
    files = {
        "storage/names.json": as_json(sorted({re.sub(r"\d{20}", "<index>", n) for n in names})),
        "storage/journal.json": as_json(_journal(directory)),
        "storage/snapshot.json": as_json(_snapshot(max(directory.glob("snapshots/*.snap")))),
        "storage/feed-backlog.json": as_json(_feed_backlog(directory / "feed/backlog.dat")),
        "storage/simulated-clock": (directory / "simulated-clock").read_text(),
        "storage/last-start.json": as_json(json.loads((directory / "last-start.json").read_text())),
    }
    passwords = json.loads((directory / "credentials.json").read_text())
    files["storage/credentials.json"] = as_json(keys_only(passwords))
    for path in directory.glob("streams/*.dat"):
        files[f"storage/stream-{path.stem}.json"] = as_json(_stream(path))
    for path in directory.glob("reports/*.csv"):
        files[f"reports/{path.name}"] = masked_csv(path.read_bytes().decode())
    return files


def _frames(path, kind):
    """Checks a file's header and framing, and returns the body of each frame."""
    data = path.read_bytes()
    assert struct.unpack_from(">8sII", data) == (kind, 1, crc32(data[:12])), path
    bodies, data = [], data[_HEADER_BYTES:]
    while data.strip(_FILLER):
        marker, size, body_crc, header_crc = struct.unpack_from(">4sIII", data)
        body = data[_HEADER_BYTES : _HEADER_BYTES + size]
        assert (marker, body_crc, header_crc) == (_FRAME_MARKER, crc32(body), crc32(data[:12]))
        bodies.append(body)
        data = data[_HEADER_BYTES + size :]
    return bodies


def _journal(directory):
    records = []
    for path in sorted(directory.glob("journal/*.log")):
        for body in _frames(path, b"BURSAJNL"):
            assert body.endswith(_RECORD_END)
            records.append(_record(msgpack.decode(body.removesuffix(_RECORD_END))))
    return records


def _record(record):
    """A record's checksum covers all that it sent, so it is pinned unless that includes prose."""
    index, checksum, commands, texts, *appended = record
    has_prose = bool(texts)
    for tag, _, *fields in commands:
        if tag == _CONFIGURE_TAG:
            _trim_calendar(fields[0]["calendar"])
        for request in fields[1] if tag == _REQUESTS_TAG else ():
            if request[0] == _REFUSAL_TAG:
                request[_REFUSAL_TEXT_AT] = TEXT
                has_prose = True
    return [
        index,
        "<checksum>" if has_prose else checksum,
        commands,
        [TEXT] * len(texts),
        *appended,
    ]


def _trim_calendar(calendar):
    """Keeps only 2008, because later years change with the holiday and time zone libraries."""
    calendar["closures"] = [day for day in calendar["closures"] if day.startswith("2008-")]
    calendar["offsets"] = [entry for entry in calendar["offsets"] if entry[0] in _YEAR_2008_S]


def _snapshot(path):
    (snapshot,) = map(msgpack.decode, _frames(path, b"BURSASNP"))
    assert path.name == f"{snapshot['index']:020}.snap"
    _trim_calendar(snapshot["market"]["calendar"])
    _trim_calendar(snapshot["market"]["settings"]["calendar"])
    # The first session has rejections, so positions in its stream depend on their wording.
    session = snapshot["sessions"][min(snapshot["sessions"])]
    session["size"] = session["size"] and "<bytes>"
    for user in session["users"].values():
        user["offsets"] = ["<bytes>" for _ in user["offsets"]]
    return snapshot


def _stream(path):
    """Returns the reports in each frame. A frame belongs to one user."""
    frames = []
    for body in _frames(path, b"BURSASTR"):
        packets, rest = soup.split(body)
        assert not rest
        assert {kind for kind, _ in packets} == {soup.REPORT}
        frames.append([msgpack.decode(payload) for _, payload in packets])
        for report in frames[-1]:
            if report[0] == _REJECTED_TAG:
                report[_REJECTED_TEXT_AT] = TEXT
    return frames


def _feed_backlog(path):
    (backlog,) = map(msgpack.decode, _frames(path, b"BURSAFED"))
    for run in backlog["runs"]:
        run[3] = [msgpack.decode(message) for message in mold.split(run[3])[0]]
    return backlog
