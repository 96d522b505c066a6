"""Saves the feed's retransmission buffer as it was at the newest snapshot.

Replay refills the buffer only from that snapshot onwards. This file supplies the earlier messages,
so that after a restart a subscriber can still ask for the whole day. Recovery does not depend on
the file. It is therefore never synced, and it is ignored if it is damaged or belongs to another
snapshot.
"""

import logging
from contextlib import closing
from typing import Final

import msgspec

from bursa_protocol.codec import DECODE_ERRORS
from bursa_protocol.names import stable_name
from bursa_server.engine.batch import MessageRun
from bursa_server.errors import StorageError
from bursa_server.journal import framing
from bursa_server.runtime.disk import Disk

NAME: Final = "feed/backlog.dat"
_KIND: Final = b"BURSAFED"
# The session, the sequence number of the run's first message, and the run.
BufferedRun = tuple[str, int, MessageRun]

log = logging.getLogger("bursa.journal")


@stable_name("RetransmissionFile")
class _RetransmissionFile(msgspec.Struct):
    # The exchange's identity and the snapshot's record index, which tie this file to that snapshot.
    identity: int
    index: int
    runs: list[tuple[str, int, int, bytes]]


def write(disk: Disk, identity: int, index: int, buffered: list[BufferedRun]) -> None:
    """Saves the buffer's runs for the snapshot after record `index`."""
    runs = [(session, first, run.count, run.data) for session, first, run in buffered]
    body = msgspec.msgpack.encode(_RetransmissionFile(identity, index, runs))
    with closing(disk.open(NAME, write=True)) as file:
        file.truncate(0)
        file.append(framing.file_header(_KIND) + framing.frame_header(body))
        file.append(body)


def read(disk: Disk, identity: int, index: int) -> list[BufferedRun]:
    """Returns the runs that were saved for that exchange and snapshot, if they are usable."""
    try:
        if NAME not in disk.names(NAME.partition("/")[0]):
            return []
        with closing(disk.open(NAME)) as file:
            framing.check_header(file, _KIND)
            body = framing.read_frame(file, framing.HEADER_BYTES, file.size())
        stored = msgspec.msgpack.decode(body, type=_RetransmissionFile)
    except (StorageError, *DECODE_ERRORS) as error:
        log.warning("earlier market data cannot be retransmitted", extra={"error": error})
        return []
    if (stored.identity, stored.index) != (identity, index):
        return []
    return [
        (session, first, MessageRun(count, data)) for session, first, count, data in stored.runs
    ]
