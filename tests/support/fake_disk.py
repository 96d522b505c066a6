"""An in-memory disk on which only what `sync` and `sync_folder` cover survives a power cut."""

import asyncio

from bursa_server.errors import StorageError
from bursa_server.journal.framing import FILLER

SECTOR_BYTES = 512


class Inode:
    def __init__(self, data=b""):
        # These are what a read returns, what the disk really holds, and the number of bytes that
        # the kernel believes are stored.
        self.cached = bytearray(data)
        self.stored = bytearray(data)
        self.clean = len(data)

    def sync(self):
        self.stored[self.clean :] = self.cached[self.clean :]
        self.clean = len(self.cached)

    def fail_sync(self):
        """Fails as Linux does: the pages stay readable, count as written, and are never retried."""
        self.stored += bytes(max(len(self.cached) - len(self.stored), 0))
        self.clean = len(self.cached)

    def lose_power(self, random):
        """Keeps or loses each unsynced sector at random, and picks any size that the file had."""
        size = len(self.cached)
        if self.clean < size or len(self.stored) != size:
            low, high = sorted((len(self.stored), size))
            size = random.choice((low, high, random.randint(low, high)))
            data = self.stored[:size].ljust(size, b"\0")
            written = random.choice((0.0, 0.5, 1.0))
            top = min(size, len(self.cached))
            for sector in range(self.clean - self.clean % SECTOR_BYTES, top, SECTOR_BYTES):
                if random.random() < written:
                    span = slice(max(sector, self.clean), min(sector + SECTOR_BYTES, top))
                    data[span] = self.cached[span]
            self.stored = data
        self.cached = bytearray(self.stored)
        self.clean = size


class Drive:
    """Holds the files, which outlive each server process."""

    def __init__(self, files=None):
        self.files = {name: Inode(data) for name, data in (files or {}).items()}
        self._stored = dict(self.files)
        self._unsynced = {}

    def relink(self, changes):
        """Points names at inodes, or at None, in one atomic step."""
        _apply(changes, self.files)
        self._unsynced.setdefault(next(iter(changes)).partition("/")[0], []).append(changes)

    def sync_folder(self, folder):
        for changes in self._unsynced.pop(folder, ()):
            _apply(changes, self._stored)

    def lose_power(self, random):
        for steps in self._unsynced.values():
            for changes in steps[: random.randint(0, len(steps))]:
                _apply(changes, self._stored)
        self._unsynced = {}
        self.files = dict(self._stored)
        for inode in self.files.values():
            inode.lose_power(random)

    def contents(self):
        return {name: bytes(inode.cached) for name, inode in sorted(self.files.items())}


def _apply(changes, files):
    for name, inode in changes.items():
        if inode is None:
            files.pop(name, None)
        else:
            files[name] = inode


class FakeDisk:
    """One process's view of a drive.

    `step` is called before each change, and may raise. Its arguments are the kind of change, the
    name, and a function that carries out only a fraction of the change, if that is possible.
    """

    def __init__(self, drive, step=lambda *_: None, delay_s=lambda: 0, kills_job=lambda: False):
        self.drive = drive
        self.step = step
        self._delay_s = delay_s
        self._kills_job = kills_job

    def names(self, folder):
        return sorted(name for name in self.drive.files if name.startswith(f"{folder}/"))

    def open(self, name, write=False):
        if name not in self.drive.files:
            if not write:
                raise StorageError(f"{name}: cannot open: No such file or directory")
            self.step("create", name, None)
            self.drive.relink({name: Inode()})
        return FakeFile(name, self.drive.files[name], self.step)

    def rename(self, old, new):
        self.step("rename", new, None)
        self.drive.relink({old: None, new: self.drive.files[old]})

    def remove(self, name):
        self.step("remove", name, None)
        self.drive.relink({name: None})

    def sync_folder(self, folder):
        self.step("sync_folder", folder, None)
        self.drive.sync_folder(folder)

    def run_in_background(self, job):
        async def finish(error):
            await asyncio.sleep(self._delay_s())
            if error is not None:
                raise error

        if self._kills_job():
            return asyncio.ensure_future(finish(StorageError("the snapshot process was killed")))
        try:
            job()
        except StorageError as error:
            return asyncio.ensure_future(finish(error))
        return asyncio.ensure_future(finish(None))


class FakeFile:
    def __init__(self, name, inode, step):
        self.name = name
        self._inode = inode
        self._step = step

    def size(self):
        return len(self._inode.cached)

    def read(self, offset, size):
        return bytes(self._inode.cached[offset : offset + size])

    def append(self, data):
        cached = self._inode.cached
        self._step(
            "append", self.name, lambda fraction: cached.extend(data[: int(len(data) * fraction)])
        )
        cached.extend(data)

    def write_at(self, offset, data):
        inode = self._inode
        assert offset <= len(inode.cached)

        def write(size):
            inode.cached[offset : offset + size] = data[:size]
            inode.clean = min(inode.clean, offset)

        def write_part(fraction):
            # When it overwrites existing data, the kernel stops only at a page boundary.
            stop = offset + int(len(data) * fraction)
            if stop < len(inode.cached):
                stop -= stop % SECTOR_BYTES
            write(max(stop - offset, 0))

        self._step("append", self.name, write_part)
        write(len(data))

    def rewrite(self, offset):
        self._step("rewrite", self.name, None)
        self._inode.clean = min(self._inode.clean, offset)

    def truncate(self, size):
        inode = self._inode
        tail = inode.cached[size:]
        is_filler = tail and tail == FILLER * len(tail)
        self._step("trim" if is_filler else "truncate", self.name, None)
        inode.cached[:] = inode.cached[:size].ljust(size, b"\0")
        inode.clean = min(inode.clean, size)
        # Truncated data never reappears inside data that is appended later.
        del inode.stored[size:]

    def sync(self):
        self._step("sync", self.name, lambda fraction: self._inode.fail_sync())
        self._inode.sync()

    def close(self):
        pass
