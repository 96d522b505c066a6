"""Lets this release read and write a journal exactly as an older release would have.

The market always produces this release's messages, with all their fields and with the current
wording of each rejection. That keeps the rules simple, because none of them needs to know when a
field was added or a text was changed. In two situations, however, the server must behave like an
older release:

- During replay. Users' report streams are rebuilt from the journal, and they must contain the very
  bytes that were sent at the time.
- On a leader whose standby has not been upgraded yet. The standby must be able to replay every
  record that the leader writes.

To make that possible, the journal describes how it was written. The journaled settings include a
`layout` (see layout.py), which is that of the last release to apply its own settings. Each record
also holds the texts of its rejections. A `SchemaVersion` stands between the market and the journal,
and enforces the layout in both directions. On the way in, it refuses any command that uses a newer
field or code. On the way out, it drops newer fields and messages, and puts the recorded texts back.
A record is written in the schema version of the settings that are in force at its end. In the usual
case the layout is this release's own, and nothing is rewritten.

Snapshots add one complication. Suppose that this release keeps a piece of state that the older one
did not. Replaying the old records would compute that state, but loading an old snapshot would leave
it at its default. Both ways of starting must agree, so `upgrade` resets such state to its default
at the moment when the layout changes.
"""

from collections.abc import Iterator
from enum import Enum
from functools import cache
from typing import Any, Final, get_args

import msgspec
from msgspec import Struct, structs

from bursa_protocol.enums import ExtensibleCode, Reason
from bursa_protocol.marketdata import EventEnded, FeedMessage, SettlementRecord
from bursa_protocol.message import with_fine_forms
from bursa_protocol.names import name_of
from bursa_protocol.reports import Rejected, Report
from bursa_protocol.requests import Request
from bursa_server.engine import first_schema
from bursa_server.engine.layout import LAYOUT, STORED_TYPES, types_within
from bursa_server.market.inputs.commands import (
    Command,
    Configure,
    Operate,
    RefusedRequest,
    SubmitRequests,
    TakeSlice,
)
from bursa_server.market.inputs.settings import Settings
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.output.rejections import Rejection
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.revisions import Revision, beyond_revision_2
from bursa_server.market.snapshot.capture import capture
from bursa_server.market.snapshot.restore import reload
from bursa_server.market.snapshot.schema import MarketSnapshot
from bursa_server.market.state import Market

_MESSAGE_TYPES_BY_TAG: Final = {
    kind.__struct_config__.tag: kind for kind in get_args(with_fine_forms(Report | FeedMessage))
}
_STATE_TYPES: Final = types_within(MarketSnapshot) - types_within(Settings)
_REJECTION_TEXT_INDEX: Final = 1 + Rejected.__struct_fields__.index("text")


