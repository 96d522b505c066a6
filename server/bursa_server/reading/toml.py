"""Parses TOML, after checking that it is within the limits.

`tomllib` uses a kilobyte for each table, a stack frame for each open bracket, and resources that
grow with the square of a dotted key's length. The scan here understands just enough TOML to count
those things. Reporting syntax errors is left to the parser.
"""

import re
import tomllib
from decimal import Decimal
from typing import Any, Final

from bursa_server.errors import InputError
from bursa_server.reading.lines import MAX_DEPTH

MAX_LINES: Final = 1_000_000
MAX_WORDS: Final = 1_000_000
MAX_TABLES: Final = 250_000
MAX_BARE_CHARS: Final = 200
MAX_STRING_CHARS: Final = 4096

# A string is matched only up to the length limit, and its closing quote is optional, so no match
# ever backtracks.
_TOKEN: Final = re.compile(
    rf"""
      \#[^\n]*
    | (?P<string>
          "{{3}} (?:[^"\\]|\\.|"(?!"")){{0,{MAX_STRING_CHARS}}} "{{0,5}}
        | '{{3}} (?:[^']|'(?!'')){{0,{MAX_STRING_CHARS}}} '{{0,5}}
        | " (?:[^"\\\n]|\\.){{0,{MAX_STRING_CHARS}}} "?
        | ' [^'\n]{{0,{MAX_STRING_CHARS}}} '?
      )
    | (?P<word>[^\s\#"'\[\]{{}}=,.]+)
    | (?P<dot>\.) | (?P<opening>[\[{{]) | (?P<closing>[\]}}]) | (?P<equals>=)
    """,
    re.VERBOSE | re.DOTALL,
)
_WORDS: Final = ("word", "string")


def parse(text: str) -> dict[str, Any]:
    """Parses a TOML document. Numbers with a fraction become `Decimal`s, so they are exact.

    Raises InputError if the text is malformed or exceeds a limit.
    """
    if text.count("\n") > MAX_LINES:
        raise InputError(f"more than the limit of {MAX_LINES:,} lines")
    checker = _TomlLimitChecker()
    for token in _TOKEN.finditer(text):
        if problem := checker.count(token.lastgroup, token.end() - token.start()):
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"{problem} (at line {line})")
        if checker.has_syntax_error:
            break
    try:
        return tomllib.loads(text, parse_float=_decimal)
    except ValueError as error:
        raise InputError(str(error)) from None


def _decimal(text: str) -> Decimal:
    try:
        return Decimal(text)
    except ArithmeticError:
        raise ValueError(f"the exponent of {text} is past the limit of 18 digits") from None


class _TomlLimitChecker:
    """Counts a document's keys, values, tables and nesting, one token at a time."""

    def __init__(self) -> None:
        self._words = 0
        self._tables = 0
        self._depth = 0
        # The dots in the key or number that is being read.
        self._dots = 0
        self._previous_kind: str | None = None
        # A stray bracket or equals sign ends the scan, because the parser will stop there too.
        self.has_syntax_error = False

    def count(self, kind: str | None, length: int) -> str | None:
        """Counts a token, and returns an error message if it exceeds a limit."""
        if kind in _WORDS:
            self._words += 1
            if self._previous_kind != "dot":
                self._dots = 0
        elif kind == "dot":
            self._dots += 1
        elif kind == "opening":
            self._depth += 1
            self._tables += 1
        elif kind is not None:
            # Each dot of a key or a header opens a table.
            self._tables += self._dots
            self._dots = 0
            self._depth -= kind == "closing"
            self.has_syntax_error = self._depth < 0 or (
                kind == "equals" and self._previous_kind not in _WORDS
            )
        self._previous_kind = kind
        return self._exceeded_limit(kind, length)

    def _exceeded_limit(self, kind: str | None, length: int) -> str | None:
        if kind == "word" and length > MAX_BARE_CHARS:
            return f"a key or number is longer than the limit of {MAX_BARE_CHARS} characters"
        if kind == "string" and length > MAX_STRING_CHARS:
            return f"a string is longer than the limit of {MAX_STRING_CHARS:,} characters"
        if self._depth > MAX_DEPTH or self._dots >= MAX_DEPTH:
            return f"too deeply nested: the limit is {MAX_DEPTH} levels"
        if self._words > MAX_WORDS:
            return f"more than the limit of {MAX_WORDS:,} keys and values"
        if self._tables > MAX_TABLES:
            return f"more than the limit of {MAX_TABLES:,} tables and arrays"
        return None
