"""Turns a table that a person wrote into a struct, or says which key is wrong."""

import difflib
import re
from typing import Any, TypeVar

import msgspec

from bursa_server.errors import InputError

_T = TypeVar("_T")


def convert(table: Any, kind: type[_T], prefix: str = "") -> _T:
    """`prefix` is the table's own key, for error messages."""
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$")
        key = (prefix + path.removesuffix("`")).lstrip(".")
        problem = _reword(problem, kind if not path else None)
        raise InputError(f"{key}: {problem}" if key else problem) from None


def suggest(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word, known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"the choices are {', '.join(known)}"


def _reword(problem: str, kind: Any) -> str:
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        known = list(getattr(kind, "__struct_fields__", ()))
        hint = f"; {suggest(unknown[1], known)}" if known else ""
        return f"unknown key {unknown[1][:80]!r}{hint}"
    if missing := re.fullmatch(r"Object missing required field `(.*)`", problem):
        return f"the key {missing[1]!r} is missing"
    if "matching regex" in problem:
        return f"not a valid name or value; {_shape(problem)}"
    problem = problem.replace("Invalid enum value", "no such choice as").replace("`", "")
    problem = problem.replace("Invalid decimal string", "not a number; write it as 1250.5")
    problem = problem.replace("RFC3339 encoded date", "date; write it as 2008-04-14")
    problem = problem.replace("RFC3339 encoded time", "time; write it as 09:30:00")
    return problem[:1].lower() + problem[1:]


def _shape(problem: str) -> str:
    if "scrypt" in problem:
        return "make a password hash with `bursa password`"
    if "A-Z" in problem:
        return "a root is 1 to 8 capital letters and digits, and starts with a letter"
    if "!-~" in problem:
        return "a user name is 1 to 6 ASCII characters without spaces"
    return "an account name is 1 to 32 characters, none of them a control character"
