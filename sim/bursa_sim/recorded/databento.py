"""Reads one instrument's order flow from a Databento file with the MBO schema."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain
from typing import IO, Final

from bursa_protocol.message import SECOND
from bursa_protocol.units import FINE
from bursa_sim.recorded import dbn, instruments
from bursa_sim.recorded.dbn import MboRecord
from bursa_sim.recorded.instruments import RecordedInstrument
from bursa_sim.recorded.mbo import MboBook
from bursa_sim.recorded.recording import Recording, RecordingError

_SIDES: Final = {b"B": 1, b"A": -1}
_FLAG_LAST: Final = 128
_FLAG_SNAPSHOT: Final = 32
# These flags mark a record that describes a best price or a whole level, and not one order.
_FLAGS_AGGREGATED: Final = 64 | 16
# DBN's prices are finer than a recording's. This many of its units make one fine unit.
_DBN_UNITS_PER_UNIT: Final = dbn.PRICE_SCALE // FINE.one
_STOCK_DATASETS: Final = ("XNAS", "XNYS", "XASE", "XBOS", "XPSX", "XCHI", "ARCX", "BAT", "EDG")
# A plausible time lies between the years 2000 and 2090.
_FIRST_INSTANT: Final = 946_771_200 * SECOND
_LAST_INSTANT: Final = 3_786_912_000 * SECOND
_MAX_NAMES_SHOWN: Final = 8
_MAX_MATCH_ROWS: Final = 100_000


def read(file: IO[bytes], name: str, wanted: str | None) -> Recording:
    """Reads an uncompressed DBN file. Raises RecordingError if it is invalid.

    If the file has several instruments, `wanted` must be the symbol or the number of one of them.
    """
    recording = Recording(name, RecordedInstrument(""))
    try:
        dataset, symbols, is_mixed = dbn.read_header(file)
        rows = _select_instrument(dbn.read_records(file, is_mixed), symbols, wanted)
        first = next(rows, None)
        if first is None:
            which = f" for {wanted!r}; it names {_join_names(symbols.values())}" if wanted else ""
            raise ValueError(f"there is no MBO record in it{which}")
        book = MboBook(recording)
        for record in _in_order_of_effect(chain([first], rows)):
            recording.rows += 1
            try:
                _apply(book, record)
            except ValueError as error:
                raise ValueError(f"record {record.number}: {error}") from None
        book.end_trade()
    except ValueError as error:
        raise RecordingError(f"{name}: {error}") from None
    symbol = symbols.get(first.instrument_id, "")
    if dataset.startswith(_STOCK_DATASETS):
        recording.instrument = instruments.stock(symbol)
    else:
        locale = instruments.CHICAGO if dataset.startswith("GLBX") else instruments.UNKNOWN
        recording.instrument = instruments.future(symbol, locale)
    if not _FIRST_INSTANT <= recording.start <= recording.end < _LAST_INSTANT:
        recording.time_error = f"{name}: its times are not between the years 2000 and 2090"
    return recording


def _select_instrument(
    records: Iterator[MboRecord], symbols: dict[int, str], wanted: str | None
) -> Iterator[MboRecord]:
    """Yields the wanted instrument's records. Raises ValueError if they are of several books."""
    chosen = None
    for record in records:
        number = record.instrument_id
        if wanted is None or wanted in (symbols.get(number), str(number)):
            source = (number, record.publisher_id)
            chosen = chosen or source
            if source != chosen:
                raise ValueError(_ambiguity_message(chosen[0], number, symbols))
            yield record


def _in_order_of_effect(rows: Iterable[MboRecord]) -> Iterator[MboRecord]:
    """Yields the records, with each self-trade cancellation moved ahead of its trade.

    An incoming order first cancels the resting orders of its own firm that it meets, and then
    trades with the orders behind them. The feed lists the trades first, as if they had jumped the
    queue.
    """
    match: list[MboRecord] = []
    for record in rows:
        if match and (record.ts_event != match[0].ts_event or len(match) == _MAX_MATCH_ROWS):
            yield from _cancels_first(match)
            match = []
        if not match and record.action != b"T":
            yield record
            continue
        match.append(record)
        if record.flags & _FLAG_LAST:
            yield from _cancels_first(match)
            match = []
    yield from _cancels_first(match)


def _cancels_first(match: list[MboRecord]) -> list[MboRecord]:
    involved = {record.order_id for record in match if record.action != b"C"}
    return sorted(match, key=lambda record: record.order_id in involved)


def _ambiguity_message(first: int, second: int, symbols: dict[int, str]) -> str:
    if first == second:
        return "it mixes the books of several venues; ask Databento for one venue's"
    names = [symbols.get(first, str(first)), symbols.get(second, str(second))]
    names = [str(first), str(second)] if names[0] == names[1] else [*names, *symbols.values()]
    return f"it has several instruments; choose one with --instrument: {_join_names(names)}"


def _join_names(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _MAX_NAMES_SHOWN
    return (", ".join(distinct[:_MAX_NAMES_SHOWN]) or "none") + (f" and {more:,} more" * (more > 0))


def _apply(book: MboBook, record: MboRecord) -> None:
    """Applies one record to the book.

    The actions are A (add), M (modify), C (cancel), T (trade), F (fill), R (clear) and N (none).
    """
    action, flags = record.action.decode("latin-1"), record.flags
    if flags & _FLAGS_AGGREGATED:
        raise ValueError("it gives price levels, and not single orders")
    if action != "F":
        book.end_trade()
    if not flags & _FLAG_SNAPSHOT:
        # A snapshot does not move the clock, because its records carry their orders' old times.
        if record.ts_event >= 1 << 63:
            raise ValueError("it has no time")
        book.time = max(book.time, record.ts_event)
        book.end_snapshot()
    side = _SIDES.get(record.side, 0)
    if action in "AM":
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
        raise ValueError(f"the action, {action!r}, is unknown")


def _trade_price_units(price: int, side: int) -> int:
    """Converts a trade's price to units, rounding in favour of the incoming order.

    A hidden order may trade at a price between two units. The result is then the worst price in
    whole units that the incoming order is known to accept.
    """
    return price // _DBN_UNITS_PER_UNIT if side > 0 else -(-price // _DBN_UNITS_PER_UNIT)


def _price_units(price: int) -> int:
    """Converts an order's price to units. Raises ValueError if it would need rounding."""
    units, rest = divmod(price, _DBN_UNITS_PER_UNIT)
    if price == dbn.NO_PRICE:
        raise ValueError("it has no price")
    if rest or units < 1:
        shown = f"{Decimal(f'{price}e-{dbn.PRICE_PLACES}').normalize():f}"
        raise ValueError(
            f"the price is {shown}, but Bursa's prices must be above 0 "
            f"and have at most {FINE.places} decimals"
        )
    return units
