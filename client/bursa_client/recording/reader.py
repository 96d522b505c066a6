"""`FeedRecording`, the public interface for reading a recording."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bursa_client.errors import FeedRecordingError
from bursa_client.frames import to_frame
from bursa_client.marketdata.snapshots import Snapshot
from bursa_client.recording.file_format import RecordedSnapshot, read_entries
from bursa_protocol import DayEnded, Definition, ProtocolError, Update, decode_update
from bursa_protocol.codec import EVENT_ENDED, decode_feed


class RecordedUpdate(NamedTuple):
    """An update, with its place on the feed.

    `received` is in nanoseconds since the Unix epoch, on the recorder's clock. A `Snapshot` and its
    updates have no `sequence`. The updates of one event have the same `event`, a rising number.
    """

    received: int
    session: str
    sequence: int | None
    event: int
    update: Update | Snapshot


class FeedRecording:
    """A file that `bursa record` wrote. Iterate over it to get each `RecordedUpdate`.

    The file is read anew for each iteration, and is never held in memory. If it is damaged or was
    cut, the iteration yields its sound part and then raises FeedRecordingError.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path)

    def __iter__(self) -> Iterator[RecordedUpdate]:
        event = -1
        try:
            for entry in read_entries(self._path):
                received, session = entry.received, entry.session
                if isinstance(entry, RecordedSnapshot):
                    updates = decode_feed(entry.messages)
                    symbols = tuple(u.symbol for u in updates if isinstance(u, Definition))
                    # A gap may have cut the previous event short.
                    event += 1
                    start = Snapshot(entry.channel.time, symbols)
                    for each in (start, *filter(None, map(decode_update, entry.messages))):
                        yield RecordedUpdate(received, session, None, event, each)
                    event += 1
                    continue
                for sequence, message in enumerate(entry.messages, entry.sequence):
                    if message == EVENT_ENDED:
                        event += 1
                    elif update := decode_update(message):
                        yield RecordedUpdate(received, session, sequence, event, update)
                        event += isinstance(update, DayEnded)
        except ProtocolError as error:
            raise FeedRecordingError(f"{self._path} holds a {error}") from None

    def to_frame(
        self, kind: type | None = None, *, floats: bool = False, partial: bool = False
    ) -> Any:
        """Returns a pandas DataFrame, as `to_frame` does, with the columns of `RecordedUpdate`.

        Raises FeedRecordingError if the file is damaged or was cut. With `partial`, it returns the
        sound part instead.
        """
        rows = []
        with suppress(*[FeedRecordingError] * partial):
            for row in self:
                if kind is None or isinstance(row.update, kind):
                    rows.append(row)
        frame = to_frame([row.update for row in rows], kind, floats=floats)
        places = {"received": "int64", "session": "string", "sequence": "Int64", "event": "int64"}
        for at, (name, dtype) in enumerate(places.items()):
            frame.insert(at, name, [row[at] for row in rows])
            frame[name] = frame[name].astype(dtype)
        frame["received"] = frame["received"].astype("datetime64[ns]").dt.tz_localize("UTC")
        return frame
