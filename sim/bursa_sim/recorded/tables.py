"""Reads tables of price levels, trades or bars, such as those of Tardis and Binance.

The names of a table's columns say what it holds. See recorded.md#tables.
"""

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Final, TypeVar

from bursa_protocol.message import SECOND
from bursa_sim.recorded.builder import RecordingBuilder
from bursa_sim.recorded.csv_table import CsvTable, parse_time
from bursa_sim.recorded.recording import DataKind

_T = TypeVar("_T")

# The names of each column, in order of preference. A pandas index may have no name.
_TIME: Final = ("timestamp", "open_time", "transact_time", "datetime", "date", "time", "unix", "")
_SIZE: Final = ("amount", "size", "qty", "quantity", "volume")
_LEVEL_SIDES: Final = {"bid": 1, "ask": -1, "buy": 1, "sell": -1}
_INCOMING_SIDES: Final = {"buy": 1, "sell": -1, "b": 1, "s": -1, "unknown": 0, "": 0}
_BOOLEANS: Final = {"true": True, "false": False}
# Binance's files have no column for their symbol.
_FILE_NAME: Final = re.compile(r"([A-Z0-9_]+)-(?:[0-9]+[smhdw]o?|trades|aggTrades)-[0-9]{4}-")
_CLOCK_TIME: Final = re.compile(r"([0-9]{1,2})(:.*)")
# If a row took longer than this to arrive, the exchange's time is not that of the event.
_MAX_DELAY: Final = 60 * SECOND


def try_read(table: CsvTable, builder: RecordingBuilder) -> Iterator[int] | None:
    """Returns a reader for the table, or None if its header is not one of a known kind."""
    names = table.names
    # A LOBSTER file may have been given a header, which resembles that of trades.
    if names[4:5] == ["price"] and re.search("type|event", names[1]):
        return None
    if not set(_TIME) & set(names):
        return None
    if {"is_snapshot", "price"} <= set(names):
        return _read_levels(table, builder)
    if "close" in names:
        return _read_bars(table, builder)
    return _read_trades(table, builder) if "price" in names else None


def _read_levels(table: CsvTable, builder: RecordingBuilder) -> Iterator[int]:
    table.source.kind = DataKind.LEVELS
    flag_column, side_column = table.index("is_snapshot"), table.index("side")
    price_column, size_column = table.index("price"), table.index(*_SIZE)
    # The time of the snapshot that is being read, or 0 between snapshots.
    snapshot_time = 0
    for time, cells in _selected_rows(table, builder):
        flag, side_name = cells[flag_column], cells[side_column]
        side = _LEVEL_SIDES.get(side_name) or _choice(side_name, "side", _LEVEL_SIDES)
        price, size = table.price(cells[price_column], False), table.size(cells[size_column])
        if flag == "false" or not _choice(flag, "is_snapshot", _BOOLEANS):
            snapshot_time = 0
            yield time
        elif time > snapshot_time + SECOND:
            snapshot_time = time
            yield time
            builder.levels.clear()
        else:
            yield snapshot_time
        builder.levels.set(side, price, size)


def _read_trades(table: CsvTable, builder: RecordingBuilder) -> Iterator[int]:
    table.source.kind = DataKind.TRADES
    price_column = table.index("price")
    # Without a book, only the prices are used.
    has_book = builder.recording.kind is DataKind.LEVELS_AND_TRADES
    size_column = table.index(*_SIZE) if has_book else 0
    side_column, maker_column = table.find("side"), table.find("is_buyer_maker", "isbuyermaker")
    for time, cells in _selected_rows(table, builder):
        price, side, size = table.price(cells[price_column], True), 0, 0
        if has_book:
            size = table.size(cells[size_column])
            if side_column is not None:
                side = _choice(cells[side_column], "side", _INCOMING_SIDES)
            elif maker_column is not None:
                side = -1 if _choice(cells[maker_column], "is_buyer_maker", _BOOLEANS) else 1
        yield time
        builder.trade(side, price, size)


def _read_bars(table: CsvTable, builder: RecordingBuilder) -> Iterator[int]:
    table.source.kind = DataKind.BARS
    names = [name for name in ("open", "high", "low", "close") if name in table.names]
    columns = {name: table.index(name) for name in names}
    for time, cells in _selected_rows(table, builder):
        # Resampled data has a row without prices for each period without trades.
        if any(
            cells[index].strip().lower() not in ("", "nan", "null") for index in columns.values()
        ):
            bar = {name: table.price(cells[index], True) for name, index in columns.items()}
            low, high = min(bar.values()), max(bar.values())
            if bar.get("low", low) != low or bar.get("high", high) != high:
                raise ValueError("the bar's prices are not all between its low and its high")
            yield time
            builder.bar(bar.get("open"), bar["close"])


def _selected_rows(table: CsvTable, builder: RecordingBuilder) -> Iterator[tuple[int, list[str]]]:
    """Yields the time and the cells of each row of the chosen instrument, and checks the time."""
    time_column, arrival_column = table.index(*_TIME), table.find("local_timestamp")
    clock_column = table.find("time") if table.names[time_column] == "date" else None
    symbol_column, venue_column = table.find("symbol", "ticker"), table.find("exchange")
    match = _FILE_NAME.match(PurePath(table.source.name).name)
    symbol, venue = match[1] if match else "", ""
    source, is_known, is_selected = table.source, False, False
    for cells in table:
        if symbol_column is not None and cells[symbol_column] != symbol:
            symbol, is_known = cells[symbol_column], False
        # Trades in shares come from many exchanges, so only Tardis's column names a venue.
        if venue_column is not None and arrival_column is not None and cells[venue_column] != venue:
            venue, is_known = cells[venue_column], False
        if not is_known:
            is_known, is_selected = True, builder.selects(symbol.strip(), venue.strip())
        if not is_selected:
            continue
        text = cells[time_column]
        if clock_column is not None and (clock := cells[clock_column].strip()):
            match = _CLOCK_TIME.fullmatch(clock)
            text = f"{text.strip()} {match[1]:0>2}{match[2]}" if match else clock
        time = parse_time(text)
        if arrival_column is None:
            source.check_time(time)
        else:
            # The rows are in order of arrival, which the exchange's own times may not follow.
            source.check_time(arrival := parse_time(cells[arrival_column]))
            time = time if arrival - _MAX_DELAY < time < arrival + SECOND else arrival
        yield time, cells


def _choice(text: str, column: str, choices: dict[str, _T]) -> _T:
    try:
        return choices[text.strip().lower()]
    except KeyError:
        allowed = ", ".join(filter(None, choices))
        raise ValueError(f"the {column}, {text[:40]!r}, is not one of {allowed}") from None
