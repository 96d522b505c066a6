"""Works out the gateway, user and password with which a command logs in."""

import getpass
import os
import sys
from pathlib import Path
from typing import Any, Final

from bursa_cli.shared.credentials import read_credentials
from bursa_cli.shared.network import client_tls
from bursa_client import Session, connect
from bursa_client.admin import read_endpoints
from bursa_client.connecting import PendingConnection
from bursa_server.errors import InputError

PASSWORD_VARIABLE: Final = "BURSA_PASSWORD"


class LoginSettings:
    """The address, user, password and TLS settings of a login. See shell.md#logging-in.

    Give either `directory` or `address`. The constructor may prompt for the password, and raises
    `InputError` if the user or the password cannot be found.
    """

    def __init__(
        self,
        directory: Path | None,
        address: str | None,
        user: str | None,
        tls: bool,
        ca: Path | None,
    ) -> None:
        self._address = read_endpoints(directory)["gateway"] if directory else str(address)
        file = directory / "credentials.json" if directory else None
        passwords = read_credentials(file) if file and file.exists() else {}
        self.user = user or min(passwords, default="")
        if not self.user:
            raise InputError("give the user's name with --user")
        self._tls = client_tls(tls, ca, "--tls-ca")
        by_lower_name = {name.lower(): password for name, password in passwords.items()}
        stored = passwords.get(self.user) or by_lower_name.get(self.user.lower())
        self._password = (
            os.environ.get(PASSWORD_VARIABLE) or stored or _prompt_for_password(self.user)
        )

    def connect(self, **options: Any) -> PendingConnection[Session]:
        """Starts the login. `options` are passed to the client library's `connect`."""
        try:
            return connect(self._address, self.user, self._password, tls=self._tls, **options)
        except ValueError as error:
            raise InputError(str(error)) from None


def _prompt_for_password(user: str) -> str:
    if not sys.stdin.isatty():
        raise InputError(f"there is no password for {user}: set {PASSWORD_VARIABLE}")
    return getpass.getpass(f"Password for {user}: ")
