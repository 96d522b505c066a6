"""JSON Lines as scripts and `bursa admin DIR send` read them."""

import json
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, Final, get_args

from bursa_server.errors import InputError
from bursa_server.market.actions import Action
from bursa_server.schema import convert, suggest

ACTIONS: Final[dict[str, type[Action]]] = {
    kind.__struct_config__.tag: kind for kind in get_args(Action)
}


def numbered(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, each with its number."""
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip():
            yield number, line


def parse_line(line: str) -> dict[str, Any]:
    try:
        fields = json.loads(line, parse_float=Decimal, object_pairs_hook=_without_repeats)
        # An escape can spell half a surrogate pair, which no encoder takes.
        if "\\u" in line:
            json.dumps(fields, ensure_ascii=False, default=str).encode()
    except json.JSONDecodeError as error:
        raise InputError(f"not JSON: {error.msg.lower()} at column {error.colno}") from None
    except (ValueError, ArithmeticError, RecursionError):
        raise InputError("a value is too long, too deeply nested or not text") from None
    if not isinstance(fields, dict):
        raise InputError('each line must be one JSON object, as in {"do": "halt", ...}')
    return fields


def kind_of(fields: dict[str, Any], known: list[str]) -> str:
    kind = fields.get("do")
    if not isinstance(kind, str):
        raise InputError(f"the line needs a 'do': one of {', '.join(known)}")
    if kind not in known:
        raise InputError(f"do: there is no {kind[:40]!r}; {suggest(kind, known)}")
    return kind


def take_key(fields: dict[str, Any]) -> str:
    key = fields.pop("key", "")
    if not isinstance(key, str) or len(key) > 128:
        raise InputError("key: expected a string of at most 128 characters")
    return key


def to_action(fields: dict[str, Any]) -> Action:
    return convert(fields, ACTIONS[kind_of(fields, list(ACTIONS))])


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"the key {key[:40]!r} is given twice")
        fields[key] = value
    return fields
