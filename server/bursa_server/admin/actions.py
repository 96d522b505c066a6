"""Applies an operator's lines."""

import asyncio
import hashlib
import json
import logging
import time
from decimal import Decimal
from http import HTTPStatus
from typing import Any, Final, NamedTuple

import msgspec

from bursa_server.admin.answers import ActionResult
from bursa_server.admin.http import HttpError
from bursa_server.config import passwords
from bursa_server.engine.engine import Engine
from bursa_server.errors import InputError
from bursa_server.market.inputs.actions import Action, SetAccount, SetUser
from bursa_server.market.inputs.commands import Operate
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.products.underlying import EXACT
from bursa_server.reading import lines, textfile
from bursa_server.reading.quoting import shortened

MAX_LINES: Final = 50_000
# Each takes a twentieth of a second to hash, and `bursa admin` waits for two minutes.
MAX_PASSWORDS: Final = 2_000
# How long a request works on its lines before matching has a turn.
_SLICE_S: Final = 0.002
_DIGEST_CHARS: Final = 16

log = logging.getLogger("bursa.admin")


class _Line(NamedTuple):
    number: int
    action: Action
    key: str
    digest: str
    password: str | None


class _Slice:
    def __init__(self) -> None:
        self._began_s = time.thread_time()

    def is_spent(self) -> bool:
        return time.thread_time() - self._began_s >= _SLICE_S


class Operator:
    """The market remembers each key behind its action's digest, so that a key that comes
    again with another action is refused, and not mistaken for a repeat."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    async def apply(self, engine: Engine, body: bytes) -> ActionResult:
        """Reads every line before it applies any, and stops at the first that is refused."""
        parsed = await _hash_passwords(await _parse(body))
        async with self._turn:
            fresh = _not_yet_applied(engine, parsed)
            work = _Slice()
            for applied, line in enumerate(fresh):
                try:
                    _execute(engine, line)
                except OperatorError as error:
                    await engine.durable()
                    raise _refusal(HTTPStatus.CONFLICT, error, line.number, applied) from None
                if work.is_spent():
                    await engine.durable()
                    work = _Slice()
            await engine.durable()
        return ActionResult(len(fresh), skipped=len(parsed) - len(fresh))


def _refusal(status: HTTPStatus, cause: object, line: int, applied: int = 0) -> HttpError:
    return HttpError(status, shortened(str(cause)), line=line, applied=applied)


def _execute(engine: Engine, line: _Line) -> None:
    try:
        engine.execute(Operate(engine.advance(), line.action, line.digest + line.key))
    except OperatorError as error:
        log.warning("operator action refused", extra=_for_the_log(line) | {"cause": str(error)})
        raise
    log.info("operator action", extra=_for_the_log(line))


def _not_yet_applied(engine: Engine, parsed: list[_Line]) -> list[_Line]:
    if not any(line.key for line in parsed):
        return parsed
    used = {entry[_DIGEST_CHARS:]: entry for entry in engine.market.keys}
    fresh = []
    for line in parsed:
        entry = line.digest + line.key
        if not line.key or line.key not in used:
            used[line.key] = entry
            fresh.append(line)
        elif used[line.key] != entry:
            cause = f"key: {line.key!r} already belongs to a different action; choose a new key"
            raise _refusal(HTTPStatus.CONFLICT, cause, line.number)
    return fresh


async def _parse(body: bytes) -> list[_Line]:
    """Only long lines go to a thread, since the loop must wait for the interpreter for up to
    5 ms at each system call while one runs."""
    text = textfile.decode(body, "the request")
    if text.count("\n") > MAX_LINES:
        cause = f"more than the limit of {MAX_LINES:,} lines: send them in parts"
        raise HttpError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, cause)
    parsed = []
    work = _Slice()
    for number, source in lines.numbered(text.split("\n")):
        try:
            if len(source) > 4096:
                parsed.append(await asyncio.to_thread(_parse_line, number, source))
            else:
                parsed.append(_parse_line(number, source))
        except InputError as error:
            raise _refusal(HTTPStatus.BAD_REQUEST, error, number) from None
        if work.is_spent():
            await asyncio.sleep(0)
            work = _Slice()
    return parsed


async def _hash_passwords(parsed: list[_Line]) -> list[_Line]:
    """After every line has been read, so that a faulty file is refused without the wait."""
    given = [(at, line.password) for at, line in enumerate(parsed) if line.password is not None]
    if len(given) > MAX_PASSWORDS:
        cause = f"more than the limit of {MAX_PASSWORDS:,} passwords: send them in parts"
        raise HttpError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, cause)
    for at, password in given:
        line = parsed[at]
        assert isinstance(line.action, SetUser)
        try:
            hashed = await asyncio.to_thread(passwords.hash_password, password)
        except InputError as error:
            raise _refusal(HTTPStatus.BAD_REQUEST, error, line.number) from None
        action = msgspec.structs.replace(line.action, password_hash=hashed)
        parsed[at] = line._replace(action=action, password=None)
    return parsed


def _parse_line(number: int, source: str) -> _Line:
    if len(source.encode()) > lines.MAX_ACTION_BYTES:
        limit = f"{lines.MAX_ACTION_BYTES >> 20} MiB"
        raise InputError(f"one action is larger than the limit of {limit}")
    fields = lines.parse_line(source)
    if "at" in fields:
        raise InputError("at: a running server applies each line at once; leave 'at' out")
    key = lines.take_key(fields)
    password = None
    if fields.get("do") == "user" and "password" in fields:
        password = fields.pop("password")
        if not isinstance(password, str) or "password_hash" in fields:
            raise InputError("password: give one string, and no password_hash beside it")
    action = lines.to_action(fields)
    if isinstance(action, SetAccount) and action.name != " ".join(action.name.split()):
        # It would open a second account that looks just like the first.
        raise InputError(f"name: {action.name!r} has a leading, trailing, double or unusual space")
    return _Line(number, action, key, _digest(action) if key else "", password)


def _digest(action: Action) -> str:
    """The same for 40 and "40.0". A password hash is salted afresh each time, and is left out."""
    fields = msgspec.to_builtins(action, builtin_types=[Decimal])
    fields["password_hash"] = None
    # Keys that are on record were made before there was a `force`.
    fields["force"] = fields.get("force") or None
    given = {name: value for name, value in fields.items() if value is not None}
    text = json.dumps(given, sort_keys=True, default=lambda value: str(EXACT.normalize(value)))
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_CHARS]


def _for_the_log(line: _Line) -> dict[str, Any]:
    shown: dict[str, Any] = {"do": line.action.__struct_config__.tag}
    for field, value in msgspec.structs.asdict(line.action).items():
        if value is None:
            continue
        if field == "password_hash":
            shown["password"] = "changed"
        elif field in ("inputs", "trades"):
            shown[field] = len(value)
        else:
            # The logging module keeps `name` for itself.
            shown["subject" if field == "name" else field] = value
    return shown | {"key": line.key} if line.key else shown
