"""The handle that a program gets for each request, and can await for the answer."""

import asyncio
from collections.abc import Callable, Coroutine, Generator
from typing import Any, Protocol, TypeVar

from bursa_client.errors import RejectedError
from bursa_protocol import Duplicate, ProtocolError, Rejected, Report, Request, decode_request

_A = TypeVar("_A", covariant=True)


class _PendingSender(Protocol):
    """The part of `RequestSender` that a pending request uses."""

    def on_await(self) -> None: ...


class Pending(Coroutine[Any, Any, _A]):
    """A request that has been made. It is sent whether or not the program awaits it.

    Awaiting it returns the report that answers it. It raises RejectedError if the request was not
    executed, and DisconnectedError if the session ended before the answer came. Any number of tasks
    may await it, and it can be passed to `asyncio.create_task`. Cancelling such a task does not
    withdraw the request.

    `id` is the request's id, and `symbol` is its symbol. The id of a new order also identifies the
    order in later calls, such as `Session.cancel`.
    """

    __slots__ = ("_answer", "_created_s", "_packet", "_sender", "_waiters", "id", "symbol")
    # The loop time at which the request was made. It is set only if there is a `max_delay_s`.
    _created_s: float

    def __init__(self, sender: _PendingSender, id: int, symbol: str, packet: bytes) -> None:
        self.id = id
        self.symbol = symbol
        self._sender = sender
        self._packet = packet
        self._answer: Report | Exception | None = None
        self._waiters: list[asyncio.Future[None]] | None = None

    def __repr__(self) -> str:
        state = "unanswered" if self._answer is None else type(self._answer).__name__
        return f"<Pending {self.id} {self.symbol}: {state}>"

    def __await__(self) -> Generator[Any, None, _A]:
        if self._answer is None:
            self._sender.on_await()
        if self._answer is None:
            waiter = asyncio.get_running_loop().create_future()
            self._waiters = [*(old for old in self._waiters or () if not old.done()), waiter]
            yield from waiter
        if isinstance(self._answer, Exception):
            raise self._answer
        if isinstance(self._answer, Rejected | Duplicate):
            raise RejectedError(self._answer)
        return self._answer  # type: ignore[return-value]

    # The next three methods make this object a coroutine, so that `create_task` accepts it. Each
    # step starts a new wait, so several tasks share no state.
    def send(self, value: Any) -> Any:
        """Implements the coroutine protocol for asyncio. Programs do not call this."""
        return self.__await__().send(None)

    def throw(self, *error: Any) -> Any:
        """Implements the coroutine protocol for asyncio. Programs do not call this."""
        return self.__await__().throw(*error)

    def close(self) -> None:
        """Does nothing. In particular, it does not withdraw the request."""

    def _request(self) -> Request | None:
        """Decodes the request. Returns None if a number is out of range.

        Such a request is left for the server to reject.
        """
        try:
            return decode_request(self._packet[3:])
        except ProtocolError:
            return None

    def _resolve(self, answer: Report | Exception) -> None:
        self._answer = answer
        if self._waiters is not None:
            for waiter in self._waiters:
                if not waiter.done():
                    waiter.set_result(None)


class PendingRawRequest(Pending[Report]):
    """A request from `Session.send`.

    The program keeps its own record of such a request, so only the exchange may answer it.
    """

    __slots__ = ()

    def _request(self) -> None:
        """Returns None to hide the request from the backlog, which then never withdraws it."""


class PendingQuery(Pending[Report]):
    """A query. Its results go to the caller in `items`, and not to the program's reports."""

    __slots__ = ("items", "on_items")
    items: list[Any]
    # This is called with the results as soon as they are complete, before any later report is read.
    on_items: Callable[[list[Any]], None] | None
