"""Requests on their way to a symbol's matching task."""

import asyncio

from bursa_protocol.requests import Request
from bursa_server.market.commands import Refusal, Requests


class Doorbell:
    """Wakes one task. Ringing it again before the task runs costs nothing."""

    def __init__(self) -> None:
        self._rung = False
        self._loop: asyncio.AbstractEventLoop | None = None
        self._waiter: asyncio.Future[None] | None = None

    def ring(self) -> None:
        waiter = self._waiter
        if waiter is None:
            self._rung = True
        elif not waiter.done():
            waiter.set_result(None)

    def clear(self) -> None:
        self._rung = False

    async def wait(self) -> None:
        if self._rung:
            self._rung = False
            return
        # Asking for the running loop costs a system call.
        self._loop = self._loop or asyncio.get_running_loop()
        self._waiter = self._loop.create_future()
        try:
            await self._waiter
        finally:
            self._waiter = None


class Inbox:
    """Runs of one user's requests, in order of arrival. They are stamped when applied."""

    def __init__(self) -> None:
        self.runs: list[Requests] = []
        self.bell = Doorbell()
        self._user = ""
        self._tail: list[Request | Refusal] = []

    def put(self, user: str, request: Request | Refusal) -> None:
        if user != self._user:
            self._user = user
            self._tail = []
            self.runs.append(Requests(0, user, self._tail))
            self.bell.ring()
        self._tail.append(request)

    def take(self) -> list[Requests]:
        runs = self.runs
        self.runs = []
        self._user = ""
        self._tail = []
        return runs


def route(inboxes: dict[str, Inbox], user: str, requests: list[Request | Refusal]) -> None:
    """The inbox under "" takes whatever names no listed symbol."""
    for request in requests:
        inbox = inboxes.get(request.symbol)
        if inbox is None:
            inbox = inboxes[""]
        inbox.put(user, request)
