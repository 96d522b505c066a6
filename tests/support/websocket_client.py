"""A client for the WebSocket of `bursa web`."""

import asyncio
import json
from collections import deque

from tests.support.constants import PASSWORD, TEL
from tests.support.waiting import TIMEOUT_S


class WebSocketClient:
    """Wraps an aiohttp WebSocket. `received` holds every message that has been read so far."""

    def __init__(self, socket):
        self.socket = socket
        self.received = []
        self._unread = deque()
        self._echo = 0

    async def next(self):
        """Returns the next message. The bridge sends several in one frame."""
        while not self._unread:
            self._unread += json.loads(await self.socket.receive_str())
        self.received.append(self._unread.popleft())
        return self.received[-1]

    async def until(self, kind=None, **fields):
        """Reads up to the next message that has this kind and these fields, and returns it."""
        wanted = fields | ({"kind": kind} if kind else {})
        async with asyncio.timeout(TIMEOUT_S):
            while not wanted.items() <= (message := await self.next()).items():
                pass
        return message

    async def portfolio(self, **fields):
        """Waits until the latest Portfolio has these fields. It may overtake a report."""
        for latest in self.all("Portfolio")[-1:]:
            if fields.items() <= latest.items():
                return latest
        return await self.until("Portfolio", **fields)

    async def request(self, kind, **fields):
        """Sends a request and returns its first answer."""
        self._echo += 1
        await self.socket.send_json({"kind": kind, "echo": self._echo} | fields)
        return await self.until(echo=self._echo)

    async def order(self, side, qty, price, **terms):
        return await self.request("NewOrder", symbol=TEL, side=side, qty=qty, price=price, **terms)

    async def log_in(self, user="alice", **options):
        who = {"user": user, "password": PASSWORD} if user else {}
        answer = await self.request("Login", **who | options)
        if answer["kind"] == "LoggedIn":
            await self.until("Synced")
        return answer

    def reports(self):
        """Returns the reports received. Bookmarks are blanked, because queries shift them."""
        return [
            each | {"bookmark": ""} for each in self.received if {"bookmark", "time"} <= {*each}
        ]

    def all(self, *kinds):
        return [each for each in self.received if each["kind"] in kinds]
