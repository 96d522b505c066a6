"""Login tokens, and the file in which they survive a restart. See websocket.md#logging-in.

The file holds neither tokens nor passwords. A row is found by the hash of its token, and its
password is encrypted with that token, which only the client has. Each token is random and encrypts
one password, so the key stream is never used twice.
"""

import asyncio
import hashlib
import logging
import secrets
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from bursa_bridge.database import open_database

# `released_at` is null while a connection uses the grant. This table is a released format.
_SCHEMA: Final = """
    CREATE TABLE IF NOT EXISTS grants (
        key BLOB PRIMARY KEY, user TEXT, password BLOB, first_bookmark TEXT, released_at REAL
    );
"""

log = logging.getLogger("bursa.web")


def key_of(token: str) -> bytes:
    return hashlib.sha256(b"key " + token.encode()).digest()


def _with_key_stream(token: str, data: bytes) -> bytes:
    stream = hashlib.shake_256(b"password " + token.encode()).digest(len(data))
    return bytes(a ^ b for a, b in zip(data, stream, strict=True))


@dataclass
class LoginGrant:
    """What a token stands for.

    It is valid while any connection uses it, and for some time after the last one releases it. A
    refused login never ends it, because a stranger could cause one.
    """

    key: bytes
    user: str
    # A guest has none, because a visitor must not be able to learn a guest's password.
    encrypted_password: bytes | None = field(repr=False)
    # For a guest, the position in the user's reports at which this visitor's own reports begin.
    first_bookmark: str = ""
    released_at_s: float = 0
    # After a restart, this is unknown until a client presents it.
    token: str = field(default="", repr=False)
    connections: int = 0
    is_revoked: bool = False

    @classmethod
    def new(cls, user: str, password: str | None) -> "LoginGrant":
        token = secrets.token_urlsafe(24)
        # The padding hides the password's length.
        padded = None if password is None else password.encode().ljust(128, b"\0")
        return cls(key_of(token), user, padded and _with_key_stream(token, padded), token=token)

    def password(self) -> str | None:
        encrypted = self.encrypted_password
        return _with_key_stream(self.token, encrypted).rstrip(b"\0").decode() if encrypted else None


class GrantStore:
    """Keeps grants in a file. It writes in a thread, so that a slow disk delays no client."""

    def __init__(self, path: Path) -> None:
        self._db = open_database(path, _SCHEMA)
        self._thread = ThreadPoolExecutor(1)

    def load(self, now_s: float) -> list[LoginGrant]:
        """Returns the grants, oldest first. Those that were in use count as released at `now_s`."""
        with self._db:
            self._db.execute(
                "UPDATE grants SET released_at = ? WHERE released_at IS NULL", (now_s,)
            )
        return [LoginGrant(*row) for row in self._db.execute("SELECT * FROM grants ORDER BY rowid")]

    def save(self, grant: LoginGrant) -> asyncio.Future[None]:
        """Stores a grant, or deletes a revoked one. The result is done once that is durable."""
        if grant.is_revoked:
            return self._execute("DELETE FROM grants WHERE key = ?", grant.key)
        released_at = None if grant.connections else grant.released_at_s
        return self._execute(
            "INSERT INTO grants VALUES (?1, ?2, ?3, ?4, ?5) "
            "ON CONFLICT (key) DO UPDATE SET first_bookmark = ?4, released_at = ?5",
            *(grant.key, grant.user, grant.encrypted_password, grant.first_bookmark, released_at),
        )

    def close(self) -> None:
        self._thread.shutdown()
        self._db.close()

    def _execute(self, statement: str, *values: object) -> asyncio.Future[None]:
        def write() -> None:
            try:
                with self._db:
                    self._db.execute(statement, values)
            except sqlite3.Error as error:
                # A full disk must not keep users from their positions.
                log.warning("warning: a login or logout will not survive a restart: %s", error)

        return asyncio.wrap_future(self._thread.submit(write))
