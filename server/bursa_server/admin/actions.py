"""Applies an operator's lines."""

import asyncio
import logging
from http import HTTPStatus
from typing import Any, Final

from bursa_server import lines, passwords, textfile
from bursa_server.admin.http import HttpError
from bursa_server.engine.engine import Engine
from bursa_server.errors import InputError
from bursa_server.market.actions import Action
from bursa_server.market.commands import Operate
from bursa_server.market.values import OperatorError

_LINES_PER_COMMIT: Final = 50

log = logging.getLogger("bursa.admin")


async def apply_lines(engine: Engine, body: bytes) -> dict[str, int]:
    """Reads every line before it applies any, and stops at the first that the market refuses."""
    parsed = await asyncio.get_running_loop().run_in_executor(None, _parse, body)
    applied = skipped = 0
    for position, (number, action, key) in enumerate(parsed, start=1):
        if key in engine.market.keys:
            skipped += 1
            continue
        try:
            engine.execute(Operate(engine.advance(), action, key))
        except OperatorError as error:
            await engine.durable()
            raise HttpError(HTTPStatus.CONFLICT, str(error), line=number, applied=applied) from None
        applied += 1
        log.info("operator action", extra=_for_the_log(action))
        if position % _LINES_PER_COMMIT == 0:
            await engine.durable()
    await engine.durable()
    return {"applied": applied, "skipped": skipped}


def _parse(body: bytes) -> list[tuple[int, Action, str]]:
    parsed = []
    for number, line in lines.numbered(textfile.decode(body, "the request")):
        try:
            fields = lines.parse_line(line)
            if "at" in fields:
                raise InputError("at: a running server applies each line at once; leave 'at' out")
            key = lines.take_key(fields)
            if fields.get("do") == "user" and "password" in fields:
                fields["password_hash"] = passwords.hash_password(str(fields.pop("password")))
            parsed.append((number, lines.to_action(fields), key))
        except InputError as error:
            raise HttpError(HTTPStatus.BAD_REQUEST, str(error), line=number, applied=0) from None
    return parsed


def _for_the_log(action: Action) -> dict[str, Any]:
    shown = {"do": action.__struct_config__.tag}
    for field in action.__struct_fields__:
        value = getattr(action, field)
        if value is not None and field != "password_hash":
            # The logging module keeps `name` for itself.
            label = "subject" if field == "name" else field
            shown[label] = len(value) if field in ("inputs", "trades") else value
    return shown
