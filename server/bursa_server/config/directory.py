"""The small files in an exchange's directory that people and other programs read."""

import json
import os
import secrets
import stat
from pathlib import Path
from typing import Final

from bursa_server.errors import InputError

BRIDGE_TOKEN_FILE: Final = "bridge.token"
CLOCK_FILE: Final = "simulated-clock"
CONFIG_FILE: Final = "exchange.toml"
CREDENTIALS_FILE: Final = "credentials.json"
ENDPOINTS_FILE: Final = "endpoints.json"
TOKEN_FILE: Final = "admin.token"
_MAX_BYTES: Final = 64 << 10


def is_sandbox(directory: Path) -> bool:
    """Returns whether the exchange is for testing, so that it may invent prices and fail."""
    return (directory / CREDENTIALS_FILE).exists()


def write_private(path: Path, text: str) -> None:
    """Writes a file atomically, and makes it readable only by its owner.

    Raises InputError if the file cannot be written.
    """
    temporary = path.with_name(f"{path.name}.tmp")
    try:
        temporary.unlink(missing_ok=True)
        descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with open(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(descriptor)
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None


def ensure_token(directory: Path, name: str = TOKEN_FILE) -> str:
    """Returns the token in the file `name`, and creates it first if there is none.

    Raises InputError if other users can access the file, or if it holds no valid token.
    """
    path = directory / name
    if not path.exists() or not path.stat().st_size:
        write_private(path, secrets.token_hex(32) + "\n")
    if stat.S_IMODE(path.stat().st_mode) & 0o077:
        raise InputError(
            f"{path} can be read by other users: run `chmod 600 {path}`, "
            "or remove it to get a new token"
        )
    try:
        token = read_small_file(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not is_token(token):
        raise InputError(
            f"{path} does not hold a token of 16 or more ASCII characters: "
            "remove it to get a new token"
        )
    return token


def is_token(text: str) -> bool:
    return len(text) >= 16 and text.isascii() and text.isprintable()


def write_endpoints(directory: Path, endpoints: dict[str, str]) -> None:
    """Records the running server's addresses, so that commands can find the server."""
    write_private(directory / ENDPOINTS_FILE, json.dumps(endpoints, indent=2) + "\n")


def remove_endpoints(directory: Path) -> None:
    (directory / ENDPOINTS_FILE).unlink(missing_ok=True)


def remember_clock(directory: Path, start: str | None) -> None:
    """Records the start time of a simulated clock. None means that the real clock is in use."""
    if start is None:
        (directory / CLOCK_FILE).unlink(missing_ok=True)
    else:
        write_private(directory / CLOCK_FILE, start + "\n")


def remembered_clock(directory: Path) -> str | None:
    """Returns the time that `remember_clock` recorded, or None for the real clock."""
    try:
        return read_small_file(directory / CLOCK_FILE) or None
    except (FileNotFoundError, NotADirectoryError):
        return None


def read_small_file(path: Path) -> str:
    """Returns a file's text, stripped. Raises OSError, or InputError if the file is too large."""
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {_MAX_BYTES >> 10} KiB: remove it")
    return data.decode(errors="replace").strip()
