"""Makes the conformance recording and its expected books. See recordings.md#the-feed-kit.

The recording is the real market's output for a fixed script, so every run gives the same bytes.
"""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Final

import msgspec

from bursa_client import Book, SpreadBook
from bursa_client.marketdata.book_builder import BookBuilder
from bursa_client.recording import file_format
from bursa_client.recording.file_format import RecordedDatagram, RecordedSnapshot, RecordingEnd
from bursa_protocol import Channel, DayEnded, Side, decode_update, encode, mold
from bursa_protocol.codec import EVENT_ENDED
from bursa_protocol.units import FINE
from bursa_server.config import loader
from bursa_server.engine.batch import Batch
from bursa_server.market import machine
from bursa_server.market.inputs.commands import Command
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from bursa_server.script.runner import ScriptRunner
from bursa_server.script.transcript import ScriptEvent

_CONFIG: Final = """
[market]
standard_products = []
[products.TEL]
multiplier = "100"
ticks = [{ tick = "0.1" }]
decimals = 1
final = "operator"
spreads = true
[products.DOGE]
multiplier = "1000"
ticks = [{ tick = "0.00001" }]
decimals = 5
final = "operator"
"""
_NEAR, _FAR, _SPREAD, _DOGE = "TEL08JUN", "TEL08SEP", "TEL08JUN-TEL08SEP", "DOGE08SEP"
_NANOSECONDS_PER_DATAGRAM: Final = 10_000_000
_UNKNOWN_TAG: Final = 999

ScriptLine = dict[str, Any]


def _order(id: str, symbol: str, side: str, qty: int, price: str, **terms: Any) -> ScriptLine:
    order = {"id": id, "account": side + "er", "symbol": symbol, "side": side, "qty": qty}
    return {"do": "order", **order, "price": price, **terms}


_BEFORE_SNAPSHOT: Final[list[ScriptLine]] = [
    {"at": "2008-06-19T09:45", "do": "account", "name": "house", "type": "house"},
    {"do": "reference", "symbol": _NEAR, "price": "40"},
    {"do": "reference", "symbol": _FAR, "price": "41"},
    {"do": "reference", "symbol": _DOGE, "price": "0.2"},
    _order("call bid", _NEAR, "buy", 5, "40.1"),
    _order("house bid", _NEAR, "buy", 3, "39.5", account="house"),
    _order("lasting bid", _FAR, "buy", 7, "40", tif="open"),
]
_AFTER_SNAPSHOT: Final[list[ScriptLine]] = [
    _order("call offer", _NEAR, "sell", 2, "40"),
    # The opening auction comes first. A client's order then goes ahead of the house's.
    _order("client bid", _NEAR, "buy", 4, "39.5", at="2008-06-19T10:30"),
    {"do": "amend", "id": "client bid", "qty": 2},
    {"do": "amend", "id": "call bid", "price": "39.5"},
    {"do": "suspend", "id": "client bid"},
    {"do": "resume", "id": "client bid"},
    # The iceberg order is refilled so often that one event spans several datagrams.
    _order("iceberg", _NEAR, "sell", 50, "40.5", display=1),
    _order("sweep", _NEAR, "buy", 45, "40.5"),
    {"do": "bust", "trade": 2},
    _order("fine bid", _DOGE, "buy", 1000, "0.19999"),
    _order("fine offer", _DOGE, "sell", 300, "0.19999"),
    _order("fine rest", _DOGE, "sell", 70_000, "0.20001"),
    {"do": "cancel", "id": "fine bid"},
    _order("spread bid", _SPREAD, "buy", 6, "-1.2"),
    _order("spread offer", _SPREAD, "sell", 2, "-1.2"),
    _order("implied match", _SPREAD, "buy", 1, "0.5"),
    {"do": "news", "root": "TEL", "text": "Preț în creștere"},
    # The day ends, and on the next one the near series expires and is delisted.
    _order("last offer", _FAR, "sell", 1, "41.3", at="2008-06-20T11:00"),
    {"at": "2008-06-20T13:00", "do": "final_price", "symbol": _NEAR, "price": "40.4"},
]


class ConformanceRunner(ScriptRunner):
    """Runs a script, and keeps the feed instead of a transcript."""

    def __init__(self) -> None:
        super().__init__(loader.parse(_CONFIG).settings)
        self._datagrams: list[tuple[str, list[bytes]]] = []

    def entries(self) -> Iterator[RecordedDatagram]:
        """Yields the recording. The market is never more than one script line ahead of it."""
        sequence = 1 + sum(len(messages) for _, messages in self._run(_BEFORE_SNAPSHOT))
        now, session = self.market.now, self.market.outbox.session
        channel = Channel(now, "239.255.71.1", 7101, 7102, session, sequence, 1, 0, "127.0.0.1")
        snapshot = [*map(encode, snapshot_updates(self.market)), EVENT_ENDED]
        yield RecordedSnapshot(now, session, sequence, snapshot, channel)
        for count, (name, messages) in enumerate(self._run(_AFTER_SNAPSHOT), 1):
            if count == 1:
                messages = _as_from_a_later_release(messages)
            if name != session:
                session, sequence = name, 1
            yield RecordedDatagram(
                now + count * _NANOSECONDS_PER_DATAGRAM, session, sequence, messages
            )
            sequence += len(messages)

    def _run(self, lines: list[ScriptLine]) -> Iterator[tuple[str, list[bytes]]]:
        for line in lines:
            list(self.step(dict(line)))
            datagrams, self._datagrams = self._datagrams, []
            yield from datagrams

    def _apply(self, command: Command) -> Iterable[ScriptEvent]:
        machine.apply(self.market, command)
        for each in Batch(0, self.market.outbox.take(), 1).sessions:
            self._datagrams += [(each.session, mold.split(run.data)[0]) for run in each.updates]
        return ()


def _as_from_a_later_release(messages: list[bytes]) -> list[bytes]:
    """Adds a message with an unknown tag, and appends a field to the first message."""
    pack, fields = msgspec.msgpack.encode, msgspec.msgpack.decode(messages[0])
    return [pack([_UNKNOWN_TAG, fields[1], "skip this"]), pack([*fields, "new"]), *messages[1:]]


def make_recording() -> bytes:
    entries: list[RecordedDatagram | RecordingEnd] = [*ConformanceRunner().entries()]
    entries.append(RecordingEnd())
    return file_format.FILE_HEADER + b"".join(map(file_format.encode_entry, entries))


def expected_books(recording: Path) -> str:
    """Returns a JSON line with every book for each message that ends an event on the feed."""
    books: dict[str, Book] = {}
    spreads: dict[str, SpreadBook] = {}
    builder, lines = BookBuilder(books, lambda: False, spreads), []
    for entry in file_format.read_entries(recording):
        for sequence, message in enumerate(entry.messages, entry.sequence):
            if update := decode_update(message):
                builder.apply(update)
            ends_event = message == EVENT_ENDED or isinstance(update, DayEnded)
            if ends_event and not isinstance(entry, RecordedSnapshot):
                listed: dict[str, Book | SpreadBook] = {**books, **spreads}
                queues = {symbol: _queues(listed[symbol]) for symbol in sorted(listed)}
                line = {"session": entry.session, "sequence": sequence, "books": queues}
                lines.append(json.dumps(line, separators=(",", ":")) + "\n")
    return "".join(lines)


def _queues(book: Book | SpreadBook) -> dict[str, list[tuple[int, int, int]]]:
    return {
        name: [(each.ref, FINE.to_units(each.price), each.qty) for each in book.orders(side)]
        for name, side in (("bids", Side.BUY), ("asks", Side.SELL))
    }
