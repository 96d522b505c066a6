"""A client for the admin API of a server on this machine.

This module is not public. Operators use `bursa admin`, which is built on it.
"""

import http.client
import json
import operator
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Final, SupportsIndex
from urllib.parse import quote, urlencode

from bursa_client.errors import BursaClientError
from bursa_protocol import Address

MAX_BODY_BYTES: Final = 4 << 20
_MAX_FILE_CHARS: Final = 64 << 10
_TIMEOUT_S: Final = 120


def _to_json_value(value: Any) -> int | str:
    """Converts a value that JSON lacks: numpy's integers to an int, and the rest to a string."""
    return operator.index(value) if isinstance(value, SupportsIndex) else str(value)


_encode: Final = json.JSONEncoder(default=_to_json_value, separators=(",", ":")).encode


class AdminError(BursaClientError):
    """The server could not be reached, or it refused the call.

    If the server refused one line of a list of actions, `line` is that line's number, and `applied`
    is the number of actions before it that took effect.
    """

    def __init__(self, text: str, line: int = 0, applied: int = 0) -> None:
        super().__init__(text)
        self.line = line
        self.applied = applied


def read_endpoints(directory: Path) -> dict[str, str]:
    """Returns the addresses on which the directory's server listens, by the name of the service.

    Raises AdminError if the directory is not an exchange, or if its server is not running.
    """
    path = directory / "endpoints.json"
    try:
        endpoints: dict[str, str] = json.loads(_read(path))
    except (FileNotFoundError, NotADirectoryError):
        if not (directory / "exchange.toml").exists():
            raise AdminError(f"{directory} is not an exchange: it has no exchange.toml") from None
        raise _not_running(directory) from None
    except (OSError, ValueError) as error:
        raise AdminError(f"{path}: {error}") from None
    return endpoints


def _read(path: Path) -> str:
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(_MAX_FILE_CHARS)


def _with_query(route: str, query: Mapping[str, object]) -> str:
    return f"{route}?{urlencode(query, errors='replace')}" if query else route


def _not_running(directory: Path) -> AdminError:
    advice = f"start `bursa serve {directory}`, or wait until it takes orders"
    return AdminError(f"no server is running in {directory}: {advice}")


class Admin:
    """Calls the admin API of the server that runs in `directory`.

    Each call blocks until the server has answered, and raises AdminError if it fails. The
    server records `reason` with every action that has none of its own.
    """

    def __init__(self, directory: Path, reason: str = "") -> None:
        self._directory = directory
        self._reason = {"reason": reason} if reason else {}

    def get(self, view: str, **query: object) -> Any:
        """Returns the decoded JSON of a view, such as `status`."""
        return self._call("GET", _with_query(quote(view, errors="replace"), query), None)

    def send(self, *actions: dict[str, Any]) -> dict[str, int]:
        """Applies the actions, and returns once they are durable.

        Their values may include decimals and dates.
        """
        return self.send_text("".join(_encode(action) + "\n" for action in actions))

    def send_text(self, lines: str) -> dict[str, int]:
        """Does the same as `send` for actions that are already JSON, one on each line."""
        body = lines.encode()
        if len(body) > MAX_BODY_BYTES:
            raise AdminError(f"the actions are larger than the limit of {MAX_BODY_BYTES >> 20} MiB")
        counts: dict[str, int] = self._call("POST", _with_query("actions", self._reason), body)
        return counts

    def apply_settings(self, fingerprint: str) -> None:
        """Has the server apply its exchange.toml, unless that no longer has this fingerprint."""
        self._call(
            "POST", _with_query("settings", self._reason | {"fingerprint": fingerprint}), b""
        )

    def move_clock(self, to: str) -> str:
        """Moves the market's clock, and returns the new time written in full."""
        return str(self.call("POST", "clock", {"to": to})["time"])

    def resume(self) -> str:
        """Ends a pause, and returns the market's time once the server takes orders."""
        return str(self._call("POST", "resume", b"")["time"])

    def call(self, method: str, route: str, fields: dict[str, Any] | None = None) -> Any:
        """Calls a route under `/v1/` with `fields` as its body, and returns the decoded answer."""
        return self._call(method, route, None if fields is None else _encode(fields).encode())

    def _call(self, method: str, route: str, body: bytes | None) -> Any:
        address = Address.parse(read_endpoints(self._directory)["admin"])
        path = self._directory / "admin.token"
        try:
            headers = {"Authorization": f"Bearer {_read(path).strip()}"}
        except OSError as error:
            raise AdminError(f"{path}: {error.strerror}") from None
        connection = http.client.HTTPConnection(*address, timeout=_TIMEOUT_S)
        try:
            connection.request(method, f"/v1/{route}", body, headers)
            response = connection.getresponse()
            answer = json.loads(response.read())
        except ConnectionRefusedError:
            raise _not_running(self._directory) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            caveat = "; it may or may not have acted" if method != "GET" else ""
            raise AdminError(f"the server at {address} did not answer ({error}){caveat}") from None
        finally:
            connection.close()
        if response.status == http.HTTPStatus.UNAUTHORIZED:
            raise AdminError(
                f"the server at {address} does not accept the token in {path}: it belongs to "
                "another directory, or has not been restarted since the token changed"
            )
        if response.status == http.HTTPStatus.SERVICE_UNAVAILABLE:
            raise AdminError(f"the server at {address} is not taking orders: {answer['error']}")
        if response.status != http.HTTPStatus.OK:
            raise AdminError(answer["error"], answer.get("line", 0), answer.get("applied", 0))
        return answer
