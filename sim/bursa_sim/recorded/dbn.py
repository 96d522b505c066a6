"""Decodes Databento's binary format, DBN, which is a header followed by length-prefixed records.

The header differs between versions, so Databento's library decodes it. The records are decoded
here, because the library panics on a damaged one. Damaged data raises ValueError.
"""

import struct
from bisect import bisect_right
from collections.abc import Iterator
from itertools import count
from typing import Any, Final

import databento_dbn

from bursa_sim.recorded.builder import Source
from bursa_sim.recorded.databento import DEPTH, KINDS, KNOWN_SCHEMAS, Record
from bursa_sim.recorded.recording import DataKind
from bursa_sim.times import midnight_utc

MAX_HEADER_BYTES: Final = 16 << 20
MAX_LIVE_SYMBOLS: Final = 2_000_000

_LATEST_VERSION: Final = 3
_LENGTH_UNIT_BYTES: Final = 4
_MIN_RECORD_BYTES: Final = 16
_SCHEMA_TYPES: Final = {
    "mbo": 160,
    "mbp-10": 10,
    "trades": 0,
    **{f"ohlcv-{bar}": 32 + n for n, bar in enumerate(("1s", "1m", "1h", "1d", "eod"))},
}
# The fields of each kind of record that are used, after its length and type bytes.
_LAYOUTS: Final = {
    DataKind.ORDERS: struct.Struct("<HIQQqIBxccQ8x"),
    DataKind.LEVELS_AND_TRADES: struct.Struct("<HIQqIccBxQ8x" + "qqII8x" * DEPTH),
    DataKind.TRADES: struct.Struct("<HIQqIccBxQ8x"),
    DataKind.BARS: struct.Struct("<HIQq16xq8x"),
}
# A live session names each instrument in a mapping record, whose symbols grew in version 2.
_MAPPING_TYPE: Final = 22
_MAPPING: Final = struct.Struct("<2xI8xx71sx71s")
_MAPPING_V1: Final = struct.Struct("<2xI8x22s22s")
# A live session also sends errors and heartbeats.
_SESSION_TYPES: Final = (21, 23)
# Old files have one type for bars of every length.
_OLD_BAR_TYPE: Final = 17
_TOO_SHORT: Final = "the DBN data is damaged: the record is too short"


class _ByteStream:
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._data = b""
        self._offset = 0

    def has(self, size: int) -> bool:
        """Returns whether this many more bytes can be read."""
        while len(self._data) - self._offset < size:
            if (chunk := next(self._chunks, None)) is None:
                return False
            self._data, self._offset = self._data[self._offset :] + chunk, 0
        return True

    def read(self, size: int) -> bytes:
        if not self.has(size):
            raise ValueError("the DBN data is damaged: it ends too soon")
        self._offset += size
        return self._data[self._offset - size : self._offset]


