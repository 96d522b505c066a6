"""Parses, validates and applies the operator actions in a `POST /v1/actions` request."""

import asyncio
import hashlib
import json
import logging
import time
from collections.abc import Awaitable, Callable
from decimal import Decimal
from http import HTTPStatus
from typing import Any, Final, NamedTuple

import msgspec

from bursa_server.admin.http import HttpError
from bursa_server.admin.responses import ActionResult
from bursa_server.config import passwords
from bursa_server.engine.engine import Engine
from bursa_server.errors import InputError
from bursa_server.market.inputs.actions import Action, SetAccount, SetIndex, SetUser
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.products.underlying import EXACT
from bursa_server.reading import lines, textfile
from bursa_server.reading.quoting import shortened

MAX_LINES: Final = 50_000
# A password takes about 50 ms to hash, and `bursa admin` times out after two minutes.
MAX_PASSWORDS: Final = 2_000
# How long a request may process its lines before it lets matching run.
_TIME_SLICE_S: Final = 0.002
_LONG_LINE_CHARS: Final = 4096
_DIGEST_CHARS: Final = 16
_LOGGED_ACCOUNTS: Final = 20

log = logging.getLogger("bursa.admin")


class _ActionLine(NamedTuple):
    """One parsed line of the request.

    `key` is the optional idempotency key. `password` is a plain password that is not hashed yet.
    """

    number: int
    action: Action
    key: str
    digest: str
    password: str | None
    reason: str


class _TimeSlice:
    """Measures the processor time that a request has used since it last let matching run."""

    def __init__(self) -> None:
        self._started_s = time.thread_time()

    def is_over(self) -> bool:
        return time.thread_time() - self._started_s >= _TIME_SLICE_S


class ActionRunner:
    """Applies lists of operator actions, one request at a time.

    An action with an idempotency key is applied only once. The market stores each key with the
    digest of its action as a prefix. A key that is reused for a different action can therefore be
    refused, instead of being mistaken for a repeat.
    """

    def __init__(self, before_action: Callable[[Action], Awaitable[None]]) -> None:
        self._before_action = before_action
        self._lock = asyncio.Lock()

    async def apply(self, engine: Engine, body: bytes, reason: str = "") -> ActionResult:
        """Applies the actions in a JSON Lines body, and returns once they are durable.

        Every line is parsed first, so a malformed line means that nothing is applied. If the market
        refuses an action, the earlier ones stay applied and the later ones are not tried. In both
        cases an HttpError gives the line's number. `reason` is for the lines that have none.
        """
        parsed = await _hash_passwords(await _parse_body(body))
        async with self._lock:
            new_lines = _not_yet_applied(engine, parsed)
            time_slice = _TimeSlice()
            for applied, line in enumerate(new_lines):
                try:
                    await self._before_action(line.action)
                    await _execute(engine, line._replace(reason=line.reason or reason))
                except OperatorError as error:
                    await engine.durable()
                    raise _line_error(HTTPStatus.CONFLICT, error, line.number, applied) from None
                if time_slice.is_over():
                    await engine.durable()
                    time_slice = _TimeSlice()
            await engine.durable()
        return ActionResult(len(new_lines), skipped=len(parsed) - len(new_lines))


def _line_error(status: HTTPStatus, cause: object, line: int, applied: int = 0) -> HttpError:
    return HttpError(status, shortened(str(cause)), line=line, applied=applied)


async def _execute(engine: Engine, line: _ActionLine) -> None:
    try:
        await engine.operate(line.action, line.digest + line.key, line.reason)
    except OperatorError as error:
        log.warning("operator action refused", extra=_log_fields(line) | {"cause": str(error)})
        raise
    # A stream of index prices would bury everything else in the log.
    if not isinstance(line.action, SetIndex):
        log.info("operator action", extra=_log_fields(line))


def _not_yet_applied(engine: Engine, parsed: list[_ActionLine]) -> list[_ActionLine]:
    """Returns the lines that have no key or a new key.

    Raises HttpError if a key was already used for a different action.
    """
    if not any(line.key for line in parsed):
        return parsed
    entries_by_key = {entry[_DIGEST_CHARS:]: entry for entry in engine.market.keys}
    new_lines = []
    for line in parsed:
        entry = line.digest + line.key
        if not line.key or line.key not in entries_by_key:
            entries_by_key[line.key] = entry
            new_lines.append(line)
        elif entries_by_key[line.key] != entry:
            cause = f"key: {line.key!r} already belongs to a different action; choose a new key"
            raise _line_error(HTTPStatus.CONFLICT, cause, line.number)
    return new_lines


