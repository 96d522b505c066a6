"""Reads one instrument from Databento's records, which `dbn.py` or `databento_csv.py` decodes."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain
from typing import Final, NamedTuple

from bursa_protocol.message import DAY
from bursa_protocol.units import FINE
from bursa_sim.recorded.builder import RecordingBuilder, Source, several_instruments
from bursa_sim.recorded.mbo import MboBook
from bursa_sim.recorded.recording import DataKind

# Databento's own price scale: a price is an integer with nine implied decimals.
PRICE_PLACES: Final = 9
NO_PRICE: Final = 2**63 - 1
DEPTH: Final = 10
# What each record type holds, with the most detailed first.
KINDS: Final = {
    160: DataKind.ORDERS,
    10: DataKind.LEVELS_AND_TRADES,
    0: DataKind.TRADES,
    **dict.fromkeys((32, 33, 34, 35, 36, 17), DataKind.BARS),
}
KNOWN_SCHEMAS: Final = "Bursa reads mbo, mbp-10, trades and ohlcv"

_SIDES: Final = {"B": 1, "A": -1}
_FLAG_LAST: Final = 128
_FLAG_SNAPSHOT: Final = 32
_FLAG_BAD_TS_RECV: Final = 8
_FLAG_GAP: Final = 4
# These flags mark a record that describes a best price or a whole level, and not one order.
_FLAGS_AGGREGATED: Final = 64 | 16
# Databento's prices are finer than a recording's. This many of its units make one fine unit.
_DBN_UNITS_PER_UNIT: Final[int] = 10**PRICE_PLACES // FINE.one
_MAX_MATCH_ROWS: Final = 100_000
_GAP_WARNING: Final = "Databento marks a gap in the data here, so the book may be wrong afterwards."


class Record(NamedTuple):
    """One record of any type. `row` is its place in the file, and most fields are Databento's.

    `names` are the instrument's symbol on that day, and then any other name for it. A bar's open is
    its `price`, and its close is its only detail. The `details` of an MBP-10 record are the bid
    price, ask price, bid size and ask size of each level.
    """

    row: int
    kind: DataKind
    publisher_id: int
    instrument_id: int
    names: tuple[str, ...]
    ts_event: int
    ts_recv: int
    price: int
    size: int = 0
    flags: int = 0
    action: str = ""
    side: str = ""
    order_id: int = 0
    details: Sequence[int] = ()


def read(
    records: Iterable[Record], source: Source, builder: RecordingBuilder, dataset: str = ""
) -> Iterator[int]:
    """Reads the records of one file. Without a `dataset`, the publisher's id tells the venue."""
    selected = _select(records, builder, dataset)
    if (first := next(selected, None)) is None:
        return
    source.kind = kind = first.kind
    recording, orders, has_gap = builder.recording, builder.orders, False
    previous, selected = first, chain([first], selected)
    for record in _in_order_of_effect(selected) if kind is DataKind.ORDERS else selected:
        source.row = record.row
        if record.kind is not kind:
            raise ValueError(f"it has {record.kind.value} after {kind.value}")
        if previous.flags & _FLAG_LAST or record.ts_event != previous.ts_event:
            orders.end_event()
        elif record.action != "F":
            orders.end_trade()
        previous = record
        yield _time_of(record, source)
        if record.flags & _FLAG_GAP and not has_gap:
            has_gap = True
            recording.warnings.append(source.locate(_GAP_WARNING))
        if kind is DataKind.ORDERS:
            if not record.flags & _FLAG_SNAPSHOT:
                recording.start = recording.start or recording.end
            _apply_to_orders(orders, record)
        elif kind is DataKind.BARS:
            builder.bar(_price_units(record.price, True), _price_units(record.details[0], True))
        else:
            _apply_to_levels(builder, record)
    orders.end_event()


def _time_of(record: Record, source: Source) -> int:
    """Returns a record's time. A file is in order of `ts_recv`, which `ts_event` may not follow."""
    # A snapshot's records carry their orders' old times.
    if record.flags & _FLAG_SNAPSHOT and record.ts_recv < NO_PRICE:
        return record.ts_recv
    if record.ts_event >= NO_PRICE:
        raise ValueError("it has no time")
    if not record.flags & _FLAG_BAD_TS_RECV:
        source.check_time(record.ts_recv)
        if abs(record.ts_recv - record.ts_event) > DAY:
            source.reject_time("its ts_event is more than a day from its ts_recv")
    return record.ts_event


