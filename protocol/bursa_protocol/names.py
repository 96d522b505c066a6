"""The names under which structs and enums are stored and sent.

The journal, the WebSocket's JSON and the exports all contain the names of types. Each such type
declares its name with `@stable_name`, so that renaming its class cannot change any data.

A field is stored under its position, or else under its name. To rename a field that is stored under
its name, keep the old name with `msgspec.field(name=...)`. tests/golden/schema.txt lists every one
of these names and positions.
"""

from collections.abc import Callable
from typing import Final, TypeVar

_T = TypeVar("_T")

STABLE_NAMES: Final[dict[type, str]] = {}


def stable_name(name: str) -> Callable[[type[_T]], type[_T]]:
    """Declares the name of a class in stored and sent data. It never changes once released."""

    def declare(kind: type[_T]) -> type[_T]:
        STABLE_NAMES[kind] = name
        return kind

    return declare


def name_of(kind: type) -> str:
    """Returns the name that a class declared. A subclass does not inherit its parent's name."""
    try:
        return STABLE_NAMES[kind]
    except KeyError:
        raise TypeError(f"{kind.__name__} is stored or sent, so it needs a @stable_name") from None
