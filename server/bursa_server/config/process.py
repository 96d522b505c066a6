"""Reports edits to the tables that set up the process: gateway, feed, admin and journal.

The journal does not hold these tables, so `last-start.json` keeps their values from the last start.
"""

import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final

import msgspec

from bursa_server.config.changes import SettingChange, log_change, to_json
from bursa_server.config.directory import write_private
from bursa_server.config.tables import Config
from bursa_server.errors import InputError

_LAST_START_FILE: Final = "last-start.json"
_MAX_BYTES: Final = 1 << 20

log = logging.getLogger("bursa.server")


def changes_since_last_start(directory: Path, config: Config) -> list[SettingChange]:
    """Returns the changes since the last start, or [] if that start left no readable record."""
    try:
        with (directory / _LAST_START_FILE).open("rb") as file:
            old = msgspec.json.decode(file.read(_MAX_BYTES), type=dict[str, dict[str, Any]])
    except (OSError, ValueError, RecursionError, msgspec.DecodeError):
        return []
    return list(_differences((), old, _process_tables(config)))


def record_start(directory: Path, config: Config) -> None:
    """Logs the changes since the last start, and saves the current values for the next one."""
    for change in changes_since_last_start(directory, config):
        log_change(change)
    try:
        write_private(
            directory / _LAST_START_FILE, json.dumps(_process_tables(config), indent=2) + "\n"
        )
    except InputError as error:
        log.warning(
            "cannot save the settings, so the next start will log their changes again",
            extra={"error": error},
        )


def _process_tables(config: Config) -> dict[str, Any]:
    names = ("gateway", "feed", "admin", "journal")
    return {name: msgspec.to_builtins(getattr(config, name)) for name in names}


def _differences(key: tuple[str, ...], old: object, new: object) -> Iterator[SettingChange]:
    if isinstance(old, dict) and isinstance(new, dict):
        # A key that exists in only one of two releases is not an edit.
        for name in filter(old.__contains__, new):
            yield from _differences((*key, name), old[name], new[name])
    elif to_json(old) != to_json(new):
        yield SettingChange(key, to_json(old), to_json(new))
