"""Presents a pandas frame as a CSV file, so that it is read and checked like one."""

from collections.abc import Iterator
from typing import Any, Final

from bursa_sim.recorded.builder import Source

_ROWS_PER_CHUNK: Final = 2000


def as_source(frame: Any) -> Source:
    """Returns a frame as a file. Raises TypeError if it is not a frame."""
    if not hasattr(frame, "to_csv") or not hasattr(frame, "columns"):
        kind = type(frame).__name__
        raise TypeError(f"recorded must be a path, a pandas frame or a list of them, not {kind}")
    # Some libraries add the ticker as a second level of the columns' names.
    header = [str(name) for name in frame.columns.get_level_values(0)]
    # An index of times may have any name, but Databento's names have meanings of their own.
    is_time = frame.index.dtype.kind == "M" and not str(frame.index.name).startswith("ts_")
    label = "timestamp" if is_time and "timestamp" not in map(str.lower, header) else None

    def read() -> Iterator[bytes]:
        for start in range(0, len(frame), _ROWS_PER_CHUNK):
            part = frame.iloc[start : start + _ROWS_PER_CHUNK].set_axis(header, axis="columns")
            yield part.to_csv(header=not start, index_label=label).encode()

    source = Source("the frame", read)
    # Rows count from 1, and the header is not one of them.
    source.row_prefix, source.row_offset = ", row ", 1
    return source
