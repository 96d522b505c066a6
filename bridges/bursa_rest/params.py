"""Reads a request's parameters. Every mistake raises an `ApiError` that names the parameter."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Final, NamedTuple, TypeVar
from urllib.parse import unquote_plus

import msgspec

from bursa_protocol.units import MAX_INT
from bursa_rest.errors import ApiError, Problem

_T = TypeVar("_T")

# The nanoseconds in a millisecond, which is the API's unit of time.
MILLISECOND: Final = 1_000_000
_LAST_MILLISECOND: Final = MAX_INT // MILLISECOND - 1
_INTEGER: Final = re.compile(r"[0-9]{1,19}")
_DECIMAL: Final = re.compile(r"[0-9]{1,20}(\.[0-9]{0,20})?")
FLAGS: Final = {"TRUE": True, "FALSE": False}
# A number in a batch keeps its digits, and never becomes a float.
_decode_json: Final = msgspec.json.Decoder(float_hook=str).decode


class Page(NamedTuple):
    """The part of a list that a request asks for. The times are in nanoseconds, and inclusive.

    It is the first `limit` items from `first_id` or `start`. Without those, it is the last ones.
    """

    first_id: int | None
    start: int | None
    end: int
    limit: int

    @property
    def is_latest(self) -> bool:
        return self.first_id is None and self.start is None


class Params(dict[str, str]):
    """The parameters of one request, or of one item in a batch. An empty one counts as missing."""

    @classmethod
    def parse(cls, form: str) -> "Params":
        """Parses a query string or a form. Of two values for one name, the later one counts."""
        pairs = [pair.partition("=") for pair in form.split("&")]
        if "%" in form or "+" in form:
            return cls({name: unquote_plus(value) for name, _, value in pairs if value})
        return cls({name: value for name, _, value in pairs if value})

    @classmethod
    def of_item(cls, item: object) -> "Params":
        if not isinstance(item, dict):
            raise ApiError(Problem.INVALID, "each order in a batch must be a JSON object")
        return cls({name: str(value) for name, value in item.items() if value not in (None, "")})

    def __missing__(self, name: str) -> str:
        raise ApiError(Problem.MISSING, f"the parameter {name} is required")

    def invalid(self, name: str, expected: str) -> ApiError:
        return ApiError(Problem.INVALID, f"{name} must be {expected}, not {self[name][:50]!r}")

    def choice(self, name: str, choices: Mapping[str, _T], default: str = "") -> _T:
        """Returns the value for a word. One that is not among the choices is tried in capitals."""
        word = self.get(name) or default or self[name]
        if word not in choices and (word := word.upper()) not in choices:
            raise self.invalid(name, f"one of {', '.join(choices)}")
        return choices[word]

    def flag(self, name: str) -> bool:
        return name in self and self.choice(name, FLAGS)

    def integer(self, name: str, lowest: int = 0, highest: int = MAX_INT) -> int:
        if _INTEGER.fullmatch(text := self[name]) and lowest <= (number := int(text)) <= highest:
            return number
        raise self.invalid(name, f"a whole number from {lowest} to {highest}")

    def limit(self, default: int, highest: int) -> int:
        return self.integer("limit", 1, highest) if "limit" in self else default

    def positive(self, name: str) -> Decimal:
        if not _DECIMAL.fullmatch(self[name]) or not (number := Decimal(self[name])):
            raise self.invalid(name, "a decimal number above 0")
        return number

    def batch(self, name: str, limit: int) -> list[Any]:
        try:
            items = _decode_json(self[name])
        except (ValueError, RecursionError):
            items = None
        if not isinstance(items, list) or not 1 <= len(items) <= limit:
            raise self.invalid(name, f"a JSON list of 1 to {limit} items")
        return items

    def page(self, id_name: str = "", default: int = 500, highest: int = 1000) -> Page:
        start, end = (
            min(self.integer(name), _LAST_MILLISECOND) * MILLISECOND if name in self else None
            for name in ("startTime", "endTime")
        )
        first_id = self.integer(id_name, 0, MAX_INT // 2) if id_name and id_name in self else None
        end = MAX_INT if end is None else end + MILLISECOND - 1
        return Page(first_id, start, end, self.limit(default, highest))
