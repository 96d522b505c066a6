"""Writes what an older release would have, so that no rule need know of new texts and fields.

The market always speaks in this release's words and fields. Two things must not:

- Replay. A user's stream is made again from the journal, and must have the bytes that were sent.
- A leader whose standby has not been upgraded yet. The standby must be able to replay its records.

So the journal says how it was written. Its settings hold the `layout` of the release that last
applied its own, and each record holds the texts of its rejections. A `SchemaVersion` cuts messages
and records down to that layout, and turns away any command that needs more. A record's edition is
that of the settings in force at its end.

An older release's snapshots lack whatever state has been appended since, although replaying its
records would work that state out. So that every way of starting agrees, such state is put back to
its default when the layout changes.
"""

from collections.abc import Iterator
from enum import Enum
from functools import cache
from typing import Any, Final, get_args

import msgspec
from msgspec import Struct, structs

from bursa_protocol.enums import OpenCode, Reason
from bursa_protocol.marketdata import Update
from bursa_protocol.names import name_of
from bursa_protocol.reports import Rejected, Report
from bursa_protocol.requests import Request
from bursa_server.engine import first_schema
from bursa_server.engine.layout import LAYOUT, STORED_TYPES, types_within
from bursa_server.market.inputs.commands import Command, Configure, RefusedRequest, SubmitRequests
from bursa_server.market.inputs.settings import Settings
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.output.rejections import Rejection
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.snapshot.capture import capture
from bursa_server.market.snapshot.restore import reload
from bursa_server.market.snapshot.schema import MarketSnapshot
from bursa_server.market.state import Market

_MESSAGES: Final = {kind.__struct_config__.tag: kind for kind in get_args(Report | Update)}
_STATE: Final = types_within(MarketSnapshot) - types_within(Settings)
_TEXT_AT: Final = 1 + Rejected.__struct_fields__.index("text")


class SchemaVersion:
    """Raises OperatorError if the settings are from a later release than this."""

    def __init__(self, settings: Settings) -> None:
        self._is_first = not settings.layout
        self._layout = settings.layout or first_schema.LAYOUT
        for name, size in self._layout.items():
            if size > LAYOUT.get(name, 0):
                raise OperatorError(f"it was written by a later release of Bursa: see {name}")
        grown = {
            kind
            for kind in STORED_TYPES
            if self._layout.get(name_of(kind)) != LAYOUT[name_of(kind)]
        }
        # Values of any other type are the same in both layouts, and are not looked into.
        self._affected = {kind for kind in STORED_TYPES if types_within(kind) & grown}
        self.limits_requests = SubmitRequests in self._affected
        self._cuts_messages = any(kind in grown for kind in _MESSAGES.values())
        self._cuts_state = any(issubclass(kind, Struct) for kind in grown & _STATE)

    def upgrade(self, market: Market, settings: Settings) -> "SchemaVersion":
        """The edition of `settings`, which the market is about to take."""
        successor = SchemaVersion(settings)
        if market.started() and self._cuts_state and successor._layout != self._layout:
            stored = msgspec.msgpack.encode(self.downgrade(capture(market)))
            reload(market, msgspec.msgpack.decode(stored, type=MarketSnapshot))
        return successor

    def admit(self, command: Command) -> Command:
        """With a refusal in place of each request that says more than the layout can hold."""
        if type(command) not in self._affected or isinstance(command, Configure):
            return command
        if isinstance(command, SubmitRequests):
            return SubmitRequests(
                command.time, command.user, list(map(self.admit_request, command.requests))
            )
        if excess := self._excess(command):
            raise OperatorError(_too_new(excess))
        return command

    def admit_request(self, request: Request | RefusedRequest) -> Request | RefusedRequest:
        if excess := self._excess(request):
            return RefusedRequest(request.id, request.symbol, Reason.MALFORMED, _too_new(excess))
        return request

    def downgrade_output(
        self, output: list[SessionOutput], recorded: list[str] | None
    ) -> list[str]:
        """Rewrites `output` in place. Returns the texts for the record.

        `recorded` are the texts of a record that is being replayed.
        """
        worded = [each for out in output for each in out.rejections if each.kind is not None]
        own = [each.text for each in worded]
        texts = list(map(first_schema.text, worded)) if self._is_first else recorded or own
        if texts != own or self._cuts_messages:
            for rejection, text in zip(worded, texts, strict=False):
                rejection.text = text
            output[:] = map(self._rewritten, output)
        return texts

    def downgrade(self, value: Any) -> Any:
        """Something that encodes as `value` would without the fields that were appended since."""
        kind = type(value)
        if kind in (list, tuple):
            return [self.downgrade(item) for item in value]
        if kind is dict:
            return {key: self.downgrade(item) for key, item in value.items()}
        if kind not in self._affected or not isinstance(value, Struct):
            return value
        config = value.__struct_config__
        fields = self.downgrade(structs.astuple(value)[: self._layout.get(name_of(kind))])
        if config.array_like:
            return fields if config.tag is None else [config.tag, *fields]
        tag = {} if config.tag is None else {config.tag_field: config.tag}
        return tag | dict(zip(kind.__struct_encode_fields__, fields, strict=False))

    def _excess(self, value: Any) -> str:
        """Names something in `value` that the layout cannot hold, if there is anything."""
        kind: Any = type(value)
        if kind in (list, tuple, dict):
            items = value.values() if kind is dict else value
            return next(filter(None, map(self._excess, items)), "")
        # Every release stores any number as an open code, and leaves it to its rules to reject.
        if kind not in self._affected or isinstance(value, OpenCode):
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
        return self._excess(values[:size])

    def _rewritten(self, old: SessionOutput) -> SessionOutput:
        new = SessionOutput(old.session)
        new.rejections, new.events, new.postings = old.rejections, old.events, old.postings
        rejections = iter(old.rejections)
        report = b""
        for parcel, payload in old.addressed_reports():
            if not parcel.is_copy:
                report = self._cut(payload, rejections)
            if report:
                new.set_recipient(parcel.user, parcel.is_copy)
                new.reports.add(report)
        for payload in old.update_payloads():
            if update := self._cut(payload, rejections):
                new.updates.add(update)
        return new

    def _cut(self, payload: bytes, rejections: Iterator[Rejection]) -> bytes:
        """Empty for a message that the layout does not have."""
        fields = msgspec.msgpack.decode(payload)
        kind = _MESSAGES[fields[0]]
        if kind is Rejected:
            fields[_TEXT_AT] = next(rejections).text
        size = self._layout.get(name_of(kind))
        return b"" if size is None else msgspec.msgpack.encode(fields[: 1 + size])


@cache
def _defaults(kind: type[Struct]) -> list[tuple[str, object]]:
    return [
        (field.name, field.default_factory() if callable(field.default_factory) else field.default)
        for field in structs.fields(kind)
    ]


def _too_new(what: str) -> str:
    return f"{what} is not available until the operator has finished upgrading the exchange"
