"""Keeps connections from using up the file descriptors that the journal needs.

Each kind of connection may use only a fraction of the process's limit. A burst of connections can
still take every descriptor before any of them is dropped. The process therefore holds a few
descriptors in reserve, and closes one when it needs to open a file.
"""

import errno
import os
import resource
from collections.abc import Callable
from contextlib import suppress
from typing import Final, TypeVar

_T = TypeVar("_T")
_WANTED_LIMIT: Final = 10_240
_RESERVE_SIZE: Final = 6
_reserve: list[int] = []


def prepare() -> None:
    """Raises the soft limit on open files, which is often only 256, and fills the reserve."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED_LIMIT if hard == resource.RLIM_INFINITY else min(hard, _WANTED_LIMIT)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    if not _reserve:
        _reserve.append(os.open(os.devnull, os.O_RDONLY))
    refill_reserve()


def limit() -> int:
    """Returns the number of files that the process may have open."""
    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return 1 << 30 if soft == resource.RLIM_INFINITY else soft


def gateway_limit(wanted: int) -> int:
    """Returns how many connections the gateway may have, up to `wanted`."""
    return min(wanted, limit() * 11 // 16)


def listener_limit(wanted: int) -> int:
    """Returns how many connections each of the four other listeners may have, up to `wanted`."""
    return max(min(wanted, limit() // 16), 1)


def open_using_reserve(open_file: Callable[[], _T]) -> _T:
    """Calls `open_file`, and if no descriptor is free, releases one from the reserve and retries.

    One reserved descriptor is always kept, because `refill_reserve` duplicates it to make the
    others.
    """
    while True:
        try:
            return open_file()
        except OSError as error:
            if error.errno != errno.EMFILE or len(_reserve) < 2:
                raise
            os.close(_reserve.pop())


def close(descriptor: int) -> None:
    """Closes a descriptor and refills the reserve."""
    os.close(descriptor)
    refill_reserve()


def refill_reserve() -> None:
    """Refills the reserve. Call it right after closing a file, before a socket takes its place."""
    with suppress(OSError):
        while 0 < len(_reserve) < _RESERVE_SIZE:
            _reserve.append(os.dup(_reserve[0]))
