"""The market together with its position in the journal and on the feed."""

from collections.abc import Callable
from typing import Final

import msgspec
from librt.strings import BytesWriter, write_u32_be
from msgspec import Raw

from bursa_protocol.codec import DECODE_ERRORS
from bursa_server.engine.batch import Batch
from bursa_server.engine.record import JournalRecord
from bursa_server.engine.schema_version import SchemaVersion
from bursa_server.market import machine
from bursa_server.market.inputs.commands import Command, Configure, SubmitRequests, TakeSlice
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.risk.work_limits import UNLIMITED
from bursa_server.market.schedule.scheduler import take_slice
from bursa_server.market.state import Market


class ReplayError(Exception):
    """A record is stored intact, but it cannot be replayed on this replica."""


_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(JournalRecord).decode
# The MessagePack marker of an array whose length follows in four bytes.
_ARRAY_32: Final = 0xDD
# This alias hides the types of the fields, which compiled code would otherwise enforce.
_untyped_submit: Final[Callable[..., SubmitRequests]] = SubmitRequests


class Replica:
    """One copy of the market, with the conversion between its commands and journal records.

    Every process that runs the market has one. A live server calls `apply` and `apply_requests`,
    and then `build_record`. Recovery, a standby and `bursa verify` call `replay` with each record,
    and arrive at the same state.
    """

    def __init__(self, market: Market | None = None, index: int = 0, feed_sequence: int = 1):
        self.market = market or Market()
        self.schema = SchemaVersion(self.market.settings)
        # The index of the last record, and the sequence number of the next update on the feed.
        self.index = index
        self.feed_sequence = feed_sequence
        # The commands that have been applied but are not in a record yet.
        self.commands: list[Command] = []
        self._request_count = 0
        # This is called with each record's commands and output, before the output is downgraded to
        # the record's layout. Exports use it to observe a replay.
        self.on_replay: Callable[[list[Command], list[SessionOutput]], None] | None = None

    def apply(self, command: Command) -> None:
        """Applies a command and keeps it for the next record.

        Raises OperatorError if the market refuses the command, which is then not kept.
        """
        command = self.schema.restrict(command)
        schema = self.schema
        if isinstance(command, Configure):
            schema = schema.upgrade(self.market, command.settings)
        machine.apply(self.market, command)
        self.schema = schema
        self.commands.append(command)
        if isinstance(command, SubmitRequests):
            self._request_count += len(command.requests)

    def apply_requests(
        self, time: int, user: str, requests: list[ParsedRequest], max_work: int
    ) -> int:
        """Applies requests in order until they have cost `max_work`, and returns their number.

        Only those requests go into the next record.
        """
        if self.schema.lacks_request_fields:
            decoded = [self.schema.restrict_request(request.request()) for request in requests]
            requests = list(map(parse_request, decoded))
            count = machine.apply_requests(self.market, time, user, requests, max_work)
            command = SubmitRequests(time, user, decoded[:count])
        else:
            count = machine.apply_requests(self.market, time, user, requests, max_work)
            command = pack_requests(time, user, requests[:count])
        if count:
            self.commands.append(command)
        self._request_count += count
        return count

    def can_slice(self) -> bool:
        """Returns whether steps may be sliced. An older release could not replay that."""
        return self.schema.has_slices and self.market.revision.separates_series_steps

    def take_slice(self, at_once: int, max_work: int) -> None:
        """Takes a slice of the next scheduled step, until that has cost `max_work`."""
        time = self.market.next_step
        units = take_slice(self.market, time, at_once, UNLIMITED, max_work)
        self.commands.append(TakeSlice(time, at_once, units))

    def build_record(self) -> tuple[Batch, bytes]:
        """Ends the current record, and returns its output and its encoded bytes.

        The record must be durable before any of the output is sent.
        """
        commands = self.commands
        batch, texts = self._take_batch(None)
        record = JournalRecord(batch.index, batch.digest(), commands, texts)
        return batch, _encode(self.schema.downgrade(record))

    def replay(self, data: bytes) -> Batch:
        """Applies the next encoded record, and returns the output that it originally produced.

        Raises ReplayError if the record cannot be decoded or applied, is out of sequence, or
        produces different output.
        """
        try:
            record = _decode(data)
        except DECODE_ERRORS as error:
            raise ReplayError(f"this release cannot read the record: {error}") from None
        if record.index != self.index + 1:
            raise ReplayError(f"expected record {self.index + 1}, found record {record.index}")
        try:
            for command in record.commands:
                self.apply(command)
            batch, _ = self._take_batch(record.texts)
        except OperatorError as error:
            raise ReplayError(f"record {record.index} was refused on replay: {error}") from None
        except Exception as error:
            raise ReplayError(f"record {record.index} failed on replay: {error!r}") from None
        if batch.digest() != record.digest:
            raise ReplayError(
                f"replaying record {record.index} gives different reports or market data from "
                "those that were sent. Start the release that wrote the record, stop it cleanly, "
                "and upgrade again"
            )
        return batch

    def _take_batch(self, recorded_texts: list[str] | None) -> tuple[Batch, list[str]]:
        """Takes the market's output as the next batch, and returns it with its rejection texts."""
        self.index += 1
        output = self.market.outbox.take()
        if self.on_replay is not None:
            self.on_replay(self.commands, output)
        texts = self.schema.downgrade_output(output, recorded_texts)
        batch = Batch(self.index, output, self.feed_sequence)
        self.feed_sequence = batch.sessions[-1].next_feed_sequence
        batch.requests, self._request_count = self._request_count, 0
        self.commands = []
        return batch, texts


def pack_requests(time: int, user: str, requests: list[ParsedRequest]) -> SubmitRequests:
    """Returns a command that holds the requests as the bytes in which they arrived.

    This saves encoding them again. The command can only be encoded, and not applied, but its
    encoding decodes to an ordinary `SubmitRequests`.
    """
    array = BytesWriter()
    array.append(_ARRAY_32)
    write_u32_be(array, len(requests))
    for request in requests:
        array.write(request.encoded())
    return _untyped_submit(time, user, Raw(array.getvalue()))
