"""The market together with its place in the journal and on the feed."""

from collections.abc import Callable
from typing import Final

import msgspec

from bursa_protocol.codec import DECODE_ERRORS
from bursa_server.engine.batch import Batch
from bursa_server.engine.packing import packed
from bursa_server.engine.record import JournalRecord
from bursa_server.engine.schema_version import SchemaVersion
from bursa_server.market import machine
from bursa_server.market.inputs.commands import Command, Configure, SubmitRequests
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.state import Market


class ReplayError(Exception):
    """A record is sound, but does not continue this history."""


_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(JournalRecord).decode


class Replica:
    def __init__(self, market: Market | None = None, index: int = 0, feed_sequence: int = 1):
        self.market = market or Market()
        self.schema = SchemaVersion(self.market.settings)
        self.index = index
        self.feed_sequence = feed_sequence
        # Applied, and not yet sealed into a record.
        self.commands: list[Command] = []
        self._requests = 0
        # Sees each replayed record's commands and output, with all of this release's fields.
        self.on_replay: Callable[[list[Command], list[SessionOutput]], None] | None = None

    def apply(self, command: Command) -> None:
        command = self.schema.admit(command)
        edition = self.schema
        if isinstance(command, Configure):
            edition = edition.upgrade(self.market, command.settings)
        machine.apply(self.market, command)
        self.schema = edition
        self.commands.append(command)
        if isinstance(command, SubmitRequests):
            self._requests += len(command.requests)

    def apply_requests(
        self, time: int, user: str, tickets: list[ParsedRequest], most_work: int
    ) -> int:
        """Returns how many of the requests were applied before they had cost `most_work`."""
        if self.schema.limits_requests:
            requests = [self.schema.admit_request(each.request()) for each in tickets]
            tickets = list(map(parse_request, requests))
            count = machine.apply_requests(self.market, time, user, tickets, most_work)
            self.commands.append(SubmitRequests(time, user, requests[:count]))
        else:
            count = machine.apply_requests(self.market, time, user, tickets, most_work)
            self.commands.append(packed(time, user, tickets[:count]))
        self._requests += count
        return count

    def seal(self) -> tuple[Batch, bytes]:
        """The output so far, and the record that must be durable before any of it leaves."""
        commands = self.commands
        batch, texts = self._batch(None)
        record = JournalRecord(batch.index, batch.digest(), commands, texts)
        return batch, _encode(self.schema.downgrade(record))

    def replay(self, data: bytes) -> Batch:
        try:
            record = _decode(data)
        except DECODE_ERRORS as error:
            raise ReplayError(f"this release cannot read the record: {error}") from None
        if record.index != self.index + 1:
            raise ReplayError(f"expected record {self.index + 1}, found record {record.index}")
        try:
            for command in record.commands:
                self.apply(command)
            batch, _ = self._batch(record.texts)
        except OperatorError as error:
            raise ReplayError(f"record {record.index} is refused on replay: {error}") from None
        except Exception as error:
            raise ReplayError(f"record {record.index} fails on replay: {error!r}") from None
        if batch.digest() != record.digest:
            raise ReplayError(
                f"record {record.index} replays to other reports or market data than were sent. "
                "Start the release that wrote it, stop that cleanly, and upgrade again"
            )
        return batch

    def _batch(self, recorded: list[str] | None) -> tuple[Batch, list[str]]:
        self.index += 1
        output = self.market.outbox.take()
        if self.on_replay is not None:
            self.on_replay(self.commands, output)
        texts = self.schema.downgrade_output(output, recorded)
        batch = Batch(self.index, output, self.feed_sequence)
        self.feed_sequence = batch.sessions[-1].next_feed_sequence
        batch.requests, self._requests = self._requests, 0
        self.commands = []
        return batch, texts
