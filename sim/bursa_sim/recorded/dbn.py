"""Decodes Databento's binary format, DBN, which is a header followed by length-prefixed records.

The header differs between versions, so Databento's library decodes it. MBO records are the same in
every version. They are decoded here, because the library panics on a damaged record. Damaged data
raises ValueError.
"""

import struct
from collections.abc import Iterator
from itertools import count
from typing import IO, Final, NamedTuple

import databento_dbn

MAX_HEADER_BYTES: Final = 16 << 20
# DBN's own price scale: a price is an integer with nine implied decimals.
PRICE_PLACES: Final = 9
PRICE_SCALE: Final[int] = 10**PRICE_PLACES
NO_PRICE: Final = 2**63 - 1

_LATEST_VERSION: Final = 3
_MBO_TYPE: Final = 160
_LENGTH_UNIT_BYTES: Final = 4
_MIN_RECORD_BYTES: Final = 16
# The fields after the length and type bytes. The channel and the receive times are skipped.
_MBO: Final = struct.Struct("<HIQQqIBxcc16x")


class DbnHeader(NamedTuple):
    """The parts of a file's metadata that the reader needs.

    `symbols` maps instrument numbers to symbols. `is_mixed` is set if the file has no single
    schema, as when it was recorded from a live session.
    """

    dataset: str
    symbols: dict[int, str]
    is_mixed: bool


class MboRecord(NamedTuple):
    """One MBO record. `number` is its position from 1, and the other fields are Databento's."""

    number: int
    publisher_id: int
    instrument_id: int
    ts_event: int
    order_id: int
    price: int
    size: int
    flags: int
    action: bytes
    side: bytes


def read_header(file: IO[bytes]) -> DbnHeader:
    """Reads the header. Raises ValueError if the file cannot hold MBO records."""
    if file.read(3) != b"DBN":
        raise ValueError("it does not unpack to a DBN file")
    start = _read_exactly(file, 5)
    version, length = struct.unpack("<BI", start)
    if version > _LATEST_VERSION:
        raise ValueError(
            f"it is DBN version {version}, but Bursa reads only up to version {_LATEST_VERSION}"
        )
    if length > MAX_HEADER_BYTES:
        raise ValueError(f"its header is larger than the limit of {MAX_HEADER_BYTES >> 20} MiB")
    try:
        metadata = databento_dbn.Metadata.decode(b"DBN" + start + _read_exactly(file, length))
    except databento_dbn.DBNError as error:
        raise ValueError(f"the DBN data is damaged: {str(error)[:200]}") from None
    if metadata.schema is not None and metadata.schema != databento_dbn.Schema.MBO:
        raise ValueError(
            f"its schema is {metadata.schema}, but only the mbo schema has every order"
        )
    symbols = {}
    for requested, intervals in sorted(metadata.mappings.items()):
        for resolved in (interval["symbol"] for interval in intervals):
            number, symbol = (
                (resolved, requested) if resolved.isdecimal() else (requested, resolved)
            )
            if number.isdecimal():
                symbols[int(number)] = symbol
    return DbnHeader(metadata.dataset, symbols, metadata.schema is None)


def read_records(file: IO[bytes], is_mixed: bool) -> Iterator[MboRecord]:
    """Yields the MBO records after the header. In a mixed file, other types are skipped."""
    for number in count(1):
        if not (first := file.read(1)):
            return
        kind, length = _read_exactly(file, 1)[0], first[0] * _LENGTH_UNIT_BYTES
        if length < (2 + _MBO.size if kind == _MBO_TYPE else _MIN_RECORD_BYTES):
            raise ValueError(f"the DBN data is damaged: record {number} is too short")
        body = _read_exactly(file, length - 2)
        if kind == _MBO_TYPE:
            yield MboRecord(number, *_MBO.unpack_from(body))
        elif not is_mixed:
            raise ValueError(f"the DBN data is damaged: record {number} is not of its schema")


def _read_exactly(file: IO[bytes], size: int) -> bytes:
    data = file.read(size)
    if len(data) < size:
        raise ValueError("the DBN data is damaged: it ends too soon")
    return data
