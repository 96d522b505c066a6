"""Decodes Databento's CSV files, with or without readable prices, readable times and symbols."""

import re
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from typing import Final

from bursa_sim.recorded import databento
from bursa_sim.recorded.builder import RecordingBuilder
from bursa_sim.recorded.csv_table import CsvTable, parse_time
from bursa_sim.recorded.databento import NO_PRICE, Record
from bursa_sim.recorded.recording import DataKind

# A price in Databento's own units has no decimal mark, and more digits than a readable price has.
_RAW_PRICE: Final = re.compile(r"-?[0-9]{7,19}")
_READABLE_PRICE: Final = re.compile(r"-?[0-9]{1,9}([.,][0-9]{0,20})?([eE][-+]?[0-9]{1,2})?")
_INTEGER: Final = re.compile(r"\s*([0-9]{1,20})(?:[.,]0*)?\s*")
_LEVEL_COLUMNS: Final = [
    f"{name}_{depth:02}"
    for depth in range(databento.DEPTH)
    for name in ("bid_px", "ask_px", "bid_sz", "ask_sz")
]


def try_read(table: CsvTable, builder: RecordingBuilder) -> Iterator[int] | None:
    """Returns a reader for the table, or None if its header is not Databento's."""
    if not {"ts_event", "rtype"} <= set(table.names):
        return None
    return databento.read(_records(table), table.source, builder)


def _records(table: CsvTable) -> Iterator[Record]:
    for cells in table:
        try:
            yield _record(table.source.row, dict(zip(table.names, cells, strict=False)))
        except KeyError as error:
            raise ValueError(f"it has no column that is named {error.args[0]}") from None


def _record(row: int, cells: dict[str, str]) -> Record:
    kind = databento.KINDS.get(_integer(cells["rtype"], "rtype"))
    if kind is None:
        raise ValueError(f"its rtype is {cells['rtype']}, but {databento.KNOWN_SCHEMAS}")
    symbol, ts_event = cells.get("symbol", "").strip(), parse_time(cells["ts_event"])
    head = (
        row,
        kind,
        _integer(cells["publisher_id"], "publisher_id"),
        _integer(cells["instrument_id"], "instrument_id"),
        (symbol,) if symbol else (),
        ts_event,
        parse_time(cells["ts_recv"]) if "ts_recv" in cells else ts_event,
    )
    if kind is DataKind.BARS:
        return Record(*head, _price(cells["open"]), details=[_price(cells["close"])])
    return Record(
        *head,
        _price(cells["price"]),
        _integer(cells["size"], "size"),
        _integer(cells["flags"], "flags"),
        cells["action"].strip().upper(),
        cells["side"].strip().upper(),
        _integer(cells["order_id"], "order_id") if kind is DataKind.ORDERS else 0,
        [
            _price(cells[name]) if "px" in name else _integer(cells[name], name)
            for name in (_LEVEL_COLUMNS if kind is DataKind.LEVELS_AND_TRADES else ())
        ],
    )


def _integer(text: str, column: str) -> int:
    if text.isdecimal() and len(text) <= 20:
        return int(text)
    if match := _INTEGER.fullmatch(text):
        return int(match[1])
    raise ValueError(f"the {column}, {text[:40]!r}, is not a whole number")


@lru_cache(1 << 14)
def _price(text: str) -> int:
    text = text.strip()
    if not text:
        return NO_PRICE
    if _RAW_PRICE.fullmatch(text):
        return int(text)
    if not _READABLE_PRICE.fullmatch(text):
        raise ValueError(f"the price, {text[:40]!r}, is not a plain number")
    return round(Decimal(f"{Decimal(text.replace(',', '.')):f}e{databento.PRICE_PLACES}"))