def _select(records: Iterable[Record], builder: RecordingBuilder, dataset: str) -> Iterator[Record]:
    """Yields the wanted instrument's records. Raises ValueError if they are of several books.

    An instrument's id is unique only within a day, so its symbol identifies it if there is one.
    """
    previous, is_selected, chosen = None, False, None
    for record in records:
        number, day = record.instrument_id, record.ts_recv // DAY
        if previous != (key := (number, record.publisher_id, record.names, day)):
            previous = key
            symbol, *aliases = *record.names, str(number)
            venue = dataset or _dataset_of(record.publisher_id)
            if is_selected := builder.selects(symbol, venue, *aliases):
                if chosen and chosen[0] != number and chosen[3] == day:
                    raise ValueError(several_instruments([str(chosen[0]), str(number)]))
                if chosen and chosen[1] != record.publisher_id and record.kind.has_book:
                    raise ValueError(
                        "it mixes the books of several venues; ask Databento for one venue's"
                    )
                chosen = key
        if is_selected:
            yield record


def _dataset_of(publisher: int) -> str:
    """Returns the start of a dataset's name, as far as an instrument's terms depend on it."""
    is_stock = any(
        low <= publisher <= high
        for low, high in ((2, 19), (38, 56), (59, 60), (62, 83), (86, 96), (107, 107))
    )
    return "GLBX.MDP3" if publisher == 1 else "EQUS" if is_stock else "Databento"


def _in_order_of_effect(rows: Iterable[Record]) -> Iterator[Record]:
    """Yields the records, with each self-trade cancellation moved ahead of its trade.

    An incoming order first cancels the resting orders of its own firm that it meets, and then
    trades with the orders behind them. The feed lists the trades first, as if they had jumped the
    queue.
    """
    match: list[Record] = []
    for record in rows:
        if match and (record.ts_event != match[0].ts_event or len(match) == _MAX_MATCH_ROWS):
            yield from _cancels_first(match)
            match = []
        if not match and record.action != "T":
            yield record
            continue
        match.append(record)
        if record.flags & _FLAG_LAST:
            yield from _cancels_first(match)
            match = []
    yield from _cancels_first(match)


def _cancels_first(match: list[Record]) -> list[Record]:
    involved = {record.order_id for record in match if record.action != "C"}
    return sorted(match, key=lambda record: record.order_id in involved)


def _apply_to_orders(book: MboBook, record: Record) -> None:
    """Applies one MBO record to the book.

    The actions are A (add), M (modify), C (cancel), T (trade), F (fill), R (clear) and N (none).
    """
    action, flags = record.action, record.flags
    if flags & _FLAGS_AGGREGATED:
        raise ValueError("it gives price levels, and not single orders")
    if not flags & _FLAG_SNAPSHOT:
        book.end_snapshot()
    side = _SIDES.get(record.side, 0)
    if action in ("A", "M"):
        if not side:
            raise ValueError("an order has no side")
        book.add_or_modify(record.order_id, side, _price_units(record.price), record.size)
    elif action == "C":
        book.cancel(record.order_id, record.size)
    elif action == "T":
        book.trade(side, _trade_price_units(record.price, side), record.size)
    elif action == "F":
        book.fill(record.order_id, _price_units(record.price), record.size)
    elif action == "R":
        if flags & _FLAG_SNAPSHOT:
            book.begin_snapshot()
        else:
            book.clear()
    elif action != "N":
        raise ValueError(f"the action, {action[:40]!r}, is unknown")


def _apply_to_levels(builder: RecordingBuilder, record: Record) -> None:
    """Applies a trade, or an MBP-10 record, which repeats the best levels of both sides."""
    if record.action == "T":
        price = _price_units(record.price, may_round=True)
        builder.trade(_SIDES.get(record.side, 0), price, record.size * FINE.one)
    if details := record.details:
        for side, offset in ((1, 0), (-1, 1)):
            levels = {
                _price_units(price): size * FINE.one
                for price, size in zip(details[offset::4], details[offset + 2 :: 4], strict=True)
                if size and price != NO_PRICE
            }
            builder.levels.set_best(side, levels, len(levels) < DEPTH)


def _trade_price_units(price: int, side: int) -> int:
    """Converts a trade's price to units, rounding in favour of the incoming order.

    A hidden order may trade at a price between two units. The result is then the worst price in
    whole units that the incoming order is known to accept.
    """
    if price == NO_PRICE:
        raise ValueError("it has no price")
    return price // _DBN_UNITS_PER_UNIT if side > 0 else -(-price // _DBN_UNITS_PER_UNIT)


def _price_units(price: int, may_round: bool = False) -> int:
    """Converts a price to units. Raises ValueError if that would need unwanted rounding."""
    units, rest = divmod(price, _DBN_UNITS_PER_UNIT)
    if price == NO_PRICE:
        raise ValueError("it has no price")
    if (rest and not may_round) or units < 1:
        shown = f"{Decimal(f'{price}e-{PRICE_PLACES}').normalize():f}"
        raise ValueError(
            f"the price is {shown}, but Bursa's prices must be above 0 "
            f"and have at most {FINE.places} decimals"
        )
    return units
