"""The market together with its place in the journal and on the feed."""

from typing import Final

import msgspec

from bursa_protocol.codec import DECODE_ERRORS
from bursa_server.engine.batch import Batch
from bursa_server.market import machine
from bursa_server.market.commands import Command, Requests
from bursa_server.market.market import Market
from bursa_server.market.values import OperatorError


class Record(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    """One group commit, as the journal holds it. Indexes count from 1, without gaps."""

    index: int
    digest: int
    commands: list[Command]


class ReplayError(Exception):
    """A record is sound, but does not continue this history."""


_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(Record).decode


class Replica:
    def __init__(self, market: Market | None = None, index: int = 0, feed_sequence: int = 1):
        self.market = market or Market()
        self.index = index
        self.feed_sequence = feed_sequence
        # Applied, and not yet sealed into a record.
        self.commands: list[Command] = []

    def apply(self, command: Command) -> None:
        machine.apply(self.market, command)
        self.commands.append(command)

    def seal(self) -> tuple[Batch, bytes]:
        """The output so far, and the record that must be durable before any of it leaves."""
        commands = self.commands
        batch = self._batch()
        return batch, _encode(Record(batch.index, batch.digest(), commands))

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
            batch = self._batch()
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

    def _batch(self) -> Batch:
        self.index += 1
        batch = Batch(self.index, self.market.take_output(), self.feed_sequence)
        self.feed_sequence = batch.pages[-1].next_feed_sequence
        for command in self.commands:
            if type(command) is Requests:
                batch.requests += len(command.requests)
        self.commands = []
        return batch
