"""Works out the gateway, user and password with which a command logs in."""

import getpass
import sys
from pathlib import Path
from typing import Any

from bursa_cli.shared.credentials import PASSWORD_VARIABLE, find_password, stored_passwords
from bursa_cli.shared.network import client_tls
from bursa_client import Session, connect
from bursa_client.admin import read_endpoints
from bursa_client.connecting import PendingConnection
from bursa_server.errors import InputError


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
        self.user = user or min(stored_passwords(directory), default="")
        if not self.user:
            raise InputError("give the user's name with --user")
        self._tls = client_tls(tls, ca, "--tls-ca")
        self._password = find_password(self.user, directory) or _prompt_for_password(self.user)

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
