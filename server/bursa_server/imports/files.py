"""Recognises the kind of a file from its contents, not its name, and calls the right reader."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Final

from bursa_server.errors import InputError
from bursa_server.imports import workbook
from bursa_server.imports.columns import quote_names
from bursa_server.imports.model import ImportedInputs, ImportOptions, LineError
from bursa_server.imports.prices import read_prices
from bursa_server.imports.rates import read_rates
from bursa_server.imports.table import NoHeaderError, read_table
from bursa_server.reading import archives, textfile

MAX_BYTES: Final = 32 << 20
# Digits are ASCII, so a wrong code page can spoil a heading but never a price.
_FALLBACK_CODE_PAGE: Final = "cp1250"
# The first bytes of an old .xls workbook and of a PDF.
_UNSUPPORTED_MAGIC: Final = (b"\xd0\xcf\x11\xe0", b"%PDF")


def read_inputs(data: bytes, name: str, options: ImportOptions) -> ImportedInputs:
    """Returns the closes, spot trades or exchange rates in a CSV, Excel or XML file.

    A CSV or XML file may be compressed.

    Raises InputError if the file is invalid or ambiguous. The message begins with `name` and, where
    it is known, the line.
    """
    if options.root is not None and options.root not in options.final_sources:
        roots = ", ".join(options.final_sources)
        raise InputError(f"--root: there is no product {options.root!r}; the roots are {roots}")
    text, note = extract_text(
        data, name, options.sheet, partial(_has_table, options=options), _FALLBACK_CODE_PAGE
    )
    with locating_errors(name):
        inputs = (read_rates if _is_xml(text) else read_prices)(text, options)
    inputs.notes += [note] if note else []
    return inputs


def extract_text(
    data: bytes, name: str, sheet: str | None, has_table: Callable[[str], bool], code_page: str
) -> tuple[str, str]:
    """Returns the text of a file or of a workbook's sheet, and a note if other sheets are left out.

    `code_page` is for text that is not Unicode. Raises InputError as `read_inputs` does.
    """
    with locating_errors(name):
        if workbook.is_workbook(data):
            return _choose_sheet(workbook.read_sheets(data, sheet), has_table)
        if sheet is not None:
            raise InputError("--sheet applies only to an .xlsx workbook")
        if data.startswith(_UNSUPPORTED_MAGIC):
            raise InputError(
                "a workbook other than .xlsx or a PDF cannot be imported: "
                "save the data as CSV, .xlsx or XML"
            )
    file, *others = archives.data_files(data, name, MAX_BYTES)
    if others:
        raise InputError(
            f"{name}: an archive of several files, or a workbook other than .xlsx, cannot be "
            "imported: save the data as CSV, .xlsx or XML"
        )
    text = textfile.decode(b"".join(file.read()), name, code_page)
    if not re.search(r"\S", text):
        raise InputError(f"{name}: the file is empty")
    return text, ""


@contextmanager
def locating_errors(name: str) -> Iterator[None]:
    """Puts the file's name, and the line if it is known, before the message of an InputError."""
    try:
        yield
    except InputError as error:
        line = f":{error.line}" if isinstance(error, LineError) else ""
        raise InputError(f"{name}{line}: {error}") from None


def _choose_sheet(sheets: dict[str, str], has_table: Callable[[str], bool]) -> tuple[str, str]:
    """Picks the only sheet that has a table. If several have one, the operator must choose."""
    sheets = {title: text for title, text in sheets.items() if text.strip()}
    if not sheets:
        raise InputError("the workbook is empty")
    titles = [title for title in sheets if has_table(sheets[title])] or list(sheets)
    if len(titles) > 1:
        raise InputError(f"pick one of the sheets {quote_names(titles)} with --sheet")
    note = f"Only the sheet {titles[0][:40]!r} is read." if len(sheets) > 1 else ""
    return sheets[titles[0]], note


def _has_table(text: str, options: ImportOptions) -> bool:
    try:
        read_table(text, options)
    except InputError as error:
        return not isinstance(error, NoHeaderError)
    return True


def _is_xml(text: str) -> bool:
    """Returns whether the text is XML. Stooq's CSV header, `<TICKER>,<PER>`, is not."""
    return re.match(r"\s*+<(?!\w{1,45}>[,;\t]<)", text) is not None
