"""Tries an import on a copy of the market, made from the journal so that matching never waits."""

from pathlib import Path

from msgspec import msgpack

from bursa_server.admin.views import attention
from bursa_server.engine.record import JournalRecord
from bursa_server.errors import BursaError, InputError, StorageError
from bursa_server.export.history import CurrentMarket
from bursa_server.imports.effects import effects
from bursa_server.market.inputs.commands import Operate
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.state import Market
from bursa_server.reading import lines


class Rehearsal:
    """It can answer one question."""

    def __init__(self, directory: Path, line: str) -> None:
        self._action = lines.to_action(lines.parse_line(line))
        self._present: CurrentMarket | BursaError
        try:
            self._present = CurrentMarket(directory)
        except BursaError as error:
            self._present = error

    def tell(self, time: int | None) -> list[str]:
        """What it would do at `time`, or else what it did. An import needs only the server, so
        a journal that cannot be read does not stop one."""
        try:
            if isinstance(self._present, BursaError):
                raise self._present
            if time is None:
                return self._recount(self._present)
            return effects(self._present.replica, Operate(time, self._action), _matters)
        except BursaError as error:
            return [f"What it does to the series is not known: {error}"]
        except OperatorError as error:
            raise InputError(f"the market would refuse it: {error}") from None

    def _recount(self, present: CurrentMarket) -> list[str]:
        """From the journal, since other commands may have come first."""
        copy = present.replica
        for entry in present.news():
            for command in msgpack.decode(entry.record, type=JournalRecord).commands:
                if isinstance(command, Operate) and command.action == self._action:
                    return effects(copy, command, _matters)
                copy.apply(command)
            copy.market.outbox.take()
        raise StorageError("it is not in this directory's journal")


def _matters(market: Market) -> list[str]:
    return [f"{each.subject} {each.text}." for each in attention(market, [])]
