"""Keeps every settlement price that the exchange has published, including the corrected ones.

The market forgets old prices, the journal may be archived, and people move the daily reports. So
the prices have a file of their own, which is derived from the journal as the report streams are.

New prices wait in memory until the next snapshot appends them to the file. A last frame without
prices then says that the file is complete up to that snapshot. Recovery ignores what follows that
frame, because the replay produces those prices again. If the frame is missing, an older release
took the snapshot or the file was lost, and the caller must fill in the prices that it can find.
"""

import datetime as dt
import logging
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from decimal import Decimal
from typing import Final

import msgspec

from bursa_protocol import SettlementRecord
from bursa_protocol.names import stable_name
from bursa_server.engine.batch import Batch
from bursa_server.engine.replica import ReplayError, Replica
from bursa_server.errors import StorageError
from bursa_server.journal import framing
from bursa_server.journal.segments import LocalJournal
from bursa_server.market.output.events import Settled
from bursa_server.market.products.records import SettlementResult
from bursa_server.runtime import disk as files
from bursa_server.runtime.disk import Disk

FOLDER: Final = "settlements"
NAME: Final = f"{FOLDER}/history.dat"
# Replaying this much of the journal delays a start by some seconds.
MAX_REPLAYED_BYTES: Final = 8 << 20
_KIND: Final = b"BURSASET"
_RECORDS_PER_FRAME: Final = 256
# A basis can list many trades, and a record must fit in a block of 64 KiB.
_MAX_BASIS_CHARS: Final = 10_000

log = logging.getLogger("bursa.journal")


@stable_name("SettlementFrame")
class _SettlementFrame(msgspec.Struct, array_like=True):
    # The record index of the snapshot that stored this frame.
    index: int
    # The trading day of the frame's prices, or None in the snapshot's last frame.
    date: dt.date | None
    # An encoded list of `SettlementRecord`, which a start need not decode.
    records: bytes = b""


_encode: Final = msgspec.msgpack.Encoder().encode
_decode_frame: Final = msgspec.msgpack.Decoder(_SettlementFrame).decode
_decode_records: Final = msgspec.msgpack.Decoder(list[SettlementRecord]).decode


def record_of(result: SettlementResult, time: int = 0) -> SettlementRecord:
    details = (result.basis[:_MAX_BASIS_CHARS], result.volume, result.open_interest)
    return SettlementRecord(time, result.symbol, result.date, result.price, result.method, *details)


class SettlementHistory:
    """The prices up to the snapshot after record `snapshot_index`, and those added since."""

    def __init__(self, disk: Disk, snapshot_index: int) -> None:
        # The file is complete up to this record, and this many of its bytes are in use.
        self.index = 0
        self.size = 0
        self._disk = disk
        self._offsets: dict[dt.date, list[int]] = {}
        self._unsaved: dict[dt.date, list[SettlementRecord]] = {}
        if snapshot_index and NAME in disk.names(FOLDER):
            try:
                self._load(snapshot_index)
            except framing.DamageError as damage:
                log.error(
                    "the settlement history is damaged; refilling it", extra={"error": damage}
                )
                files.replace(disk, f"{NAME}.damaged", files.read_whole(disk, NAME))

    def _load(self, snapshot_index: int) -> None:
        offsets: list[tuple[dt.date, int]] = []
        with closing(self._disk.open(NAME)) as file:
            for offset, body in framing.frames(file, _KIND, file.size()):
                frame = _decode_frame(body)
                if frame.index > snapshot_index:
                    return
                if frame.date is not None:
                    offsets.append((frame.date, offset))
                    continue
                self._note_saved(frame.index, offsets, offset + framing.HEADER_BYTES + len(body))
                offsets = []
                if frame.index == snapshot_index:
                    return

    def _note_saved(self, index: int, offsets: list[tuple[dt.date, int]], size: int) -> None:
        self.index, self.size = index, size
        for date, offset in offsets:
            self._offsets.setdefault(date, []).append(offset)

    def __contains__(self, date: dt.date) -> bool:
        return date in self._offsets or date in self._unsaved

    def add(self, batch: Batch) -> None:
        """Adds the prices of a durable batch."""
        for event in batch.events:
            if isinstance(event, Settled):
                record = record_of(event.result, event.time)
                self._unsaved.setdefault(record.date, []).append(record)

    def fill_from_journal(self, snapshot_index: int) -> None:
        """Replays the start of the journal for the prices that the file lacks, if that is possible.

        Only the journal has the prices that were later corrected, and the times of publication.
        """
        replica, replayed_bytes = Replica(), 0
        with suppress(StorageError, ReplayError):
            for entry in LocalJournal(self._disk).read(0):
                replayed_bytes += len(entry.record)
                if replica.index == snapshot_index or replayed_bytes > MAX_REPLAYED_BYTES:
                    return
                batch = replica.replay(entry.record)
                if batch.index > self.index:
                    self.add(batch)

    def fill(self, date: dt.date, records: Iterable[SettlementRecord]) -> None:
        """Adds those of a day's final records whose prices the history does not have yet."""
        known = {each.symbol: (each.price, each.method) for each in self._read_day(date)}
        for record in records:
            if known.get(record.symbol) != (record.price, record.method):
                self._unsaved.setdefault(date, []).append(record)

    def save(self, index: int) -> None:
        """Appends the new prices for the snapshot after record `index`, without syncing them."""
        frames = [
            _SettlementFrame(index, date, _encode(records[start : start + _RECORDS_PER_FRAME]))
            for date, records in self._unsaved.items()
            for start in range(0, len(records), _RECORDS_PER_FRAME)
        ]
        data = bytearray(b"" if self.size else framing.file_header(_KIND))
        offsets = []
        for frame in [*frames, _SettlementFrame(index, None)]:
            if frame.date is not None:
                offsets.append((frame.date, self.size + len(data)))
            body = _encode(frame)
            data += framing.frame_header(body) + body
        with closing(self._disk.open(NAME, write=True)) as file:
            file.truncate(self.size)
            file.append(bytes(data))
        self._note_saved(index, offsets, self.size + len(data))
        self._unsaved = {}

    def read(self, first: dt.date, last: dt.date) -> Iterator[SettlementRecord]:
        """Yields the records of these days by date, and within a day in the order of publication.

        The history may grow during the iteration. Raises StorageError if the file cannot be read.
        """
        for date in sorted(self._offsets.keys() | self._unsaved.keys()):
            if first <= date <= last:
                prices: dict[str, Decimal] = {}
                for record in self._read_day(date):
                    yield msgspec.structs.replace(record, replaces=prices.get(record.symbol))
                    prices[record.symbol] = record.price

    def _read_day(self, date: dt.date) -> Iterator[SettlementRecord]:
        offsets, unsaved = [*self._offsets.get(date, ())], [*self._unsaved.get(date, ())]
        for offset in offsets:
            with closing(self._disk.open(NAME)) as file:
                body = framing.read_frame(file, offset, self.size)
            yield from _decode_records(_decode_frame(body).records)
        yield from unsaved