async def _parse_body(body: bytes) -> list[_ActionLine]:
    """Parses every line of a request's body.

    Only long lines are parsed in a thread. While a thread runs, the event loop waits up to 5 ms for
    the interpreter lock after each system call.
    """
    text = textfile.decode(body, "the request")
    if text.count("\n") > MAX_LINES:
        cause = f"more than the limit of {MAX_LINES:,} lines: split them into several files"
        raise HttpError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, cause)
    parsed = []
    time_slice = _TimeSlice()
    for number, source in lines.numbered(text.split("\n")):
        try:
            if len(source) > _LONG_LINE_CHARS:
                parsed.append(await asyncio.to_thread(_parse_line, number, source))
            else:
                parsed.append(_parse_line(number, source))
        except InputError as error:
            raise _line_error(HTTPStatus.BAD_REQUEST, error, number) from None
        if time_slice.is_over():
            await asyncio.sleep(0)
            time_slice = _TimeSlice()
    return parsed


async def _hash_passwords(parsed: list[_ActionLine]) -> list[_ActionLine]:
    """Replaces each plain password with its hash.

    Hashing is slow, so it runs after every line has been parsed. A malformed file is then refused
    without that delay.
    """
    plain_passwords = [
        (index, line.password) for index, line in enumerate(parsed) if line.password is not None
    ]
    if len(plain_passwords) > MAX_PASSWORDS:
        cause = f"more than the limit of {MAX_PASSWORDS:,} passwords: split them into several files"
        raise HttpError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, cause)
    for index, password in plain_passwords:
        line = parsed[index]
        assert isinstance(line.action, SetUser)
        try:
            hashed = await asyncio.to_thread(passwords.hash_password, password)
        except InputError as error:
            raise _line_error(HTTPStatus.BAD_REQUEST, error, line.number) from None
        action = msgspec.structs.replace(line.action, password_hash=hashed)
        parsed[index] = line._replace(action=action, password=None)
    return parsed


def _parse_line(number: int, source: str) -> _ActionLine:
    if len(source.encode()) > lines.MAX_ACTION_BYTES:
        limit = f"{lines.MAX_ACTION_BYTES >> 20} MiB"
        raise InputError(f"one action is larger than the limit of {limit}")
    fields = lines.parse_line(source)
    if "at" in fields:
        raise InputError(
            "at: a running server applies each line at once; leave 'at' out, or give a sandbox "
            "the lines with `bursa serve --scenario`"
        )
    key, reason = lines.take_key(fields), lines.take_reason(fields)
    password = None
    if fields.get("do") == "user" and "password" in fields:
        password = fields.pop("password")
        if not isinstance(password, str) or "password_hash" in fields:
            raise InputError("password: give one string, and do not give password_hash as well")
    action = lines.to_action(fields)
    if isinstance(action, SetAccount) and action.name != " ".join(action.name.split()):
        # Such a name would open a second account that looks identical to an existing one.
        raise InputError(f"name: {action.name!r} has a leading, trailing, double or unusual space")
    return _ActionLine(number, action, key, _digest(action) if key else "", password, reason)


def _digest(action: Action) -> str:
    """Returns a fingerprint of an action, which is the same for the values 40 and "40.0".

    The password hash is left out, because it has a new salt each time. Digests are stored with
    their keys, so the result for an existing action must never change.
    """
    fields = msgspec.to_builtins(action, builtin_types=[Decimal])
    fields["password_hash"] = None
    # Some stored digests are older than the `force` field, so a false `force` is left out.
    fields["force"] = fields.get("force") or None
    given = {name: value for name, value in fields.items() if value is not None}
    text = json.dumps(given, sort_keys=True, default=lambda value: str(EXACT.normalize(value)))
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_CHARS]


def _log_fields(line: _ActionLine) -> dict[str, Any]:
    """Returns the fields to log for an action, without password hashes or long lists."""
    fields: dict[str, Any] = {"do": line.action.__struct_config__.tag}
    for field, value in msgspec.structs.asdict(line.action).items():
        if value is None:
            continue
        if field == "password_hash":
            fields["password"] = "changed"
        elif field in ("inputs", "trades") or (
            field == "accounts" and len(value) > _LOGGED_ACCOUNTS
        ):
            fields[field] = len(value)
        else:
            # The logging module reserves the key `name`.
            fields["subject" if field == "name" else field] = value
    notes = {"key": line.key, "reason": line.reason}
    return fields | {name: text for name, text in notes.items() if text}
