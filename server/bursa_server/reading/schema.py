"""Turns a table that a person wrote into a struct, or says which key is wrong."""

import difflib
import re
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from bursa_server.errors import InputError

_T = TypeVar("_T")


def convert(table: Any, kind: type[_T], prefix: str = "") -> _T:
    """`prefix` is the table's own key, for error messages."""
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$")
        key = (prefix + path.removesuffix("`")).lstrip(".")
        problem = _reword(problem, _type_at(kind, path))
        raise InputError(f"{key}: {problem}" if key else problem) from None


def suggest(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word[:80], known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"the choices are {', '.join(known)}"


def _type_at(kind: Any, path: str) -> inspect.Type:
    found = inspect.type_info(kind)
    for step in re.findall(r"\w+", path):
        options = found.types if isinstance(found, inspect.UnionType) else (found,)
        structs = [each for each in options if isinstance(each, inspect.StructType)]
        fields = (field for each in structs for field in each.fields if field.name == step)
        found = next((field.type for field in fields), found)
        if isinstance(found, inspect.UnionType) and found.includes_none:
            found = next(each for each in found.types if not isinstance(each, inspect.NoneType))
        if step.isdigit() and isinstance(found, inspect.VarTupleType):
            found = found.item_type
    return found


def _choices(expected: inspect.Type) -> list[str]:
    """The keys or values that are allowed, where they can be listed."""
    if isinstance(expected, inspect.StructType):
        return [field.name for field in expected.fields]
    return list(map(str, expected.values)) if isinstance(expected, inspect.LiteralType) else []


def _reword(problem: str, expected: inspect.Type) -> str:
    """Only the wording depends on msgspec's: what it does not recognise is passed on as it is."""
    known = _choices(expected)
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        hint = f"; {suggest(unknown[1], known)}" if known else ""
        return f"unknown key {unknown[1][:80]!r}{hint}"
    if missing := re.fullmatch(r"Object missing required field `(.*)`", problem):
        return f"the key {missing[1]!r} is missing"
    if problem.startswith("Invalid enum value") and known:
        problem += f"; the choices are {', '.join(known)}"
    if "matching regex" in problem and isinstance(expected, inspect.Metadata):
        return f"not a valid name or value; {(expected.extra_json_schema or {})['description']}"
    problem = problem.replace("Invalid enum value", "no such choice as").replace("`", "")
    problem = problem.replace("Invalid decimal string", "not a number; write it as 1250.5")
    problem = problem.replace("RFC3339 encoded date", "date; write it as 2008-04-14")
    problem = problem.replace("RFC3339 encoded time", "time; write it as 09:30:00")
    return problem[:1].lower() + problem[1:]
