"""Converts a table of keys that a person wrote to a struct, with errors that name the key."""

import difflib
import re
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from bursa_server.errors import InputError

_T = TypeVar("_T")


def convert(table: Any, kind: type[_T], prefix: str = "") -> _T:
    """Validates `table` and converts it to `kind`. Raises InputError with the faulty key's path.

    `prefix` is the key of the table itself, with which that path begins.
    """
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$")
        key = (prefix + path.removesuffix("`")).lstrip(".")
        problem = _reword(problem, _type_at(kind, path))
        raise InputError(f"{key}: {problem}" if key else problem) from None


def suggest(word: str, known: list[str]) -> str:
    """Returns a hint for an unknown word: the closest known word, or else all the choices."""
    matches = difflib.get_close_matches(word[:80], known, n=1)
    return f"did you mean {matches[0]!r}?" if matches else f"the choices are {', '.join(known)}"


def _type_at(kind: Any, path: str) -> inspect.Type:
    """Returns the type that is expected at `path`, which comes from a msgspec error."""
    found = inspect.type_info(kind)
    for step in re.findall(r"\w+", path):
        options = found.types if isinstance(found, inspect.UnionType) else (found,)
        structs = [option for option in options if isinstance(option, inspect.StructType)]
        fields = (field for option in structs for field in option.fields if field.name == step)
        found = next((field.type for field in fields), found)
        if isinstance(found, inspect.UnionType) and found.includes_none:
            found = next(
                option for option in found.types if not isinstance(option, inspect.NoneType)
            )
        if step.isdigit() and isinstance(found, inspect.VarTupleType):
            found = found.item_type
    return found


def _choices(expected: inspect.Type) -> list[str]:
    """Returns the allowed keys or values, or an empty list if they cannot be listed."""
    if isinstance(expected, inspect.StructType):
        return [field.name for field in expected.fields]
    return list(map(str, expected.values)) if isinstance(expected, inspect.LiteralType) else []


def _reword(problem: str, expected: inspect.Type) -> str:
    """Rewrites a msgspec error message in plainer words.

    A message that is not recognised is passed on, so a change in msgspec can affect only the
    wording.
    """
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
    problem = problem.replace(
        "Invalid decimal string", "not a number; write it as 1250.5, without a % or a unit"
    )
    problem = problem.replace("RFC3339 encoded date", "date; write it as 2008-04-14")
    problem = problem.replace("RFC3339 encoded time", "time; write it as 09:30:00")
    return problem[:1].lower() + problem[1:]
