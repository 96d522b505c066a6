"""JSON Lines as scripts and `bursa admin DIR send` read them."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, Final, get_args

import msgspec

from bursa_server.errors import InputError
from bursa_server.market.inputs.actions import Action
from bursa_server.reading.schema import convert, suggest

# On a running server. Matching waits while one action is applied, so this bounds the pause.
MAX_ACTION_BYTES: Final = 1 << 20
ACTIONS: Final[dict[str, type[Action]]] = {
    kind.__struct_config__.tag: kind for kind in get_args(Action)
}

# Exact arithmetic takes time that grows with the square of a number's length.
_LONG_NUMBER: Final = re.compile(r"(?<![\d_])[\d_]{200}")
_decode_action: Final = msgspec.msgpack.Decoder(Action).decode


def numbered(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, each with its number."""
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip():
            yield number, line


def parse_line(line: str) -> dict[str, Any]:
    if _LONG_NUMBER.search(line):
        raise InputError("a number is too long")
    try:
        fields = json.loads(
            line, parse_float=Decimal, parse_constant=Decimal, object_pairs_hook=_without_repeats
        )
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
    """The action as replay will read it: the encoder would journal one that does not decode."""
    action = convert(fields, ACTIONS[kind_of(fields, list(ACTIONS))])
    try:
        stored: Action = _decode_action(msgspec.msgpack.encode(action))
    except (msgspec.MsgspecError, ValueError, OverflowError) as error:
        raise InputError(f"the journal cannot hold this action: {error}") from None
    return stored


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"the key {key[:40]!r} is given twice")
        fields[key] = value
    return fields
