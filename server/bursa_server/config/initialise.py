"""Creates a new exchange's directory, for `bursa init`."""

import json
from importlib import resources
from pathlib import Path
from string import Template
from typing import Final

from bursa_server.config import markets, passwords
from bursa_server.config.directory import CONFIG_FILE, CREDENTIALS_FILE, write_private
from bursa_server.errors import InputError

_PORTS: Final = {
    "gateway_port": 7100,
    "destination_port": 7101,
    "feed_port": 7102,
    "admin_port": 7103,
}
_SANDBOX_USER: Final = """
[accounts.{name}]
type = "client"
{collateral}
[users.{name}]
accounts = ["{name}"]
password_hash = "{hash}"
max_open_orders = 0
max_requests_per_second = 0
"""


def initialise(
    directory: Path, sandbox_users: int = 0, free_ports: bool = False, market: str = markets.DEFAULT
) -> list[str]:
    """Writes a new `exchange.toml`, and returns the names of the sandbox users that it added.

    The sandbox users' passwords are saved in `credentials.json`. With `free_ports`, the server
    takes any free ports instead of the default ones. Raises InputError, and overwrites nothing, if
    the directory already holds an exchange.
    """
    tables = markets.text(market)
    for name in (CONFIG_FILE, CREDENTIALS_FILE, "journal"):
        if (directory / name).exists():
            raise InputError(
                f"{directory / name} exists already, and was not changed: choose another directory"
            )
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{directory}: cannot create: {error.strerror}") from None
    template = resources.files("bursa_server.config").joinpath("template.toml").read_text("utf-8")
    ports = dict.fromkeys(_PORTS, 0) if free_ports else _PORTS
    text = Template(template).substitute(ports, market=tables)
    credentials = {f"demo{number}": passwords.generate() for number in range(1, sandbox_users + 1)}
    if credentials:
        text += (
            f"\n# The sandbox's users have no limits. Their passwords are in {CREDENTIALS_FILE}.\n"
        )
        write_private(directory / CREDENTIALS_FILE, json.dumps(credentials, indent=2) + "\n")
    liquidates = "\nmaintenance_margin = " in tables
    collateral = f'collateral = "{markets.COLLATERAL}"\n' if liquidates else ""
    for name, password in credentials.items():
        hashed = passwords.hash_password(password, passwords.RANDOM_PASSWORD_COST)
        text += _SANDBOX_USER.format(name=name, hash=hashed, collateral=collateral)
    write_private(directory / CONFIG_FILE, text)
    return list(credentials)
