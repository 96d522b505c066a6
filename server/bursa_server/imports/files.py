"""Tells the kinds of file apart, by what they hold and not by their names."""

import re
from typing import Final

from bursa_server.errors import InputError
from bursa_server.imports import workbook
from bursa_server.imports.columns import listed
from bursa_server.imports.model import ImportedInputs, ImportOptions, LineError
from bursa_server.imports.prices import read_prices
from bursa_server.imports.rates import read_rates
from bursa_server.imports.table import NoHeaderError, read_table
from bursa_server.reading import textfile

MAX_BYTES: Final = 32 << 20
# Every figure is ASCII, so the wrong code page could spoil only a heading, never a price.
_CODE_PAGE: Final = "cp1250"
_PACKED: Final = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")


def read_inputs(data: bytes, name: str, options: ImportOptions) -> ImportedInputs:
    if options.root is not None and options.root not in options.finals:
        roots = ", ".join(options.finals)
        raise InputError(f"--root: there is no product {options.root!r}; the roots are {roots}")
    try:
        if workbook.is_workbook(data):
            return _read_workbook(data, options)
        if options.sheet is not None:
            raise InputError("--sheet is for an .xlsx workbook")
        if data.startswith(_PACKED):
            raise InputError("a workbook that is no .xlsx, an archive or a PDF: make it CSV or XML")
    except InputError as error:
        raise _placed(name, error) from None
    text = textfile.decode(data, name, _CODE_PAGE)
    start = re.search(r"\S", text)
    if start is None:
        raise InputError(f"{name}: the file is empty")
    try:
        return (read_rates if _is_xml(text, start.start()) else read_prices)(text, options)
    except InputError as error:
        raise _placed(name, error) from None


def _placed(name: str, error: InputError) -> InputError:
    return InputError(f"{name}{f':{error.line}' if isinstance(error, LineError) else ''}: {error}")


def _read_workbook(data: bytes, options: ImportOptions) -> ImportedInputs:
    """From its one sheet that has a table."""
    sheets = workbook.read_sheets(data, options.sheet)
    sheets = {title: text for title, text in sheets.items() if text.strip()}
    if not sheets:
        raise InputError("the workbook is empty")
    titles = [title for title in sheets if _has_table(sheets[title], options)] or list(sheets)
    if len(titles) > 1:
        raise InputError(f"pick one of the sheets {listed(titles)} with --sheet")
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
    """Stooq's header, `<TICKER>,<PER>`, only begins like it."""
    return text[start] == "<" and not re.match(r"<\w+>[,;\t]<", text[start : start + 50])
