"""Who logs in, where, and with which password."""

import getpass
import os
import ssl
import sys
from pathlib import Path
from typing import Any, Final

from bursa_cli.shared.credentials import read_credentials
from bursa_client import Session, connect
from bursa_client.admin import read_endpoints
from bursa_client.connecting import PendingConnection
from bursa_server.errors import InputError

PASSWORD_VARIABLE: Final = "BURSA_PASSWORD"


class Access:
    """Give `directory` or `address`."""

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
        known = read_credentials(file) if file and file.exists() else {}
        self.user = user or min(known, default="")
        if not self.user:
            raise InputError("say who you are with --user")
        self._tls = _tls_context(ca) if tls or ca else None
        in_any_case = {name.lower(): password for name, password in known.items()}
        stored = known.get(self.user) or in_any_case.get(self.user.lower())
        self._password = os.environ.get(PASSWORD_VARIABLE) or stored or _ask(self.user)

    def connect(self, **options: Any) -> PendingConnection[Session]:
        try:
            return connect(self._address, self.user, self._password, tls=self._tls, **options)
        except ValueError as error:
            raise InputError(str(error)) from None


def _tls_context(ca: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"--tls-ca {ca}: {error.strerror}") from None


def _ask(user: str) -> str:
    if not sys.stdin.isatty():
        raise InputError(f"there is no password for {user}: set {PASSWORD_VARIABLE}")
    return getpass.getpass(f"Password for {user}: ")
