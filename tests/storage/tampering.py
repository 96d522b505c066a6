"""Edits stored files and keeps their checksums valid, to imitate a release with other rules."""

from msgspec import msgpack

from bursa_server.engine.record import JournalRecord
from bursa_server.journal import framing
from bursa_server.journal.snapshots import SnapshotFile
from tests.support.exchange import files


def rewrite_only_frame(path, change):
    data = path.read_bytes()
    body = change(data[2 * framing.HEADER_BYTES :])
    path.write_bytes(data[: framing.HEADER_BYTES] + framing.frame_header(body) + body)
    return path


def rewrite_last_record(directory, change):
    def changed(body):
        record = msgpack.decode(body.removesuffix(framing.RECORD_END), type=JournalRecord)
        change(record)
        return msgpack.encode(record) + framing.RECORD_END

    return rewrite_only_frame(files(directory, "journal")[-1], changed)


def rewrite_newest_snapshot(directory, change):
    def changed(body):
        snapshot = msgpack.decode(body, type=SnapshotFile)
        change(snapshot)
        return msgpack.encode(snapshot)

    return rewrite_only_frame(files(directory, "snapshots")[-1], changed)