class DbnFile:
    """A file whose header has been read. `symbols` are those that the header names."""

    def __init__(self, source: Source) -> None:
        source.row_prefix = ": record "
        self._source = source
        self._stream = _ByteStream(source.read())
        metadata = _read_header(self._stream)
        self.dataset: str = metadata.dataset
        # A file that was captured from a live session has no single schema.
        self._type = None if metadata.schema is None else _SCHEMA_TYPES.get(str(metadata.schema))
        if metadata.schema is not None and self._type is None:
            raise ValueError(f"its schema is {metadata.schema}, but {KNOWN_SCHEMAS}")
        # The symbols of each instrument id, each with the time from which it applies.
        self._history: dict[int, list[tuple[int, str]]] = {}
        for requested, intervals in sorted(metadata.mappings.items()):
            for interval in intervals:
                resolved = interval["symbol"]
                number, symbol = (
                    (resolved, requested) if resolved.isdecimal() else (requested, resolved)
                )
                if number.isdecimal() and symbol:
                    since = midnight_utc(interval["start_date"])
                    self._history.setdefault(int(number), []).append((since, symbol))
        for history in self._history.values():
            history.sort()
        self.symbols = [symbol for history in self._history.values() for _, symbol in history]
        self._live_names: dict[int, tuple[str, ...]] = {}

    def records(self) -> Iterator[Record]:
        """Yields the records. Of a file with several types, it yields the most detailed type."""
        wanted = self._type if self._type is not None else self._most_detailed_type()
        kind = KINDS[wanted]
        layout = _LAYOUTS[kind]
        for row, type_id, body in self._bodies():
            if type_id == wanted or (type_id == _OLD_BAR_TYPE and kind is DataKind.BARS):
                yield self._record(row, kind, _unpack(layout, body))
            elif type_id == _MAPPING_TYPE:
                self._map_symbol(body)
            elif self._type is not None and type_id not in _SESSION_TYPES:
                raise ValueError("the DBN data is damaged: the record is not of its schema")

    def _bodies(self) -> Iterator[tuple[int, int, bytes]]:
        """Yields each record's number, its type, and the bytes that follow its type."""
        stream = self._stream
        for row in count(1):
            if not stream.has(1):
                return
            self._source.row = row
            units, type_id = stream.read(2)
            if units * _LENGTH_UNIT_BYTES < _MIN_RECORD_BYTES:
                raise ValueError(_TOO_SHORT)
            yield row, type_id, stream.read(units * _LENGTH_UNIT_BYTES - 2)

    def _most_detailed_type(self) -> int:
        best, found = next(iter(KINDS)), set()
        for _, type_id, _ in DbnFile(self._source)._bodies():
            found.add(type_id)
            if type_id == best:
                break
        return next((type_id for type_id in KINDS if type_id in found), best)

    def _record(self, row: int, kind: DataKind, fields: tuple[Any, ...]) -> Record:
        publisher, number, ts_event = fields[:3]
        order_id, size, flags, action, side, details = 0, 0, 0, b"", b"", fields[9:]
        if kind is DataKind.ORDERS:
            order_id, price, size, flags, action, side, ts_recv = fields[3:]
            details = ()
        elif kind is DataKind.BARS:
            price, details, ts_recv = fields[3], fields[4:], ts_event
        else:
            price, size, action, side, flags, ts_recv = fields[3:9]
        head = (row, kind, publisher, number, self._names(number, ts_recv), ts_event, ts_recv)
        letters = (action.decode("latin-1"), side.decode("latin-1"))
        return Record(*head, price, size, flags, *letters, order_id, details)

    def _names(self, number: int, time: int) -> tuple[str, ...]:
        if number in self._live_names or number not in self._history:
            return self._live_names.get(number, ())
        history = self._history[number]
        return (history[max(bisect_right(history, (time + 1, "")) - 1, 0)][1],)

    def _map_symbol(self, body: bytes) -> None:
        number, *texts = _unpack(_MAPPING if len(body) >= _MAPPING.size else _MAPPING_V1, body)
        requested, resolved = (text.partition(b"\0")[0].decode("latin-1") for text in texts)
        names = (name for name in (resolved, requested) if name and not name.isdecimal())
        self._live_names[number] = tuple(names)
        if len(self._live_names) > MAX_LIVE_SYMBOLS:
            raise ValueError(f"more than the limit of {MAX_LIVE_SYMBOLS:,} instruments")


def _read_header(stream: _ByteStream) -> databento_dbn.Metadata:
    start = stream.read(8)
    version, length = struct.unpack("<3xBI", start)
    if version > _LATEST_VERSION:
        raise ValueError(
            f"it is DBN version {version}, but Bursa reads only up to version {_LATEST_VERSION}"
        )
    if length > MAX_HEADER_BYTES:
        raise ValueError(f"its header is larger than the limit of {MAX_HEADER_BYTES >> 20} MiB")
    try:
        return databento_dbn.Metadata.decode(start + stream.read(length))
    except databento_dbn.DBNError as error:
        raise ValueError(f"the DBN data is damaged: {str(error)[:200]}") from None


def _unpack(layout: struct.Struct, body: bytes) -> tuple[Any, ...]:
    if len(body) < layout.size:
        raise ValueError(_TOO_SHORT)
    return layout.unpack_from(body)
