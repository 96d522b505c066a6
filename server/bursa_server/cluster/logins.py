"""Lets a new leader check every user's password quickly after a takeover.

A stored password hash is slow to check on purpose, and after a takeover all users would queue for
one check each. So the leader keeps sending its standbys a quicker hash of each password that has
matched. These hashes travel over plain NATS, which stores nothing. If they are lost, logins are
only slower. See high-availability.md#logging-in-again.
"""

import asyncio
from contextlib import suppress
from typing import Final

from msgspec import msgpack

from bursa_protocol.codec import DECODE_ERRORS
from bursa_server.config.loader import MAX_ENTRIES
from bursa_server.journal.jetstream.log import ReplicatedLog

_INTERVAL_S: Final = 0.5
_USERS_PER_MESSAGE: Final = 500


class QuickHashReplicator:
    """Receives quick hashes on a standby, and broadcasts them on the leader."""

    def __init__(self, log: ReplicatedLog) -> None:
        self.by_user: dict[str, bytes] = {}
        self._log = log
        self._subject = f"bursa.{log.stream.name}_logins"
        log.connection.subscribe(self._subject, self._on_broadcast)

    async def broadcast_forever(self) -> None:
        """Sends all the known hashes again and again, because a standby may start at any time."""
        while True:
            known = list(self.by_user.items())
            for start in range(0, len(known), _USERS_PER_MESSAGE):
                message = msgpack.encode(dict(known[start : start + _USERS_PER_MESSAGE]))
                await self._log.connection.broadcast(self._subject, message)
                await asyncio.sleep(_INTERVAL_S)
            if not known:
                await asyncio.sleep(_INTERVAL_S)

    def _on_broadcast(self, data: bytes) -> None:
        with suppress(*DECODE_ERRORS):
            for user, quick_hash in msgpack.decode(data, type=dict[str, bytes]).items():
                if user in self.by_user or len(self.by_user) < MAX_ENTRIES["users"]:
                    self.by_user[user] = quick_hash
