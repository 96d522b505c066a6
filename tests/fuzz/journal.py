"""Fuzzes the readers of stored files. The first byte of an input selects the reader.

Records and snapshots are given valid checksums, so that the fuzzer reaches the code behind them.
"""

import functools
from contextlib import suppress

from msgspec import msgpack

from bursa_server.engine.record import JournalRecord
from bursa_server.engine.replica import ReplayError
from bursa_server.errors import StorageError
from bursa_server.journal import framing, segments, snapshots
from bursa_server.journal.streams import ReportStreams
from tests.fuzz import specimen
from tests.support.fake_disk import Drive, FakeDisk

_SEGMENT = segments.name_of(1)
_RECORDS = [b"\x93\x01\x00\x90", bytes(range(256)) * 3 + b"\0", b"\xc1BRS" * 9, b"last\0"]
# A record that is dated decades ahead is valid but slow to replay, so such inputs are skipped.
_LATEST = specimen.NOW + 4 * 86_400 * 10**9


@functools.cache
def _segment():
    bodies = [record + framing.RECORD_END for record in _RECORDS]
    frames = [framing.frame_header(body) + body for body in bodies]
    return framing.file_header(b"BURSAJNL") + b"".join(frames)


def seeds():
    yield b"\x00" + _segment()
    yield b"\x01\x00\x20\x01"
    for _, record in specimen.history():
        commands = msgpack.decode(record, type=JournalRecord).commands
        yield b"\x02" + msgpack.encode(JournalRecord(len(specimen.opening()) + 1, 0, commands))
    disk = FakeDisk(Drive())
    streams = ReportStreams(disk, {})
    for batch, _ in specimen.history()[: len(specimen.opening())]:
        streams.add(batch)
    streams.checkpoint()
    snapshots.write(disk, "snapshots/seed", specimen.opened(), streams.sessions)
    yield b"\x03" + disk.drive.contents()["snapshots/seed"][2 * framing.HEADER_BYTES :]


def check(data):
    if data:
        (_any_segment, _damaged_segment, _record, _snapshot)[data[0] % 4](data[1:])


def _read(content):
    journal = segments.LocalJournal(FakeDisk(Drive({_SEGMENT: content})))
    return [entry.record for entry in journal.read(0)], journal.torn


def _any_segment(data):
    with suppress(StorageError):
        _, torn = _read(data)
        if torn:
            assert torn.offset + torn.size == len(data)
            assert _read(data[: torn.offset])[1] is None, "one cut must mend it"


def _damaged_segment(data):
    """Changes up to three bytes of a valid segment, which must never look like a torn write."""
    content = bytearray(_segment())
    for start in range(0, min(len(data) - 2, 9), 3):
        content[int.from_bytes(data[start : start + 2]) % len(content)] ^= data[start + 2]
    with suppress(StorageError):
        assert _read(bytes(content)) == (_RECORDS, None)
        assert content == _segment()


def _record(data):
    with suppress(Exception):
        if any(each.time > _LATEST for each in msgpack.decode(data, type=JournalRecord).commands):
            return
    with suppress(ReplayError):
        specimen.opened().replay(data)


def _snapshot(data):
    index = len(specimen.opening())
    content = framing.file_header(b"BURSASNP") + framing.frame_header(data) + data
    with suppress(StorageError):
        snapshots.read(FakeDisk(Drive({snapshots.name_of(index): content})), index).replica()