class SchemaVersion:
    """Converts commands, output and snapshots to the layout that `settings` records.

    The constructor raises OperatorError if the settings were written by a later release.
    """

    def __init__(self, settings: Settings) -> None:
        self._is_first_release = not settings.layout
        self._layout = settings.layout or first_schema.LAYOUT
        for name, size in self._layout.items():
            if size > LAYOUT.get(name, 0):
                raise OperatorError(
                    f"the data was written by a later release of Bursa, which has extended {name}"
                )
        grown = {
            kind
            for kind in STORED_TYPES
            if self._layout.get(name_of(kind)) != LAYOUT[name_of(kind)]
        }
        # These types have grown, or contain one that has. A value of any other type is the same in
        # both layouts, so it is never inspected.
        self._affected_types = {kind for kind in STORED_TYPES if types_within(kind) & grown}
        # This is true if a request may use a field or a code that the layout lacks.
        self.lacks_request_fields = SubmitRequests in self._affected_types
        self._has_wider_fields = Revision(settings.revision).has_wider_fields
        self.has_slices = name_of(TakeSlice) in self._layout
        self.marks_events = name_of(EventEnded) in self._layout
        self.has_history = name_of(SettlementRecord) in self._layout
        self._messages_have_grown = any(kind in grown for kind in _MESSAGE_TYPES_BY_TAG.values())
        self._state_has_grown = any(issubclass(kind, Struct) for kind in grown & _STATE_TYPES)

    def upgrade(self, market: Market, settings: Settings) -> "SchemaVersion":
        """Returns the schema version of `settings`, which the market is about to apply.

        If the layout changes, any state that the old layout could not store is reset to its
        default.
        """
        successor = SchemaVersion(settings)
        if market.started() and self._state_has_grown and successor._layout != self._layout:
            stored = msgspec.msgpack.encode(self.downgrade(capture(market)))
            reload(market, msgspec.msgpack.decode(stored, type=MarketSnapshot))
        return successor

    def restrict(self, command: Command) -> Command:
        """Returns the command with a refusal in place of each request that the layout cannot store.

        Raises OperatorError for any other kind of command that the layout cannot store.
        """
        if type(command) not in self._affected_types or isinstance(command, Configure):
            return command
        if isinstance(command, SubmitRequests):
            return SubmitRequests(
                command.time, command.user, list(map(self.restrict_request, command.requests))
            )
        action = command.action if isinstance(command, Operate) else None
        if unsupported := self._find_unsupported(command) or self._find_too_wide(action):
            raise OperatorError(_not_available_text(unsupported))
        return command

    def restrict_request(self, request: Request | RefusedRequest) -> Request | RefusedRequest:
        """Returns the request if the layout can store it, and otherwise a refusal of it."""
        if unsupported := self._find_unsupported(request) or self._find_too_wide(request):
            return RefusedRequest(
                request.id, request.symbol, Reason.MALFORMED, _not_available_text(unsupported)
            )
        return request

    def downgrade_output(
        self, output: list[SessionOutput], recorded_texts: list[str] | None
    ) -> list[str]:
        """Rewrites `output` in place to fit the layout, and returns the record's rejection texts.

        During replay, `recorded_texts` are the texts from the record. Otherwise it is None.
        """
        rejections = [item for out in output for item in out.rejections if item.kind is not None]
        current_texts = [rejection.text for rejection in rejections]
        texts = (
            list(map(first_schema.text, rejections))
            if self._is_first_release
            else recorded_texts or current_texts
        )
        if texts != current_texts or self._messages_have_grown:
            for rejection, text in zip(rejections, texts, strict=False):
                rejection.text = text
            output[:] = map(self._downgrade_session, output)
        return texts

    def downgrade(self, value: Any) -> Any:
        """Returns a value that encodes like `value` without the fields that the layout lacks."""
        kind = type(value)
        if kind in (list, tuple):
            return [self.downgrade(item) for item in value]
        if kind is dict:
            return {key: self.downgrade(item) for key, item in value.items()}
        if kind not in self._affected_types or not isinstance(value, Struct):
            return value
        config = value.__struct_config__
        fields = self.downgrade(structs.astuple(value)[: self._layout.get(name_of(kind))])
        if config.array_like:
            return fields if config.tag is None else [config.tag, *fields]
        tag = {} if config.tag is None else {config.tag_field: config.tag}
        return tag | dict(zip(kind.__struct_encode_fields__, fields, strict=False))

    def _find_too_wide(self, message: object) -> str:
        return "" if self._has_wider_fields else beyond_revision_2(message)

    def _find_unsupported(self, value: Any) -> str:
        """Returns the name of a type, code or field in `value` that the layout lacks, or ""."""
        kind: Any = type(value)
        if kind in (list, tuple, dict):
            items = value.values() if kind is dict else value
            return next(filter(None, map(self._find_unsupported, items)), "")
        # Every release can store any number as an `ExtensibleCode`, and its rules reject unknown
        # ones.
        if kind not in self._affected_types or isinstance(value, ExtensibleCode):
            return ""
        size = self._layout.get(name_of(kind))
        if size is None:
            return name_of(kind)
        if isinstance(value, Enum):
            return str(value) if value in list(kind)[size:] else ""
        values = structs.astuple(value)
        for (name, default), given in zip(_defaults(kind)[size:], values[size:], strict=True):
            if given != default:
                return name
        return self._find_unsupported(values[:size])

    def _downgrade_session(self, old: SessionOutput) -> SessionOutput:
        new = SessionOutput(old.session)
        new.rejections, new.events, new.postings = old.rejections, old.events, old.postings
        rejections = iter(old.rejections)
        report = b""
        for delivery, payload in old.addressed_reports():
            if not delivery.is_copy:
                report = self._downgrade_message(payload, rejections)
            if report:
                new.set_recipient(delivery.user, delivery.is_copy)
                new.reports.add(report)
        for payload in old.update_payloads():
            if update := self._downgrade_message(payload, rejections):
                new.updates.add(update)
        new.event_marks = old.event_marks if self.marks_events else 0
        return new

    def _downgrade_message(self, payload: bytes, rejections: Iterator[Rejection]) -> bytes:
        """Returns the message without its newer fields, or no bytes if the layout lacks its type.

        A `Rejected` message takes its text from the next item of `rejections`.
        """
        fields = msgspec.msgpack.decode(payload)
        kind = _MESSAGE_TYPES_BY_TAG[fields[0]]
        if kind is Rejected:
            fields[_REJECTION_TEXT_INDEX] = next(rejections).text
        size = self._layout.get(name_of(kind))
        return b"" if size is None else msgspec.msgpack.encode(fields[: 1 + size])


@cache
def _defaults(kind: type[Struct]) -> list[tuple[str, object]]:
    return [
        (field.name, field.default_factory() if callable(field.default_factory) else field.default)
        for field in structs.fields(kind)
    ]


def _not_available_text(what: str) -> str:
    return f"{what} is not available until the operator has finished upgrading the exchange"
