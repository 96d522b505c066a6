"""Moves old files out of a data directory. This is safe while the server is running."""

import filecmp
import shutil
from contextlib import closing
from pathlib import Path

from bursa_server.errors import StorageError
from bursa_server.journal import segments, snapshots, streams
from bursa_server.runtime.disk import LocalDisk, install


def archive(directory: Path, destination: Path) -> list[str]:
    """Moves the segments and streams that no restart can need, and returns their names.

    Every file is copied and synced before any is removed. Raises StorageError if a copy fails, or
    if `destination` already has a different file of the same name.
    """
    disk = LocalDisk(directory)
    kept = snapshots.indexes(disk)
    # If the only snapshot were damaged, recovery would need the whole journal.
    if len(kept) < 2:
        return []
    oldest = snapshots.read(disk, kept[0])
    names = [
        segments.name_of(first) for first in segments.first_indexes(disk) if first <= oldest.index
    ]
    needed = streams.name_of(min(oldest.sessions))
    names += [name for name in disk.names(streams.FOLDER) if name < needed]
    for name in names:
        _copy(directory / name, destination, name)
    # The oldest files are removed first, so that an interruption leaves no gap.
    for name in names:
        disk.remove(name)
    return names


def _copy(source: Path, destination: Path, name: str) -> None:
    target = destination / name
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and (
            target.samefile(source) or not filecmp.cmp(source, target, shallow=False)
        ):
            raise StorageError(f"{target} exists already: archive each exchange to its own folder")
        shutil.copy2(source, f"{target}.tmp")
    except OSError as error:
        raise StorageError(f"{target}: cannot write: {error.strerror}") from None
    archive_disk = LocalDisk(destination)
    with closing(archive_disk.open(f"{name}.tmp", write=True)) as file:
        file.sync()
    install(archive_disk, f"{name}.tmp", name)
    archive_disk.sync_folder(".")
