"""Manages the directory in which a process keeps its copy of a replicated exchange.

`replica.json` records which log the directory is a copy of. A copy that is damaged or too far
behind is replaced in three steps, so that a crash at any point is safe: `stage` makes an empty
folder to fill, `mark_ready` declares it complete, and `install` moves it into place.
"""

import datetime as dt
import json
import logging
import shutil
from contextlib import closing
from pathlib import Path
from typing import Final

from bursa_server.errors import StorageError
from bursa_server.journal import framing, segments, settlement_history, snapshots, streams
from bursa_server.runtime import disk as files
from bursa_server.runtime.disk import LocalDisk
from bursa_server.server import REPLICA_FILE

_FOLDERS: Final = (segments.FOLDER, snapshots.FOLDER, streams.FOLDER)
_INCOMING: Final = "incoming"
_SUPERSEDED: Final = "superseded"
_READY: Final = "ready"

log = logging.getLogger("bursa.cluster")


def read_log_id(directory: Path) -> int | None:
    """Returns the id of the log that the directory copies, or None if it has never been a copy."""
    path = directory / REPLICA_FILE
    try:
        return int(json.loads(path.read_bytes())["history"], 16)
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError):
        raise StorageError(f"{path} is damaged: copy it from another of the processes") from None


def write_log_id(directory: Path, log_id: int) -> None:
    """Records that the directory is a copy of the log with this id."""
    if read_log_id(directory) != log_id:
        text = json.dumps({"history": f"{log_id:016x}"}) + "\n"
        files.replace(LocalDisk(directory), f"./{REPLICA_FILE}", text.encode())


def stage(directory: Path) -> LocalDisk:
    """Returns an empty folder in which to assemble a new copy."""
    incoming = directory / _INCOMING
    shutil.rmtree(incoming, ignore_errors=True)
    for folder in _FOLDERS:
        (incoming / folder).mkdir(parents=True)
    return LocalDisk(incoming)


def mark_ready(staged: LocalDisk, record: int) -> None:
    """Marks a staged copy, whose last record is `record`, as complete.

    From then on `install` will use it, even after a crash.
    """
    with closing(segments.LocalJournal(staged)) as journal:
        journal.roll(record + 1)
    name = f"{dt.datetime.now(dt.UTC):%Y%m%dT%H%M%S.%fZ}"
    files.replace(staged, f"./{_READY}", name.encode())
    LocalDisk(staged.root.parent).sync_folder(".")


def install(directory: Path) -> bool:
    """Moves a complete staged copy into place, and returns whether there was one.

    The files that it replaces are kept in `superseded/`. An incomplete staged copy is deleted.
    """
    incoming = directory / _INCOMING
    is_ready = (incoming / _READY).exists()
    if is_ready:
        aside = directory / _SUPERSEDED / (incoming / _READY).read_text()
        # An older release's checkpoint has no settlement history, and the local one then stays.
        for folder in (*_FOLDERS, settlement_history.FOLDER):
            if (incoming / folder).exists():
                _set_aside(directory / folder, aside)
                (incoming / folder).rename(directory / folder)
        LocalDisk(directory).sync_folder(".")
    shutil.rmtree(incoming, ignore_errors=True)
    return is_ready


def _set_aside(folder: Path, aside: Path) -> None:
    if not folder.exists():
        return
    if any(path.stat().st_size > framing.HEADER_BYTES for path in folder.iterdir()):
        aside.mkdir(parents=True, exist_ok=True)
        folder.rename(aside / folder.name)
        log.warning("moved old files aside", extra={"to": aside / folder.name})
    else:
        shutil.rmtree(folder)
