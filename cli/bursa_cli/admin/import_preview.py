"""Works out what an import does to the series, by applying it to a copy of the market.

The copy is rebuilt from the journal in this process, so matching in the server never waits for it.
"""

from pathlib import Path

from msgspec import msgpack

from bursa_server.admin.views import status
from bursa_server.engine.record import JournalRecord
from bursa_server.errors import BursaError, InputError, StorageError
from bursa_server.export.history import CurrentMarket
from bursa_server.imports.summary import describe_effects
from bursa_server.market.inputs.commands import Operate
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.state import Market
from bursa_server.reading import lines


class ImportPreview:
    """A copy of the market from before an import.

    Create it before the import is sent. `describe` changes the copy, so call that only once.
    """

    def __init__(self, directory: Path, line: str) -> None:
        self._action = lines.to_action(lines.parse_line(line))
        self._current: CurrentMarket | BursaError
        try:
            self._current = CurrentMarket(directory)
        except BursaError as error:
            self._current = error

    def describe(self, time: int | None) -> list[str]:
        """Describes what the import would do at `time`, or what it did if `time` is None.

        An import needs only the server, so an unreadable journal gives a line of explanation and
        not an error. Raises InputError if the market would refuse the import.
        """
        try:
            if isinstance(self._current, BursaError):
                raise self._current
            if time is None:
                return self._describe_applied(self._current)
            return describe_effects(self._current.replica, Operate(time, self._action), _problems)
        except BursaError as error:
            return [f"The effect on the series is not known: {error}"]
        except OperatorError as error:
            raise InputError(f"the market would refuse this import: {error}") from None

    def _describe_applied(self, current: CurrentMarket) -> list[str]:
        """Replays the journal up to the import, because other commands may have come before it."""
        replica = current.replica
        for entry in current.unread_records():
            for command in msgpack.decode(entry.record, type=JournalRecord).commands:
                if isinstance(command, Operate) and command.action == self._action:
                    return describe_effects(replica, command, _problems)
                replica.apply(command)
            replica.market.outbox.take()
        raise StorageError("the import is not in this directory's journal")


def _problems(market: Market) -> list[str]:
    return [f"{item.subject} {item.text}." for item in status(market, market.now, []).attention]
