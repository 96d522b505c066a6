"""What stopped earlier runs, so that one fault cannot stop every run: guarantees.md#getting-out.

A command that fails is never journaled, so a restart recovers. But then it comes again: a client
sends its request once more, and a scheduled step is still due. This file is how the next run knows.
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
    # The user, symbol and id of each request that the market failed on.
    requests: list[tuple[str, str, int]] = msgspec.field(default_factory=list)
    # The instant of a scheduled step, and how many starts found it due and did not get through.
    step: int = 0
    attempts: int = 0

    def add_request(self, user: str, symbol: str, id: int) -> None:
        self.requests = [*self.requests, (user, symbol, id)][-_KEPT_REQUESTS:]

    def attempts_at(self, step: int) -> int:
        return self.attempts if step == self.step else 0


def read(disk: Disk) -> CrashHistory:
    try:
        return msgspec.json.decode(files.read_whole(disk, NAME), type=CrashHistory)
    except (StorageError, ValueError, msgspec.DecodeError):
        return CrashHistory()


def write(disk: Disk, failures: CrashHistory) -> None:
    """It is only a precaution, so it is never what stops the server."""
    with suppress(StorageError):
        if failures.requests or failures.attempts:
            files.replace(disk, NAME, msgspec.json.encode(failures) + b"\n")
        else:
            disk.remove(NAME)
