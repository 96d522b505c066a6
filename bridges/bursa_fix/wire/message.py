"""Parses a message and validates it against the dictionary, and writes message bodies.

Nearly every possible fault of a message shows in its sequence of tags, and a client uses only a few
different sequences. So each sequence is analyzed once and the result is cached. After that, only a
few values need to be checked in each message.
"""

import re
from collections import Counter
from enum import IntEnum
from functools import lru_cache
from typing import Final, NamedTuple

from bursa_fix.wire import dictionary
from bursa_fix.wire.dictionary import HEADER, LENGTH_TAGS, NAMES, TAGS, TRAILER
from bursa_fix.wire.framing import SOH

_FIELD: Final = re.compile(r"([^=\x01]*)=?([^\x01]*)\x01")
_LENGTHS: Final = frozenset(LENGTH_TAGS)
_MAX_CACHED_TAGS: Final = 100


class SessionRejectReason(IntEnum):
    """The values of SessionRejectReason (373) that the bridge sends."""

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


class FixMessageFault(NamedTuple):
    """The reason for a session-level Reject, and the tag that caused it."""

    reason: SessionRejectReason
    tag: str

    def __str__(self) -> str:
        return f"{self.reason.name.lower().replace('_', ' ')}: {describe_tag(self.tag)}"


class _TagAnalysis(NamedTuple):
    """What a sequence of tags says about a message, and which values remain to be checked."""

    names: tuple[str, ...]
    fault: FixMessageFault | None = None
    # The index of each value that must match a pattern, and that pattern.
    formats: tuple[tuple[int, re.Pattern[str]], ...] = ()
    # The index of each repeating group's count field, and the number of entries actually present.
    counts: tuple[tuple[int, int], ...] = ()
    unsupported_tags: tuple[str, ...] = ()


class FixMessage:
    """A received message.

    `fields` holds the values by field name. They are well formed only if `fault` is None.
    `unsupported_tags` lists the standard tags in the message that the bridge does not support for
    its MsgType.
    """

    __slots__ = ("_names", "_values", "fault", "fields", "msg_type", "unsupported_tags")

    def __init__(self, text: str, ignored_tags: frozenset[str] = frozenset()) -> None:
        """Parses a text that `FixDeframer.next_text` returned.

        In an application message, it skips `ignored_tags` and all user-defined tags.
        """
        tags, values = zip(*_FIELD.findall(text), strict=True)
        if not _LENGTHS.isdisjoint(tags):
            tags, values = zip(*_split_with_data(text), strict=True)
        self.msg_type: str = values[2]
        analyze = _analyze_tags_cached if len(tags) <= _MAX_CACHED_TAGS else _analyze_tags
        analysis = analyze(self.msg_type, tags, ignored_tags)
        self.fields: dict[str, str] = dict(zip(analysis.names, values, strict=True))
        self.unsupported_tags = analysis.unsupported_tags
        self.fault = analysis.fault or _check_values(analysis, tags, values)
        self._names, self._values = analysis.names, values

    @property
    def field_count(self) -> int:
        return len(self._values)

    def group_values(self, name: str) -> list[str]:
        """Returns all the values of a field in a repeating group."""
        return [self._values[index] for index, found in enumerate(self._names) if found == name]


def body(**fields: object) -> str:
    """Encodes fields by name, in the order given. Values that are None or empty are left out."""
    given = ((name, value) for name, value in fields.items() if value is not None and value != "")
    return "".join([f"{TAGS[name]}={value}{SOH}" for name, value in given])


def describe_tag(tag: str) -> str:
    """Returns a tag as it should appear in an error text, such as "Side (54)".

    A tag that is not a number is never quoted, because it may be part of a password.
    """
    if tag in NAMES:
        return f"{NAMES[tag]} ({tag})"
    return f"tag {tag}" if is_number(tag) else "a tag that is not a number"


def is_number(tag: str) -> bool:
    """Returns whether a text is an integer of at most nine digits."""
    return re.fullmatch(r"-?[0-9]{1,9}", tag) is not None


