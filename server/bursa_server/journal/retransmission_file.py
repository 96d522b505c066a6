"""The feed's retransmission store as it was at the newest snapshot.

Replay refills the store only from that snapshot on. This file has what came before, so that a
subscriber can still ask for the day from its first message. Nothing depends on it, so it is never
synced, and one that is damaged or of another snapshot is passed over.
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
# A session, the sequence number of the run's first message, and the run.
Held = tuple[str, int, MessageRun]

log = logging.getLogger("bursa.journal")


@stable_name("RetransmissionFile")
class _Stored(msgspec.Struct):
    # Of the exchange, and of its last record.
    identity: int
    index: int
    runs: list[tuple[str, int, int, bytes]]


def write(disk: Disk, identity: int, index: int, held: list[Held]) -> None:
    runs = [(session, first, run.count, run.data) for session, first, run in held]
    body = msgspec.msgpack.encode(_Stored(identity, index, runs))
    with closing(disk.open(NAME, write=True)) as file:
        file.truncate(0)
        file.append(framing.file_header(_KIND) + framing.frame_header(body))
        file.append(body)


def read(disk: Disk, identity: int, index: int) -> list[Held]:
    try:
        if NAME not in disk.names(NAME.partition("/")[0]):
            return []
        with closing(disk.open(NAME)) as file:
            framing.check_header(file, _KIND)
            body = framing.read_frame(file, framing.HEADER_BYTES, file.size())
        stored = msgspec.msgpack.decode(body, type=_Stored)
    except (StorageError, *DECODE_ERRORS) as error:
        log.warning("earlier market data cannot be retransmitted", extra={"error": error})
        return []
    if (stored.identity, stored.index) != (identity, index):
        return []
    return [
        (session, first, MessageRun(count, data)) for session, first, count, data in stored.runs
    ]
