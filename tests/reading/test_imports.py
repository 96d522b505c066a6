"""The limits on imported files: input at a limit is accepted, and input beyond it is refused."""

from decimal import Decimal

import pytest

from bursa_server.imports import rates, table
from tests.support.price_files import CLEAN, CLOSES, IMPORT_DATE, RATES, read, refusal

ROW = "2008-06-20,4,"


def with_rates(more):
    return RATES.replace("</Cube>\n</Body>", f"{more}</Cube></Body>")


@pytest.mark.parametrize(
    ("wider", "limit", "message"),
    [
        (lambda n: f"date,close,x\n{ROW.ljust(n, 'x')}\n", 100_000, "f:2: the row is longer"),
        (lambda n: f"{'x' * n}\ndate,close\n{ROW}", 100_000, "f:1: the row is longer"),
        (lambda n: f"date,close{',x' * (n - 2)},,\n{ROW}", 2000, "f:1: more"),
    ],
)
def test_row_length_and_columns_are_limited(wider, limit, message):
    assert read(wider(limit)).closes == {"TEL": {IMPORT_DATE: Decimal(4)}}
    assert refusal(wider(limit + 1)).startswith(f"{message} than the limit of {limit:,} c")


def test_quotation_marks_cannot_stretch_a_row_past_the_limit():
    assert refusal("date,close\n\n" + '"a\n",' * 30_000) == (
        "f:3: the row is longer than the limit of 100,000 characters: "
        "is a quotation mark never closed?"
    )


def test_a_spreadsheets_empty_columns_do_not_count():
    assert read(CLEAN.replace("\n", "," * 16_382 + "\n")).closes == {"TEL": CLOSES}


@pytest.mark.parametrize(("limit", "count", "what"), [("ROWS", 2, "rows"), ("CELLS", 4, "cells")])
def test_rows_and_cells_are_limited(monkeypatch, limit, count, what):
    monkeypatch.setattr(table, f"MAX_{limit}", count)
    assert read(CLEAN).closes == {"TEL": CLOSES}
    assert refusal(CLEAN + ROW) == f"f:4: more than the limit of {count} {what}"


@pytest.mark.parametrize("price", ["'4", "'4'", '="4"', "\u200e 4\u200b"])
def test_a_spreadsheets_text_markers_are_removed(price):
    assert read(f"date,close\n2008-06-20,{price}").closes == {"TEL": {IMPORT_DATE: Decimal(4)}}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("<a>" * 14, "more than the limit of 16 levels of nesting"),
        ("<a" + "".join(f' a{n}=">"' for n in range(3000)), "the limit of 20,000 characters"),
        ("x" * 20_000, "a tag and its text are longer than the limit of 20,000 characters"),
        (f'<a xmlns:b="{"u" * 201}"/>', "more than the limit of 200 characters in a namespace"),
    ],
    ids=range(4),
)
def test_xml_that_is_too_deep_or_wide(more, message):
    error = refusal(with_rates(more), None)
    assert error.startswith("f:5: ")
    assert error.endswith(message)


@pytest.mark.parametrize(("limit", "count"), [("elements", 9), ("days", 2)])
def test_xml_that_is_too_long(monkeypatch, limit, count):
    monkeypatch.setattr(rates, f"MAX_{limit.upper()}", count)
    assert len(read(RATES, None).closes["USD"]) == 2
    longer = with_rates('</Cube><Cube date="2008-06-23">')
    assert refusal(longer, None) == f"f:5: more than the limit of {count} {limit}"


def test_notes_stay_short():
    notes = read(with_rates('<Rate currency="USD">-</Rate>' * 1100), None).notes
    assert notes[100:] == ["1,000 more rates are missing from the file."]
    [note] = read(f"date,close,{'x' * 9000},last one\n{ROW}").notes
    assert note == f"Columns not read: {'x' * 382} ... {'x' * 189}, last one."
