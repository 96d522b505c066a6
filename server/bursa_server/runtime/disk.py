"""The few file operations that the server needs, as interfaces that a simulation can replace.

`File` and `Disk` are the interfaces, and `LocalFile` and `LocalDisk` implement them with real
files.
"""

import asyncio

# The event loop would import this on first use, when there may be no free file descriptor.
import concurrent.futures.thread  # noqa: F401
import fcntl
import gc
import mmap
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Final, NoReturn, Protocol

from bursa_server.errors import BursaError, StorageError, SyncError
from bursa_server.runtime import descriptors

_WRITE_BEHIND_BYTES: Final = 128 << 10
# The exit status with which a child process reports a SyncError.
_SYNC_FAILED: Final = 2


class File(Protocol):
    """An open file. Its methods raise StorageError when they fail."""

    name: str

    def size(self) -> int: ...
    def read(self, offset: int, size: int) -> bytes: ...
    def append(self, data: bytes) -> None: ...
    def write_at(self, offset: int, data: bytes) -> None: ...
    def truncate(self, size: int) -> None: ...
    def sync(self) -> None: ...
    def close(self) -> None: ...

    def rewrite(self, offset: int) -> None:
        """Writes the bytes from `offset` to the end again, so that the next `sync` stores them.

        After a failed sync, the kernel treats those bytes as stored although they may not be.
        """


class Disk(Protocol):
    """A data directory, in which files have names of the form `folder/file`.

    Creating, renaming or removing a file is durable only after `sync_folder`.
    """

    def names(self, folder: str) -> list[str]: ...
    def open(self, name: str, write: bool = False) -> File: ...
    def rename(self, old: str, new: str) -> None: ...
    def remove(self, name: str) -> None: ...
    def sync_folder(self, folder: str) -> None: ...

    def run_in_background(self, job: Callable[[], None]) -> "asyncio.Future[None]":
        """Runs `job` in the background on a copy of memory as it is now, and returns its future."""


def write_synced(disk: Disk, name: str, *parts: bytes) -> None:
    """Replaces a file's contents with `parts`, and syncs the file but not its folder."""
    file = disk.open(name, write=True)
    try:
        file.truncate(0)
        for part in parts:
            file.append(part)
        file.sync()
    finally:
        file.close()


def install(disk: Disk, temporary: str, name: str) -> None:
    """Renames a finished temporary file, and makes the new name durable."""
    disk.rename(temporary, name)
    disk.sync_folder(name.partition("/")[0])


def replace(disk: Disk, name: str, data: bytes) -> None:
    """Writes a file atomically, so that a crash leaves either the old contents or the new."""
    write_synced(disk, f"{name}.tmp", data)
    install(disk, f"{name}.tmp", name)


def numbered(disk: Disk, folder: str, suffix: str) -> list[int]:
    """Returns the numbers of the files that are named with 20 digits and `suffix`, in order."""
    pattern = re.compile(rf"{folder}/(\d{{20}}){re.escape(suffix)}")
    return [int(match[1]) for match in map(pattern.fullmatch, disk.names(folder)) if match]


def read_whole(disk: Disk, name: str) -> bytes:
    with closing(disk.open(name)) as file:
        return file.read(0, file.size())


def _storage_error(path: object, verb: str, error: OSError) -> StorageError:
    return StorageError(f"{path}: cannot {verb}: {error.strerror}")


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    else:
        os.fdatasync(descriptor)


class LocalFile:
    """A `File` in the local file system."""

    def __init__(self, path: Path, write: bool) -> None:
        self.name = str(path)
        self._unsynced_bytes = 0
        flags = os.O_RDWR | os.O_CREAT if write else os.O_RDONLY
        try:
            self._descriptor = descriptors.open_using_reserve(lambda: os.open(path, flags, 0o600))
        except OSError as error:
            raise _storage_error(path, "open", error) from None

    def size(self) -> int:
        return os.lseek(self._descriptor, 0, os.SEEK_END)

    def read(self, offset: int, size: int) -> bytes:
        try:
            return os.pread(self._descriptor, size, offset)
        except OSError as error:
            raise _storage_error(self.name, f"read at offset {offset}", error) from None

    def append(self, data: bytes) -> None:
        self.write_at(self.size(), data)
        self._unsynced_bytes += len(data)
        if self._unsynced_bytes >= _WRITE_BEHIND_BYTES:
            with suppress(OSError):
                self._write_behind()

    def write_at(self, offset: int, data: bytes) -> None:
        try:
            written = os.pwrite(self._descriptor, data, offset)
            while written < len(data):
                rest = memoryview(data)[written:]
                written += os.pwrite(self._descriptor, rest, offset + written)
        except OSError as error:
            raise _storage_error(self.name, "write", error) from None

    def _write_behind(self) -> None:
        """Asks the kernel to start writing the appended data to the disk, without waiting for it.

        Otherwise the data would pile up for one large sync, which would delay every commit behind
        it.
        """
        if sys.platform == "linux":
            size = self.size()
            start = max(size - self._unsynced_bytes - mmap.PAGESIZE, 0)
            # The last page is excluded, because the next write goes there.
            length = size - size % mmap.PAGESIZE - start
            os.posix_fadvise(self._descriptor, start, max(length, 1), os.POSIX_FADV_DONTNEED)
        self._unsynced_bytes = 0

    def rewrite(self, offset: int) -> None:
        try:
            with open(self.name, "r+b") as file:
                file.seek(offset)
                data = file.read()
                file.seek(offset)
                file.write(data)
        except OSError as error:
            raise _storage_error(self.name, "write", error) from None

    def truncate(self, size: int) -> None:
        try:
            os.ftruncate(self._descriptor, size)
        except OSError as error:
            raise _storage_error(self.name, "truncate", error) from None

    def sync(self) -> None:
        self._unsynced_bytes = 0
        try:
            _sync(self._descriptor)
        except OSError as error:
            raise _storage_error(self.name, "sync", error) from None

    def close(self) -> None:
        descriptors.close(self._descriptor)


