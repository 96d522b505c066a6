"""Reads the API keys of `bursa rest`. See rest.md#keys."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Final

import msgspec

from bursa_cli.shared.credentials import MAX_BYTES, read_credentials
from bursa_rest.account import ApiKey
from bursa_server.config.directory import CREDENTIALS_FILE, is_sandbox
from bursa_server.errors import InputError
from bursa_server.reading import textfile

# Only their length keeps a key and a secret from being guessed.
_MIN_LENGTH: Final = 20
_Random = Annotated[str, msgspec.Meta(min_length=_MIN_LENGTH)]
_Keys = dict[str, ApiKey]

log = logging.getLogger("bursa.rest")


class _Entry(msgspec.Struct, forbid_unknown_fields=True):
    key: _Random
    secret: _Random
    user: str
    password: str


def key_reader(path: Path | None, directory: Path | None) -> Callable[[], _Keys]:
    """Returns a function that gives the current keys. Raises `InputError` if they are malformed.

    The function reads the file again when it has changed. If it cannot, the last keys stay.
    """
    if path is not None:
        return _following(path, _read_keys)
    if directory is not None and is_sandbox(directory):
        return _following(directory / CREDENTIALS_FILE, _read_sandbox_keys)
    return dict


def _read_sandbox_keys(path: Path) -> _Keys:
    return {user: ApiKey(word, user, word) for user, word in read_credentials(path).items()}


def _read_keys(path: Path) -> _Keys:
    text = textfile.read_text(path, MAX_BYTES)
    if os.name == "posix" and path.stat().st_mode & 0o007:
        raise InputError(f"{path} holds secrets, but is open to every user: run chmod 600 on it")
    try:
        entries = msgspec.json.decode(text, type=list[_Entry])
    except (msgspec.DecodeError, RecursionError) as error:
        expected = 'a list of objects with "key", "secret", "user" and "password"'
        raise InputError(f"{path} must hold {expected}: {error}") from None
    keys = {entry.key: ApiKey(entry.secret, entry.user, entry.password) for entry in entries}
    if len(keys) < len(entries):
        raise InputError(f"{path} has the same key twice")
    return keys


def _following(path: Path, read: Callable[[Path], _Keys]) -> Callable[[], _Keys]:
    def version() -> object:
        try:
            found = path.stat()
        except OSError:
            return None
        return found.st_ino, found.st_ctime_ns, found.st_size

    seen, keys = version(), read(path)

    def current() -> _Keys:
        nonlocal seen, keys
        if (latest := version()) != seen:
            seen = latest
            try:
                keys = read(path)
            except (InputError, OSError) as error:
                log.error("the API keys were not reloaded", extra={"cause": error})
        return keys

    return current