def _split_with_data(text: str) -> list[tuple[str, str]]:
    """Splits a message that has data fields, whose values may contain the field separator."""
    pairs, index = [], 0
    while field := _FIELD.match(text, index):
        tag, value = field.groups()
        pairs.append((tag, value))
        index = field.end()
        opening = f"{LENGTH_TAGS.get(tag)}="
        if tag in LENGTH_TAGS and is_number(value) and text.startswith(opening, index):
            start = index + len(opening)
            end = start + abs(int(value))
            if text.startswith(SOH, end):
                pairs.append((LENGTH_TAGS[tag], text[start:end]))
                index = end + 1
    return pairs


def _is_user_defined(tag: str) -> bool:
    return is_number(tag) and int(tag) >= dictionary.FIRST_USER_DEFINED_TAG


def _analyze_tags(msg_type: str, tags: tuple[str, ...], ignored: frozenset[str]) -> _TagAnalysis:
    names = tuple(NAMES.get(tag, "") for tag in tags)
    heeded = list(zip(tags, names, strict=True))
    if msg_type not in dictionary.ADMINISTRATIVE:
        heeded = [(t, n) for t, n in heeded if t not in ignored and (n or not _is_user_defined(t))]
    layout = dictionary.BODIES.get(msg_type)
    parts = (HEADER, TRAILER) if layout is None else (HEADER, layout, TRAILER)
    allowed = frozenset().union(*(part.allowed for part in parts))
    if fault := _check_tags(msg_type, heeded, parts, allowed):
        return _TagAnalysis(names, fault)
    read = [(index, name) for index, name in enumerate(names) if name in allowed]
    supported = allowed.difference(dictionary.ROUTING.split())
    counts = Counter(names)
    return _TagAnalysis(
        names,
        None,
        tuple(
            (index, dictionary.FORMATS[name]) for index, name in read if name in dictionary.FORMATS
        ),
        tuple(
            (index, counts[dictionary.GROUPS[name][0]])
            for index, name in read
            if name in dictionary.GROUPS
        ),
        tuple(tag for tag, name in heeded if name not in supported),
    )


_analyze_tags_cached: Final = lru_cache(maxsize=512)(_analyze_tags)


def _check_tags(
    msg_type: str,
    tags_and_names: list[tuple[str, str]],
    parts: tuple[dictionary.FixLayout, ...],
    allowed: frozenset[str],
) -> FixMessageFault | None:
    if not dictionary.STANDARD_MSG_TYPE.fullmatch(msg_type):
        return FixMessageFault(SessionRejectReason.INVALID_MSG_TYPE, TAGS["MsgType"])
    once = allowed.difference(*(part.repeating for part in parts))
    seen: set[str] = set()
    previous_part = 0
    for tag, name in tags_and_names:
        # The header (0), the body (1) and the trailer (2) must come in that order.
        part = 0 if name in HEADER.allowed else 2 if name in TRAILER.allowed else 1
        if not name and tag not in dictionary.STANDARD_TAGS:
            return FixMessageFault(SessionRejectReason.INVALID_TAG_NUMBER, tag)
        if name in seen and name in once:
            return FixMessageFault(SessionRejectReason.TAG_APPEARS_MORE_THAN_ONCE, tag)
        if part < previous_part:
            return FixMessageFault(SessionRejectReason.TAG_SPECIFIED_OUT_OF_REQUIRED_ORDER, tag)
        if name not in allowed and msg_type in dictionary.ADMINISTRATIVE:
            return FixMessageFault(SessionRejectReason.TAG_NOT_DEFINED_FOR_THIS_MESSAGE_TYPE, tag)
        seen.add(name)
        previous_part = part
    missing = [name for part in parts for name in part.required if name not in seen]
    if missing:
        return FixMessageFault(SessionRejectReason.REQUIRED_TAG_MISSING, TAGS[missing[0]])
    return None


def _check_values(
    analysis: _TagAnalysis, tags: tuple[str, ...], values: tuple[str, ...]
) -> FixMessageFault | None:
    if "" in values:
        return FixMessageFault(
            SessionRejectReason.TAG_SPECIFIED_WITHOUT_A_VALUE, tags[values.index("")]
        )
    for index, pattern in analysis.formats:
        if pattern.fullmatch(values[index]) is None:
            return FixMessageFault(SessionRejectReason.INCORRECT_DATA_FORMAT_FOR_VALUE, tags[index])
    for index, entries in analysis.counts:
        if int(values[index]) != entries:
            return FixMessageFault(SessionRejectReason.INCORRECT_NUM_IN_GROUP_COUNT, tags[index])
    return None
