"""Reads credentials.json, the file in which a sandbox keeps its users' passwords."""

from pathlib import Path
from typing import Final

MAX_BYTES: Final = 2 << 20


def read_credentials(path: Path) -> dict[str, str]:
    """Returns the passwords by user name. Raises `InputError` if the file is malformed."""
    import msgspec

    from bursa_server.errors import InputError
    from bursa_server.reading import textfile

    try:
        return msgspec.json.decode(textfile.read_text(path, MAX_BYTES), type=dict[str, str])
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f'{path} must hold {{"user": "password"}}: {error}') from None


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
