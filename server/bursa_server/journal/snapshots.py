"""Snapshot files. Each holds the whole state after one record, and is named after its index."""

from contextlib import closing
from typing import Final

import msgspec

from bursa_protocol.codec import DECODE_ERRORS
from bursa_protocol.names import stable_name
from bursa_server.engine.replica import Replica
from bursa_server.errors import StorageError
from bursa_server.journal import framing
from bursa_server.journal.streams import SessionIndex
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.snapshot.capture import capture
from bursa_server.market.snapshot.restore import restore
from bursa_server.market.snapshot.schema import MarketSnapshot
from bursa_server.runtime import disk as files
from bursa_server.runtime.disk import Disk

FOLDER: Final = "snapshots"
KEPT: Final = 3
_KIND: Final = b"BURSASNP"


@stable_name("SnapshotFile")
class SnapshotFile(msgspec.Struct, forbid_unknown_fields=True):
    """The contents of a snapshot file: the market, the feed's position and the streams' index."""

    index: int
    feed_sequence: int
    sessions: dict[str, SessionIndex]
    market: MarketSnapshot

    def replica(self) -> Replica:
        """Restores the market from this snapshot, or raises StorageError."""
        name = name_of(self.index)
        try:
            return Replica(restore(self.market), self.index, self.feed_sequence)
        except OperatorError as error:
            raise StorageError(f"{name}: {error}") from None
        except Exception as error:
            raise StorageError(f"{name}: this release cannot restore it: {error!r}") from None


def name_of(index: int) -> str:
    return f"{FOLDER}/{index:020}.snap"


def indexes(disk: Disk) -> list[int]:
    """Returns the record index of each snapshot on the disk, in ascending order."""
    return files.numbered(disk, FOLDER, ".snap")


def write(disk: Disk, name: str, replica: Replica, sessions: dict[str, SessionIndex]) -> None:
    """Writes and syncs a snapshot of the replica, in the layout that the journal uses."""
    market = replica.schema.downgrade(capture(replica.market))
    body = msgspec.msgpack.encode(
        SnapshotFile(replica.index, replica.feed_sequence, sessions, market)
    )
    files.write_synced(disk, name, framing.file_header(_KIND), framing.frame_header(body), body)


def read(disk: Disk, index: int) -> SnapshotFile:
    """Reads the snapshot after record `index`.

    Raises DamageError if the file is corrupt, and StorageError if this release cannot decode it.
    """
    with closing(disk.open(name_of(index))) as file:
        framing.check_header(file, _KIND)
        body = framing.read_frame(file, framing.HEADER_BYTES, file.size())
    try:
        snapshot = msgspec.msgpack.decode(body, type=SnapshotFile)
    except DECODE_ERRORS as error:
        raise StorageError(f"{file.name}: this release cannot read it: {error}") from None
    if snapshot.index != index:
        raise framing.DamageError(file.name, 0, f"it holds the state after record {snapshot.index}")
    return snapshot
