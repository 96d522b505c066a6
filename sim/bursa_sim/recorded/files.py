"""Opens a recording in either format, within the size limits of files.md."""

from collections.abc import Iterator
from itertools import chain
from os import PathLike, fspath
from tempfile import TemporaryFile
from typing import Final

from bursa_server.errors import InputError
from bursa_server.reading import streaming, textfile
from bursa_sim.recorded import lobster
from bursa_sim.recorded.recording import Recording, RecordingError

MAX_BYTES: Final = 512 << 20
MAX_LINES: Final = 20_000_000
MAX_LINE_CHARS: Final = 100_000

_ZSTD_MAGIC: Final = b"\x28\xb5\x2f\xfd"


def read(path: str | PathLike[str], instrument: str | None = None) -> Recording:
    """Reads a LOBSTER or Databento file, and detects the format from its contents.

    The path `-` means standard input. `instrument` selects one instrument of a Databento file.
    Raises RecordingError if the file cannot be read.
    """
    name = textfile.name_of(fspath(path))
    try:
        rest = textfile.read_chunks(fspath(path), MAX_BYTES)
        first = next(rest, b"")
        chunks = chain([first], rest)
        # In DBN the fourth byte is a version, and in a text heading that starts "DBN" it is not.
        if first.startswith(_ZSTD_MAGIC) or (first.startswith(b"DBN") and first[3:4] < b"\t"):
            return _read_dbn(chunks, name, instrument, first.startswith(_ZSTD_MAGIC))
        if instrument is not None:
            raise RecordingError(f"{name}: only a Databento file has instruments to choose from")
        text_format = streaming.TextFormat(
            MAX_BYTES, MAX_LINES, MAX_LINE_CHARS, "cp1250", may_be_gzip=True
        )
        return lobster.read(streaming.lines_of(chunks, name, text_format), name)
    except InputError as error:
        raise RecordingError(str(error)) from None


def _read_dbn(
    chunks: Iterator[bytes], name: str, instrument: str | None, is_compressed: bool
) -> Recording:
    try:
        from bursa_sim.recorded import databento, zstd
    except ModuleNotFoundError:
        extra = "in Bursa's folder, pip install '.[databento]'"
        raise RecordingError(f"{name}: a Databento file needs an extra: {extra}") from None
    # The file is decompressed before it is parsed, so an oversized one is refused within seconds.
    with TemporaryFile() as copy:
        try:
            for chunk in zstd.unpack(chunks) if is_compressed else chunks:
                if copy.tell() + len(chunk) > MAX_BYTES:
                    raise ValueError(f"unpacks to more than the limit of {MAX_BYTES >> 20} MiB")
                copy.write(chunk)
        except ValueError as error:
            raise RecordingError(f"{name}: {error}") from None
        copy.seek(0)
        return databento.read(copy, name, instrument)
