"""Requests on their way to a symbol's matching task."""

from bursa_protocol.requests import Request
from bursa_server.market.inputs.commands import Refusal, Requests
from bursa_server.runtime.wakeup import Wakeup


class Inbox:
    """Runs of one user's requests, in order of arrival. They are stamped when applied."""

    def __init__(self) -> None:
        self.runs: list[Requests] = []
        self.wakeup = Wakeup()
        self._user = ""
        self._tail: list[Request | Refusal] = []

    def put(self, user: str, request: Request | Refusal) -> None:
        if user != self._user:
            self._user = user
            self._tail = []
            self.runs.append(Requests(0, user, self._tail))
            self.wakeup.set()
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
