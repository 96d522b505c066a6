"""Opens recorded files of any format, and merges their rows into one recording."""

import csv
import heapq
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain
from os import PathLike, fspath
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Final

from bursa_server.errors import InputError
from bursa_server.reading import archives, streaming, textfile
from bursa_sim.recorded import databento, databento_csv, frames, lobster, tables
from bursa_sim.recorded.builder import RecordingBuilder, Source
from bursa_sim.recorded.csv_table import candidate_tables
from bursa_sim.recorded.recording import DataKind, Recording, RecordingError

MAX_BYTES: Final = 32 << 30
MAX_LINES: Final = 1_000_000_000
MAX_LINE_CHARS: Final = 100_000
_TEXT_FORMAT: Final = streaming.TextFormat(MAX_BYTES, MAX_LINES, MAX_LINE_CHARS, "cp1250")

# A path, a pandas frame, or a sequence of those.
Recorded = str | PathLike[str] | Sequence[Any] | Any


def read(recorded: Recorded, instrument: str | None = None) -> Recording:
    """Reads one instrument from files or frames, and detects each format from the contents.

    The path `-` means standard input. `instrument` selects one of several instruments. Raises
    RecordingError if the data cannot be read, and TypeError if it is neither paths nor frames.
    """
    items = list(recorded) if isinstance(recorded, list | tuple) else [recorded]
    if not items:
        raise RecordingError("the list of recorded files is empty")
    try:
        with ExitStack() as cleanup:
            return read_sources([s for item in items for s in _sources(item, cleanup)], instrument)
    except InputError as error:
        raise RecordingError(str(error)) from None


def _sources(item: object, cleanup: ExitStack) -> list[Source]:
    if not isinstance(item, str | PathLike):
        return [frames.as_source(item)]
    path, name = Path(item), textfile.name_of(fspath(item))
    if fspath(item) == "-" or not path.is_file():
        # A file is opened more than once, so a pipe is copied first.
        path = Path(cleanup.enter_context(TemporaryDirectory()), "input")
        _copy_pipe(textfile.read_chunks(fspath(item), MAX_BYTES), path, name)
    return [Source(*file) for file in archives.data_files(path, name, MAX_BYTES)]


def _copy_pipe(chunks: Iterator[bytes], path: Path, name: str) -> None:
    start = next(chunks, b"")
    with path.open("wb") as copy:
        if archives.is_packed(start) or _is_dbn(start):
            copy.writelines(chain([start], chunks))
        else:
            streaming.copy_text(chain([start], chunks), copy, name, _TEXT_FORMAT)


def _is_dbn(start: bytes) -> bool:
    # In DBN the fourth byte is a version, and in a text heading that starts "DBN" it is not.
    return start.startswith(b"DBN") and start[3:4] < b"\t"


def read_sources(sources: list[Source], instrument: str | None) -> Recording:
    """Reads the files of each kind one after another, and the different kinds side by side."""
    name = sources[0].name + (" and the other files" if sources[1:] else "")
    builder = RecordingBuilder(name, instrument)
    first_times = {}
    for source in sources:
        with closing(_read_rows(source, builder)) as rows:
            if (time := next(rows, None)) is not None:
                first_times[source] = time
    if not first_times:
        raise RecordingError(f"{name}: {builder.nothing_found()}")
    by_kind: dict[DataKind, list[Source]] = {}
    for source in sorted(first_times, key=first_times.__getitem__):
        by_kind.setdefault(source.kind, []).append(source)
    recording = builder.recording
    recording.kind = _common_kind(by_kind)
    # At equal times, a trade goes before the update that it causes.
    kinds = sorted(by_kind, key=lambda kind: kind.has_book)
    streams = [_read_in_turn(by_kind[kind], builder) for kind in kinds]
    for time in heapq.merge(*streams):
        recording.rows += 1
        if time > recording.end:
            recording.end = time
    recording.time_error = next((s.time_error for s in sources if s.time_error), "")
    try:
        return builder.finish()
    except ValueError as error:
        raise RecordingError(f"{name}: {error}") from None


def _common_kind(by_kind: dict[DataKind, list[Source]]) -> DataKind:
    if by_kind.keys() == {DataKind.LEVELS, DataKind.TRADES}:
        return DataKind.LEVELS_AND_TRADES
    if len(by_kind) > 1:
        kinds = ", but ".join(f"{s[0].name} has {kind.value}" for kind, s in by_kind.items())
        raise RecordingError(f"{kinds}: only price levels and trades can be combined")
    return next(iter(by_kind))


def _read_in_turn(sources: list[Source], builder: RecordingBuilder) -> Iterator[int]:
    latest = 0
    for source in sources:
        source.latest = latest
        yield from _read_rows(source, builder)
        latest = source.latest


def _read_rows(source: Source, builder: RecordingBuilder) -> Generator[int, None, None]:
    """Runs the reader of a file's format, and adds the file and the row to any error."""
    source.row = 0
    try:
        if _is_dbn(next(source.read(), b"")):
            yield from _read_dbn(source, builder)
            return
        for table in candidate_tables(source, partial(_lines, source)):
            if rows := databento_csv.try_read(table, builder) or tables.try_read(table, builder):
                yield from rows
                return
        yield from lobster.read(_lines(source), source, builder)
    except (ValueError, csv.Error) as error:
        raise RecordingError(source.locate(error)) from None


def _lines(source: Source) -> Iterator[str]:
    blocks = streaming.line_blocks(source.read(), source.name, _TEXT_FORMAT)
    return chain.from_iterable(block.split("\n") for block in blocks)


def _read_dbn(source: Source, builder: RecordingBuilder) -> Iterator[int]:
    try:
        from bursa_sim.recorded import dbn
    except ModuleNotFoundError:
        extra = "in Bursa's folder, pip install '.[databento]'"
        raise ValueError(f"a Databento file needs an extra: {extra}") from None
    file = dbn.DbnFile(source)
    builder.note_names(file.symbols)
    return databento.read(file.records(), source, builder, file.dataset)
