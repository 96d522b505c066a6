"""Reads one message against the dictionary, and writes the body of one.

Nearly all that can be wrong with a message is in its sequence of tags, and a client uses only a
few of those. So each sequence is judged once, as a `_Shape`, which leaves a few values to check.
"""

import re
from enum import IntEnum
from functools import lru_cache
from typing import Final, NamedTuple

from bursa_fix.wire import dictionary
from bursa_fix.wire.dictionary import HEADER, LENGTH_TAGS, NAMES, TAGS, TRAILER
from bursa_fix.wire.framing import SOH

_FIELD: Final = re.compile(r"([^=\x01]*)=?([^\x01]*)\x01")
_LENGTHS: Final = frozenset(LENGTH_TAGS)
_MOST_CACHED_TAGS: Final = 100


class Why(IntEnum):
    """SessionRejectReason."""

    INVALID_TAG_NUMBER = 0
    REQUIRED_TAG_MISSING = 1
    TAG_NOT_DEFINED_FOR_THIS_MESSAGE_TYPE = 2
    TAG_SPECIFIED_WITHOUT_A_VALUE = 4
    VALUE_IS_INCORRECT = 5
    INCORRECT_DATA_FORMAT_FOR_VALUE = 6
    COMP_ID_PROBLEM = 9
    SENDING_TIME_ACCURACY_PROBLEM = 10
    INVALID_MSG_TYPE = 11
    TAG_APPEARS_MORE_THAN_ONCE = 13
    TAG_SPECIFIED_OUT_OF_REQUIRED_ORDER = 14
    INCORRECT_NUM_IN_GROUP_COUNT = 16


class Fault(NamedTuple):
    """Why a message earns a session-level Reject."""

    why: Why
    tag: str

    def __str__(self) -> str:
        return f"{self.why.name.lower().replace('_', ' ')}: {describe(self.tag)}"


class _Shape(NamedTuple):
    names: tuple[str, ...]
    fault: Fault | None = None
    formats: tuple[tuple[int, re.Pattern[str]], ...] = ()
    # Where each group's count is, and how many entries follow.
    counts: tuple[tuple[int, int], ...] = ()
    extras: tuple[str, ...] = ()


class Message:
    """`fields` has the values by name. They are well formed only if there is no `fault`.

    `extras` are the tags that the standard has, and the bridge does not take in this message.
    """

    __slots__ = ("_names", "_values", "extras", "fault", "fields", "kind")

    def __init__(self, text: str) -> None:
        """`text` is as the deframer gives it."""
        tags, values = zip(*_FIELD.findall(text), strict=True)
        if not _LENGTHS.isdisjoint(tags):
            tags, values = zip(*_split_with_data(text), strict=True)
        self.kind: str = values[2]
        shape = (_known_shape if len(tags) <= _MOST_CACHED_TAGS else _shape)(self.kind, tags)
        self.fields: dict[str, str] = dict(zip(shape.names, values, strict=True))
        self.extras = shape.extras
        self.fault = shape.fault or _check_values(shape, tags, values)
        self._names, self._values = shape.names, values

    def each(self, name: str) -> list[str]:
        """The values of a repeating group's field."""
        return [self._values[at] for at, found in enumerate(self._names) if found == name]


def body(**fields: object) -> str:
    """Fields in the order given, but for those that are None or empty."""
    given = ((name, value) for name, value in fields.items() if value is not None and value != "")
    return "".join([f"{TAGS[name]}={value}{SOH}" for name, value in given])


def describe(tag: str) -> str:
    """A tag for people. What is no number may be part of a password."""
    if tag in NAMES:
        return f"{NAMES[tag]} ({tag})"
    return f"tag {tag}" if is_number(tag) else "a tag that is no number"


def is_number(tag: str) -> bool:
    return re.fullmatch(r"-?[0-9]{1,9}", tag) is not None


def _split_with_data(text: str) -> list[tuple[str, str]]:
    pairs, at = [], 0
    while field := _FIELD.match(text, at):
        tag, value = field.groups()
        pairs.append((tag, value))
        at = field.end()
        opening = f"{LENGTH_TAGS.get(tag)}="
        if tag in LENGTH_TAGS and is_number(value) and text.startswith(opening, at):
            start = at + len(opening)
            end = start + abs(int(value))
            if text.startswith(SOH, end):
                pairs.append((LENGTH_TAGS[tag], text[start:end]))
                at = end + 1
    return pairs


def _shape(kind: str, tags: tuple[str, ...]) -> _Shape:
    names = tuple(NAMES.get(tag, "") for tag in tags)
    layout = dictionary.BODIES.get(kind)
    parts = (HEADER, TRAILER) if layout is None else (HEADER, layout, TRAILER)
    allowed = frozenset().union(*(part.allowed for part in parts))
    if fault := _check_tags(kind, tags, names, parts, allowed):
        return _Shape(names, fault)
    read = [(at, name) for at, name in enumerate(names) if name in allowed]
    taken = allowed.difference(dictionary.ROUTING.split())
    return _Shape(
        names,
        None,
        tuple((at, dictionary.FORMATS[name]) for at, name in read if name in dictionary.FORMATS),
        tuple(
            (at, names.count(dictionary.GROUPS[name][0]))
            for at, name in read
            if name in dictionary.GROUPS
        ),
        tuple(tag for tag, name in zip(tags, names, strict=True) if name not in taken),
    )


_known_shape: Final = lru_cache(maxsize=512)(_shape)


def _check_tags(
    kind: str,
    tags: tuple[str, ...],
    names: tuple[str, ...],
    parts: tuple[dictionary.Layout, ...],
    allowed: frozenset[str],
) -> Fault | None:
    if not dictionary.ANY_KIND.fullmatch(kind):
        return Fault(Why.INVALID_MSG_TYPE, TAGS["MsgType"])
    once = allowed.difference(*(part.repeating for part in parts))
    seen: set[str] = set()
    reached = 0
    for tag, name in zip(tags, names, strict=True):
        part = 0 if name in HEADER.allowed else 2 if name in TRAILER.allowed else 1
        if not name and tag not in dictionary.STANDARD_TAGS:
            return Fault(Why.INVALID_TAG_NUMBER, tag)
        if name in seen and name in once:
            return Fault(Why.TAG_APPEARS_MORE_THAN_ONCE, tag)
        if part < reached:
            return Fault(Why.TAG_SPECIFIED_OUT_OF_REQUIRED_ORDER, tag)
        if name not in allowed and kind in dictionary.ADMINISTRATIVE:
            return Fault(Why.TAG_NOT_DEFINED_FOR_THIS_MESSAGE_TYPE, tag)
        seen.add(name)
        reached = part
    missing = [name for part in parts for name in part.required if name not in seen]
    return Fault(Why.REQUIRED_TAG_MISSING, TAGS[missing[0]]) if missing else None


def _check_values(shape: _Shape, tags: tuple[str, ...], values: tuple[str, ...]) -> Fault | None:
    if "" in values:
        return Fault(Why.TAG_SPECIFIED_WITHOUT_A_VALUE, tags[values.index("")])
    for at, pattern in shape.formats:
        if pattern.fullmatch(values[at]) is None:
            return Fault(Why.INCORRECT_DATA_FORMAT_FOR_VALUE, tags[at])
    for at, entries in shape.counts:
        if int(values[at]) != entries:
            return Fault(Why.INCORRECT_NUM_IN_GROUP_COUNT, tags[at])
    return None
