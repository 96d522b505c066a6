"""Reads credentials.json, the file in which a sandbox keeps its users' passwords."""

import os
from pathlib import Path
from typing import Final

MAX_BYTES: Final = 2 << 20
PASSWORD_VARIABLE: Final = "BURSA_PASSWORD"


def read_credentials(path: Path) -> dict[str, str]:
    """Returns the passwords by user name. Raises `InputError` if the file is malformed."""
    import msgspec

    from bursa_server.errors import InputError
    from bursa_server.reading import textfile

    try:
        return msgspec.json.decode(textfile.read_text(path, MAX_BYTES), type=dict[str, str])
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f'{path} must hold {{"user": "password"}}: {error}') from None


def stored_passwords(directory: Path | None) -> dict[str, str]:
    """Returns the passwords of a sandbox's users. Any other exchange has none."""
    from bursa_server.config.directory import CREDENTIALS_FILE, is_sandbox

    if directory is None or not is_sandbox(directory):
        return {}
    return read_credentials(directory / CREDENTIALS_FILE)


def find_password(user: str, directory: Path | None) -> str | None:
    """Returns the password in the environment, or else the one that a sandbox has for the user."""
    if password := os.environ.get(PASSWORD_VARIABLE):
        return password
    stored = stored_passwords(directory)
    by_lower_name = {name.lower(): password for name, password in stored.items()}
    return stored.get(user) or by_lower_name.get(user.lower())


def check_simulation_allowed(directory: Path) -> None:
    """Raises `InputError` unless the directory is a sandbox or allows simulated traders.

    Simulated traders set prices with the operator's authority, which must never happen in a real
    market.
    """
    from bursa_server.config import loader
    from bursa_server.config.directory import CONFIG_FILE, is_sandbox
    from bursa_server.errors import InputError

    if not is_sandbox(directory) and not loader.load(directory).admin.simulated_traders:
        raise InputError(
            f"{directory} is no sandbox, and simulated traders invent prices. To allow them, set "
            f"simulated_traders = true under [admin] in its {CONFIG_FILE}"
        )
