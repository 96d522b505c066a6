"""One login of `bursa trade`: who and where, one request, and what came of it."""

import asyncio
import getpass
import json
import os
import ssl
import sys
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Final, TypeVar

from bursa_cli.shared.credentials import read_credentials
from bursa_cli.shared.running import run
from bursa_cli.trade import output
from bursa_client import DisconnectedError, RejectedError, Session, connect
from bursa_client.admin import read_endpoints
from bursa_protocol import Report
from bursa_server.errors import BursaError, InputError

PASSWORD_VARIABLE: Final = "BURSA_PASSWORD"

_RECONNECT_S: Final = 10
_ANSWER_TIMEOUT_S: Final = 30

_T = TypeVar("_T")


class Login:
    def __init__(
        self,
        directory: Path | None,
        address: str | None,
        user: str | None,
        tls: bool,
        ca: Path | None,
        as_json: bool,
    ) -> None:
        if (directory is None) == (address is None):
            raise InputError("give either DIR or --address, as in: bursa trade DIR orders")
        self._address = read_endpoints(directory)["gateway"] if directory else str(address)
        file = directory / "credentials.json" if directory else None
        known = read_credentials(file) if file and file.exists() else {}
        self._user = user or min(known, default="")
        if not self._user:
            raise InputError("say who you are with --user")
        self._tls = _tls_context(ca) if tls or ca else None
        self._password = (
            os.environ.get(PASSWORD_VARIABLE) or known.get(self._user) or _ask(self._user)
        )
        self._as_json = as_json
        self._reports: list[Report] = []

    def request(self, send: Callable[[Session], Awaitable[object]], note: str = "") -> None:
        """What was heard is printed even if the request fails; `note` only if it does not."""
        try:
            run(self._converse(send))
        finally:
            rows = output.events(self._reports)
            if self._as_json and self._reports:
                print(json.dumps(rows, indent=2))
            else:
                output.print_events(rows)
        if note and not self._as_json:
            print(note)

    def query(self, ask: Callable[[Session], Awaitable[Sequence[Report]]], if_none: str) -> None:
        rows = [output.fields(item) for item in run(self._converse(ask))]
        if self._as_json:
            print(json.dumps(rows, indent=2))
        else:
            output.print_table(rows, if_none)

    async def _converse(self, send: Callable[[Session], Awaitable[_T]]) -> _T:
        """The server finishes answering before it hangs up, so logging out gathers the fills."""
        try:
            async with connect(
                self._address,
                self._user,
                self._password,
                tls=self._tls,
                reconnect_s=_RECONNECT_S,
                on_report=self._reports.append,
            ) as session:
                self._reports.clear()
                return await _answer(send(session))
        except ValueError as error:
            raise InputError(str(error)) from None


async def _answer(pending: Awaitable[_T]) -> _T:
    try:
        async with asyncio.timeout(_ANSWER_TIMEOUT_S):
            return await pending
    except RejectedError as error:
        raise BursaError(f"rejected: {error}") from None
    except (DisconnectedError, TimeoutError) as error:
        cause = str(error) or f"no answer in {_ANSWER_TIMEOUT_S} seconds"
        raise BursaError(f"{cause}; the request may or may not have been executed") from None


def _tls_context(ca: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"--tls-ca {ca}: {error.strerror}") from None


def _ask(user: str) -> str:
    if not sys.stdin.isatty():
        raise InputError(f"there is no password for {user}: set {PASSWORD_VARIABLE}")
    return getpass.getpass(f"Password for {user}: ")
