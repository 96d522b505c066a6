"""Parses JSON Lines, the format of scripts and of `bursa admin DIR send`."""

import json
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import accumulate
from typing import Any, Final, get_args

import msgspec

from bursa_server.errors import InputError
from bursa_server.market.inputs.actions import Action
from bursa_server.reading.schema import convert, suggest

# The largest action that a running server accepts. Matching waits while an action is applied, so
# this limits the pause.
MAX_ACTION_BYTES: Final = 1 << 20
ACTIONS: Final[dict[str, type[Action]]] = {
    kind.__struct_config__.tag: kind for kind in get_args(Action)
}

MAX_REASON_CHARS: Final = 280
MAX_DEPTH: Final = 16
# Exact arithmetic takes time that grows with the square of a number's length.
MAX_DIGITS: Final = 200

_LONG_NUMBER: Final = re.compile(rf"(?<![\d_])[\d_]{{{MAX_DIGITS + 1}}}")
_NOT_BRACKETS: Final = bytes(set(range(256)) - set(b"[]{}"))
_DEPTH_CHANGE: Final = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}
_decode_action: Final = msgspec.msgpack.Decoder(Action).decode


def numbered(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Yields each line that is not blank, with its line number."""
    for number, line in enumerate(lines, start=1):
        if line.strip():
            yield number, line


def parse_line(line: str) -> dict[str, Any]:
    """Parses a line that holds one JSON object. Numbers with a fraction become `Decimal`s.

    Raises InputError if the line is malformed, repeats a key or exceeds a limit.
    """
    _check_numbers(line)
    _check_depth(line)
    try:
        fields = _decode_json(line)
        # A \u escape can hide a digit from the first check. It can also produce half of a surrogate
        # pair, which cannot be encoded.
        if "\\u" in line:
            _check_numbers(json.dumps(fields, ensure_ascii=False, default=str).encode().decode())
    except json.JSONDecodeError as error:
        raise InputError(f"not JSON: {error.msg.lower()} at column {error.colno}") from None
    except ArithmeticError:
        raise InputError("an exponent is too long: the limit is 18 digits") from None
    except UnicodeError:
        raise InputError("a string is not text: it holds half a surrogate pair") from None
    if not isinstance(fields, dict):
        raise InputError('each line must be one JSON object, as in {"do": "halt", ...}')
    return fields


def kind_of(fields: dict[str, Any], known: list[str]) -> str:
    """Returns a line's `do` field. Raises InputError unless it is one of `known`."""
    kind = fields.get("do")
    if not isinstance(kind, str):
        raise InputError(f"the line needs a 'do': one of {', '.join(known)}")
    if kind not in known:
        raise InputError(f"do: there is no {kind[:40]!r}; {suggest(kind, known)}")
    return kind


def take_key(fields: dict[str, Any]) -> str:
    """Removes and returns the idempotency key in a line's fields, or "" if there is none."""
    key = fields.pop("key", "")
    if not isinstance(key, str) or len(key) > 128:
        raise InputError("key: expected a string of at most 128 characters")
    return key


def take_reason(fields: dict[str, Any]) -> str:
    """Removes and returns the operator's reason in a line's fields, or "" if there is none."""
    reason = fields.pop("reason", "")
    if not isinstance(reason, str) or len(reason) > MAX_REASON_CHARS or not reason.isprintable():
        raise InputError(f"reason: expected one line of at most {MAX_REASON_CHARS} characters")
    return reason


def to_action(fields: dict[str, Any]) -> Action:
    """Validates a line's fields, and returns the operator action that they describe.

    The action is encoded and decoded again, so the result is exactly what replay will read. The
    encoder validates nothing, and could otherwise journal an action that cannot be decoded. Raises
    InputError for an invalid action.
    """
    action = convert(fields, ACTIONS[kind_of(fields, list(ACTIONS))])
    try:
        stored: Action = _decode_action(msgspec.msgpack.encode(action))
    except (msgspec.MsgspecError, ValueError, OverflowError) as error:
        raise InputError(f"the journal cannot hold this action: {error}") from None
    return stored


def _check_numbers(text: str) -> None:
    if len(text) > MAX_DIGITS and _LONG_NUMBER.search(text):
        raise InputError(f"a number is too long: the limit is {MAX_DIGITS} digits")


def _check_depth(line: str) -> None:
    if line.count("[") + line.count("{") <= MAX_DEPTH:
        return
    outside_strings = line.replace("\\\\", "").replace('\\"', "").split('"')[::2]
    brackets = "".join(outside_strings).encode(errors="ignore").translate(None, _NOT_BRACKETS)
    if max(accumulate(map(_DEPTH_CHANGE.__getitem__, brackets)), default=0) > MAX_DEPTH:
        raise InputError(f"too deeply nested: the limit is {MAX_DEPTH} levels")


def _reject_duplicate_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"the key {key[:40]!r} is given twice")
        fields[key] = value
    return fields


_decode_json: Final = json.JSONDecoder(
    parse_float=Decimal, parse_constant=Decimal, object_pairs_hook=_reject_duplicate_keys
).decode
