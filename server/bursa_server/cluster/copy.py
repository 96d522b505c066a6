"""The directory of a replicated exchange: whose copy it is, and replacing it with a fresh one."""

import datetime as dt
import json
import logging
import shutil
from contextlib import closing
from pathlib import Path
from typing import Final

from bursa_server.errors import StorageError
from bursa_server.journal import framing, segments, snapshots, streams
from bursa_server.runtime import disk as files
from bursa_server.runtime.disk import LocalDisk
from bursa_server.server import REPLICA_FILE

_FOLDERS: Final = (segments.FOLDER, snapshots.FOLDER, streams.FOLDER)
_INCOMING: Final = "incoming"
_SUPERSEDED: Final = "superseded"
_READY: Final = "ready"

log = logging.getLogger("bursa.cluster")


def history_of(directory: Path) -> int | None:
    """The log that the directory is a copy of; None if it has never been one."""
    path = directory / REPLICA_FILE
    try:
        return int(json.loads(path.read_bytes())["history"], 16)
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError):
        raise StorageError(f"{path} is damaged: copy it from another of the processes") from None


def mark(directory: Path, history: int) -> None:
    if history_of(directory) != history:
        text = json.dumps({"history": f"{history:016x}"}) + "\n"
        files.replace(LocalDisk(directory), f"./{REPLICA_FILE}", text.encode())


def stage(directory: Path) -> LocalDisk:
    """An empty place in which to put the fresh copy together."""
    incoming = directory / _INCOMING
    shutil.rmtree(incoming, ignore_errors=True)
    for folder in _FOLDERS:
        (incoming / folder).mkdir(parents=True)
    return LocalDisk(incoming)


def approve(staged: LocalDisk, record: int) -> None:
    """From here on, `install` will put it in place, even after a crash."""
    with closing(segments.Segments(staged)) as journal:
        journal.roll(record + 1)
    name = f"{dt.datetime.now(dt.UTC):%Y%m%dT%H%M%S.%fZ}"
    files.replace(staged, f"./{_READY}", name.encode())
    LocalDisk(staged.root.parent).sync_folder(".")


def install(directory: Path) -> bool:
    """Puts an approved copy in place; False if there is none. Old records are kept aside."""
    incoming = directory / _INCOMING
    approved = (incoming / _READY).exists()
    if approved:
        aside = directory / _SUPERSEDED / (incoming / _READY).read_text()
        for folder in _FOLDERS:
            if (incoming / folder).exists():
                _set_aside(directory / folder, aside)
                (incoming / folder).rename(directory / folder)
        LocalDisk(directory).sync_folder(".")
    shutil.rmtree(incoming, ignore_errors=True)
    return approved


def _set_aside(folder: Path, aside: Path) -> None:
    if not folder.exists():
        return
    if any(path.stat().st_size > framing.HEADER_BYTES for path in folder.iterdir()):
        aside.mkdir(parents=True, exist_ok=True)
        folder.rename(aside / folder.name)
        log.warning("moved old files aside", extra={"to": aside / folder.name})
    else:
        shutil.rmtree(folder)
