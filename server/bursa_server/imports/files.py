"""Recognises the kind of a file from its contents, not its name, and calls the right reader."""

import re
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
    try:
        if workbook.is_workbook(data):
            return _read_workbook(data, options)
        if options.sheet is not None:
            raise InputError("--sheet applies only to an .xlsx workbook")
        if data.startswith(_UNSUPPORTED_MAGIC):
            raise InputError(
                "a workbook other than .xlsx or a PDF cannot be imported: "
                "save the data as CSV, .xlsx or XML"
            )
    except InputError as error:
        raise _with_location(name, error) from None
    file, *others = archives.data_files(data, name, MAX_BYTES)
    if others:
        raise InputError(
            f"{name}: an archive of several files, or a workbook other than .xlsx, cannot be "
            "imported: save the data as CSV, .xlsx or XML"
        )
    text = textfile.decode(b"".join(file.read()), name, _FALLBACK_CODE_PAGE)
    start = re.search(r"\S", text)
    if start is None:
        raise InputError(f"{name}: the file is empty")
    try:
        return (read_rates if _is_xml(text, start.start()) else read_prices)(text, options)
    except InputError as error:
        raise _with_location(name, error) from None


def _with_location(name: str, error: InputError) -> InputError:
    return InputError(f"{name}{f':{error.line}' if isinstance(error, LineError) else ''}: {error}")


def _read_workbook(data: bytes, options: ImportOptions) -> ImportedInputs:
    """Reads the only sheet that has a table. If several have one, the operator must choose."""
    sheets = workbook.read_sheets(data, options.sheet)
    sheets = {title: text for title, text in sheets.items() if text.strip()}
    if not sheets:
        raise InputError("the workbook is empty")
    titles = [title for title in sheets if _has_table(sheets[title], options)] or list(sheets)
    if len(titles) > 1:
        raise InputError(f"pick one of the sheets {quote_names(titles)} with --sheet")
    inputs = read_prices(sheets[titles[0]], options)
    if len(sheets) > 1:
        inputs.notes.append(f"Only the sheet {titles[0][:40]!r} is read.")
    return inputs


def _has_table(text: str, options: ImportOptions) -> bool:
    try:
        read_table(text, options)
    except InputError as error:
        return not isinstance(error, NoHeaderError)
    return True


def _is_xml(text: str, start: int) -> bool:
    """Returns whether the text is XML. Stooq's CSV header, `<TICKER>,<PER>`, is not."""
    return text[start] == "<" and not re.match(r"<\w+>[,;\t]<", text[start : start + 50])
