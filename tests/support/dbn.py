"""Writes small Databento files."""

import datetime as dt
import io
from decimal import Decimal
from types import SimpleNamespace

import databento_dbn as dbn
import zstandard

from bursa_protocol.message import SECOND

# This is 17:00 in Chicago, when the trading day of 26 December starts.
OPEN = int(dt.datetime(2023, 12, 25, 23, tzinfo=dt.UTC).timestamp()) * SECOND

SESSION = [
    "A B 1 4800.25 2 at=-90000 flags=32",
    "A A 2 4801 3 at=-90000 flags=32",
    # The book crosses, and an auction fills order 3 and a stop order that was never shown.
    "A A 3 4800 1 at=-60",
    "A A 4 4801 4 at=-30",
    "T N 0 4800.25 1 at=0",
    "F N 3 4800.25 1",
    "F N 77 4800.25 1",
    "C A 3 4800 1 flags=128",
    # This execution has two fills.
    "T B 5 4801 4 at=1",
    "F A 2 4801 3",
    "F A 4 4801 1",
    "C A 2 4801 3",
    "M A 4 4801 3 flags=128",
    # Order 4 is an iceberg.
    "T B 6 4801 5 at=2",
    "F A 4 4801 5",
    "M A 4 4801 2 flags=128",
    # The incoming order cancels its own firm's order 1, which is ahead of 7.
    "A B 7 4800.25 2 at=3",
    "T A 8 4800.25 1 at=4",
    "F B 7 4800.25 1",
    "M B 7 4800.25 1",
    "C B 1 4800.25 2 flags=128",
    # Order 7 moves to a price that trades, and the rest of it stays there.
    "T B 7 4801 2 at=5",
    "F B 7 4801 2",
    "F A 4 4801 2",
    "C A 4 4801 2",
    "M B 7 4801 6 flags=128",
    "A A 9 4802 1 at=6",
]


def encode(rows, symbols=("ESH4",), schema="mbo", dataset="GLBX.MDP3", next_day=()):
    """Returns a DBN file. Each row gives an action, a side, an order id, a price and a size.

    The option `at` is the time in seconds after the open, and also applies to the following rows.
    With `book=bid:size,.../ask:size,...`, the row is an MBP-10 record. A row may also be a record.
    Instruments are numbered from 1, in the order of `symbols` and from 26 December of `next_day`.
    """
    intervals = {}
    for day, names in ((25, symbols), (26, next_day)):
        days = {"start_date": dt.date(2023, 12, day), "end_date": dt.date(2023, 12, day + 1)}
        for n, name in enumerate(names, start=1):
            intervals.setdefault(name, []).append(SimpleNamespace(symbol=str(n), **days))
    header = dbn.Metadata(
        dataset=dataset,
        start=OPEN,
        stype_in=dbn.SType.RAW_SYMBOL,
        stype_out=dbn.SType.INSTRUMENT_ID,
        schema=schema and dbn.Schema(schema),
        symbols=list(symbols),
        partial=[],
        not_found=[],
        mappings=[SimpleNamespace(raw_symbol=name, intervals=i) for name, i in intervals.items()],
    )
    data, at = [header.encode()], 0
    for row in rows:
        if not isinstance(row, str):
            data.append(bytes(row))
            continue
        action, side, order, price, size, *rest = row.split()
        options = dict(option.split("=") for option in rest)
        at = int(options.get("at", at))
        fields = {
            "publisher_id": int(options.get("publisher", 1)),
            "instrument_id": int(options.get("instrument", 1)),
            "ts_event": OPEN + at * SECOND,
            "ts_recv": OPEN + at * SECOND,
            "price": units(price),
            "size": int(size),
            "action": dbn.Action(action),
            "side": dbn.Side(side),
            "flags": int(options.get("flags", 0)),
        }
        if "book" in options:
            record = dbn.MBP10Msg(**fields, depth=0, levels=_levels(options["book"]))
        elif schema == "trades":
            record = dbn.TradeMsg(**fields, depth=0)
        else:
            record = dbn.MBOMsg(**fields, order_id=int(order))
        data.append(bytes(record))
    return b"".join(data)


def units(price):
    return int(Decimal(price) * dbn.FIXED_PRICE_SCALE)


def _levels(book):
    levels = [{} for _ in range(10)]
    for side, text in zip(("bid", "ask"), book.split("/"), strict=True):
        for level, cell in zip(levels, filter(None, text.split(",")), strict=False):
            price, size = cell.split(":")
            level |= {f"{side}_px": units(price), f"{side}_sz": int(size)}
    return [dbn.BidAskPair(**level) for level in levels]


def as_csv(data, is_readable=True):
    """Converts DBN with Databento's own library."""
    output = io.BytesIO()
    options = {"pretty_px": is_readable, "pretty_ts": is_readable, "map_symbols": True}
    transcoder = dbn.Transcoder(output, dbn.Encoding.CSV, dbn.Compression.NONE, **options)
    transcoder.write(data)
    transcoder.flush()
    return output.getvalue()


def write(path, rows, **header):
    convert = {".zst": zstandard.compress, ".csv": as_csv}.get(path.suffix, bytes)
    path.write_bytes(convert(encode(rows, **header)))
    return path
