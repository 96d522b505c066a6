"""Text is decoded the same wherever a chunk ends, and a long file is checked before it is used."""

import gzip
import io
import sys
import tracemalloc
from dataclasses import replace

import pytest

from bursa_server.errors import InputError
from bursa_server.reading import archives, compression, streaming, textfile

FORMAT = streaming.TextFormat(max_bytes=1 << 20, max_lines=1000, max_line_chars=100)
SAVED = "\ufeffpreț\r\n\r\r\n😀\r\ufeffb\n\x1a"


@pytest.fixture
def read(tmp_path):
    def lines(data, **limits):
        (tmp_path / "f").write_bytes(data)
        text_format = replace(FORMAT, **limits)
        [file] = archives.data_files(tmp_path / "f", "f", text_format.max_bytes)
        return streaming.lines_of(file.read(), "f", text_format)

    return lines


def in_chunks(data, size, fallback=None):
    chunks = [data[at : at + size] for at in range(0, len(data), size)]
    return "".join(textfile.decode_chunks(chunks, "f", fallback))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_chunk_may_end_anywhere(encoding):
    texts = {in_chunks(SAVED.encode(encoding), size) for size in range(1, 60)}
    assert texts == {"preț\n\n😀\nb\n\x1a"}


def test_the_code_page_takes_over_at_any_chunk():
    data = "date\r\nÎnchidere\r\nÎ".encode("cp1250")
    assert {in_chunks(data, size, "cp1250") for size in range(1, 20)} == {"date\nÎnchidere\nÎ"}


@pytest.mark.parametrize("size", [1, 5, 100])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a\r\nb\rc\xff", "f:3: not UTF-8"),
        (b"a\nb\nc\xc8", "f:3: not UTF-8"),
        ("a\nĊ\n\udc00b".encode("utf-16", "surrogatepass"), "f:3: not UTF-16"),
    ],
)
def test_bytes_that_are_not_text_are_named_by_line(data, message, size):
    with pytest.raises(InputError, match=message):
        in_chunks(data, size)


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_lines_have_no_byte_order_marks_or_line_endings(read, compress):
    assert list(read(compress(SAVED.encode()))) == ["preț", "", "😀", "b", ""]


def test_joined_and_padded_gzip_files_are_one(read):
    data = gzip.compress(b"a\nb") + bytes(200_000) + gzip.compress(b"c\n") + bytes(9)
    assert list(read(data)) == ["a", "bc"]


@pytest.mark.parametrize("end", [b"", b"\n", b"\r\n"])
def test_a_file_may_be_at_every_limit(read, end):
    data = b"\n".join([b"x" * 100] * 1000) + end
    assert list(read(data, max_bytes=len(data))) == ["x" * 100] * 1000


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a\n" * 1000 + b"b", "f: more than the limit of 1,000 lines"),
        (b"\r" * 1001, "f: more than the limit of 1,000 lines"),
        ((b"a" * 99 + b"\n") * 655 + b"b" * 101, "f:656: the line is longer than the limit of 100"),
        (b"a\n" + b"b" * 101 + b"\nc", "f:2: the line is longer than the limit of 100"),
        (gzip.compress(b"a\n" * 9)[:-1], "f: the gzip data is damaged: it ends too soon"),
        (gzip.compress(b"a\n") + b"junk", "f: the gzip data is damaged"),
        (gzip.compress(b"a\n")[:-8] + bytes(8), "f: the gzip data is damaged"),
    ],
    ids=range(7),
)
def test_a_fault_at_the_end_is_found_before_the_first_line_is_given(read, data, message):
    with pytest.raises(InputError, match=message):
        next(read(data))


@pytest.mark.parametrize(
    ("compress", "message"), [(bytes, "larger"), (gzip.compress, "unpacks to more")]
)
def test_the_size_limit_applies_before_and_after_decompression(read, compress, message):
    with pytest.raises(InputError, match=f"f: {message} than the limit of 1 MiB"):
        next(read(compress(b"\n" * ((1 << 20) + 1)), max_lines=1 << 30))


def test_the_number_of_joined_gzip_files_is_limited(read):
    with pytest.raises(InputError, match="limit of 100,000 joined gzip files"):
        next(read(gzip.compress(b"") * (compression.MAX_PARTS + 1), max_bytes=1 << 30))


def test_memory_does_not_grow_with_the_file():
    data = gzip.compress(("😀" + "x" * 995 + "\n").encode() * 1000) * 20
    [file] = archives.data_files(data, "f", 1 << 30)
    blocks = streaming.line_blocks(file.read(), "f", streaming.TextFormat(1 << 30, 1 << 30, 1000))
    tracemalloc.start()
    try:
        count = sum(block.count("\n") + 1 for block in blocks)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == 20_000
    assert peak < 4 << 20


def test_standard_input_is_read_once(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"a\nb")))
    assert list(streaming.read_lines("-", FORMAT)) == ["a", "b"]
    assert sys.stdin.read() == ""
