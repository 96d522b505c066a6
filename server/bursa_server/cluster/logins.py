"""Lets a new leader check everyone's password at once: replication.md#logging-in-again.

A stored hash is slow on purpose, and after a takeover all users would queue for one each. So a
leader keeps telling its standbys a quicker hash of each password that has matched. That goes by
plain NATS, which stores nothing. If it is lost, logins are only slower.
"""

import asyncio
from contextlib import suppress
from typing import Final

from msgspec import msgpack

from bursa_protocol.codec import DECODE_ERRORS
from bursa_server.config.loader import MAX_ENTRIES
from bursa_server.journal.jetstream.log import ReplicatedLog

_EVERY_S: Final = 0.5
_AT_ONCE: Final = 500


class QuickHashes:
    def __init__(self, log: ReplicatedLog) -> None:
        self.by_user: dict[str, bytes] = {}
        self._log = log
        self._subject = f"bursa.{log.stream.name}_logins"
        log.connection.overhear(self._subject, self._hear)

    async def share(self) -> None:
        """Round and round, since a standby may start at any time."""
        while True:
            known = list(self.by_user.items())
            for start in range(0, len(known), _AT_ONCE):
                some = msgpack.encode(dict(known[start : start + _AT_ONCE]))
                await self._log.connection.broadcast(self._subject, some)
                await asyncio.sleep(_EVERY_S)
            if not known:
                await asyncio.sleep(_EVERY_S)

    def _hear(self, data: bytes) -> None:
        with suppress(*DECODE_ERRORS):
            for user, quick in msgpack.decode(data, type=dict[str, bytes]).items():
                if user in self.by_user or len(self.by_user) < MAX_ENTRIES["users"]:
                    self.by_user[user] = quick
