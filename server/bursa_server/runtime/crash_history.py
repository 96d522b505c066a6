"""A record of what crashed earlier runs, so that one bug cannot crash every restart.

A command that fails is never journaled, so a restart recovers. But the same command then arrives
again, because the client resends its request or the scheduled step is still due. The next run reads
failures.json to recognise it. See guarantees.md#crash-loops.
"""

from contextlib import suppress
from typing import Final

import msgspec

from bursa_protocol.names import stable_name
from bursa_server.errors import StorageError
from bursa_server.runtime import disk as files
from bursa_server.runtime.disk import Disk

NAME: Final = "./failures.json"
MAX_ATTEMPTS: Final = 2
_KEPT_REQUESTS: Final = 100


@stable_name("Failures")
class CrashHistory(msgspec.Struct):
    """The contents of failures.json."""

    # The user, symbol and id of each request that made the market raise an error.
    requests: list[tuple[str, str, int]] = msgspec.field(default_factory=list)
    # The time of a scheduled step, and the number of starts that failed to get past that step.
    step: int = 0
    attempts: int = 0

    def add_request(self, user: str, symbol: str, id: int) -> None:
        self.requests = [*self.requests, (user, symbol, id)][-_KEPT_REQUESTS:]

    def attempts_at(self, step: int) -> int:
        """Returns how many starts have failed to get past the step that is due at `step`."""
        return self.attempts if step == self.step else 0


def read(disk: Disk) -> CrashHistory:
    """Returns the stored history, or an empty one if the file is missing or unreadable."""
    try:
        return msgspec.json.decode(files.read_whole(disk, NAME), type=CrashHistory)
    except (StorageError, ValueError, msgspec.DecodeError):
        return CrashHistory()


def write(disk: Disk, history: CrashHistory) -> None:
    """Stores the history, or removes the file if the history is empty.

    Storage errors are ignored, because the file is only a precaution and must not stop the server.
    """
    with suppress(StorageError):
        if history.requests or history.attempts:
            files.replace(disk, NAME, msgspec.json.encode(history) + b"\n")
        else:
            disk.remove(NAME)