class LocalDisk:
    """A `Disk` that is a directory in the local file system."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def names(self, folder: str) -> list[str]:
        try:
            found = descriptors.open_using_reserve(lambda: os.listdir(self.root / folder))
        except FileNotFoundError:
            found = []
        except OSError as error:
            raise _storage_error(self.root / folder, "list", error) from None
        descriptors.refill_reserve()
        return sorted(f"{folder}/{name}" for name in found)

    def open(self, name: str, write: bool = False) -> File:
        path = self.root / name
        if write and not path.parent.is_dir():
            try:
                path.parent.mkdir(exist_ok=True)
            except OSError as error:
                raise _storage_error(path.parent, "create", error) from None
            self.sync_folder(".")
        return LocalFile(path, write)

    def rename(self, old: str, new: str) -> None:
        try:
            os.replace(self.root / old, self.root / new)
        except OSError as error:
            raise _storage_error(self.root / old, "rename", error) from None

    def remove(self, name: str) -> None:
        try:
            (self.root / name).unlink(missing_ok=True)
        except OSError as error:
            raise _storage_error(self.root / name, "remove", error) from None

    def sync_folder(self, folder: str) -> None:
        try:
            descriptor = descriptors.open_using_reserve(
                lambda: os.open(self.root / folder, os.O_RDONLY)
            )
            try:
                os.fsync(descriptor)
            finally:
                descriptors.close(descriptor)
        except OSError as error:
            raise _storage_error(self.root / folder, "sync", error) from None

    def run_in_background(self, job: Callable[[], None]) -> "asyncio.Future[None]":
        """Runs `job` in a forked process, which gets a copy-on-write view of memory.

        The fork costs only a copy of the page tables. The future raises StorageError if the job
        fails.
        """
        try:
            reader, writer = descriptors.open_using_reserve(os.pipe)
        except OSError as error:
            raise _storage_error(self.root, "start a snapshot process", error) from None
        with warnings.catch_warnings():
            # The other threads only hash passwords, and hold no lock that the child takes.
            warnings.simplefilter("ignore", DeprecationWarning)
            try:
                child = os.fork()
            except OSError as error:
                os.close(reader)
                os.close(writer)
                raise _storage_error(self.root, "start a snapshot process", error) from None
        if not child:
            _run_child(job, writer)
        descriptors.close(writer)
        return asyncio.get_running_loop().run_in_executor(None, _await_child, child, reader)

    def lock(self) -> int:
        """Locks the directory, and returns the descriptor that holds the lock until it is closed.

        Raises BursaError if another process has the lock.
        """
        try:
            descriptor = os.open(self.root / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise _storage_error(self.root / "lock", "open", error) from None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            owner = os.read(descriptor, 20).decode(errors="replace").strip()
            os.close(descriptor)
            raise BursaError(f"{self.root} is in use by another server, process {owner}") from None
        # The process id is only for the message above, so a full disk is not an error here.
        with suppress(OSError):
            os.ftruncate(descriptor, 0)
            os.write(descriptor, b"%d\n" % os.getpid())
        return descriptor


def _run_child(job: Callable[[], None], error_pipe: int) -> NoReturn:
    status = 1
    try:
        # The child closes everything but its pipe. Otherwise it would keep the server's sockets and
        # lock open after the server was killed.
        os.dup2(error_pipe, 0)
        os.closerange(1, min(os.sysconf("SC_OPEN_MAX"), 1 << 20))
        signal.set_wakeup_fd(-1)
        os.nice(10)
        # The process is about to end, so collecting its garbage would only waste processor time.
        gc.disable()
        job()
        status = 0
    except BaseException as error:
        status = _SYNC_FAILED if isinstance(error, SyncError) else 1
        os.write(0, str(error).encode()[:1000])
    finally:
        os._exit(status)


def _await_child(child: int, error_pipe: int) -> None:
    with open(error_pipe, "rb") as pipe:
        problem = pipe.read().decode(errors="replace")
    descriptors.refill_reserve()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status < 0:
        raise StorageError(f"the snapshot process was killed by signal {-status}")
    if status:
        kind = SyncError if status == _SYNC_FAILED else StorageError
        raise kind(problem or f"the snapshot process ended with status {status}")
