"""A request that has been made."""

import asyncio
from collections.abc import Callable, Coroutine, Generator
from typing import Any, Protocol, TypeVar

from bursa_client.errors import RejectedError
from bursa_protocol import Duplicate, ProtocolError, Rejected, Report, Request, decode_request

_A = TypeVar("_A", covariant=True)


class _Sender(Protocol):
    def awaited(self) -> None: ...


class Pending(Coroutine[Any, Any, _A]):
    """Await it for the answer, or do not: the request goes out either way.

    `id` is the request's id, which for a new order also names the order. Any number of tasks may
    await it, and cancelling one of them does not take the request back.
    """

    __slots__ = ("_answer", "_made_s", "_packet", "_sender", "_waiters", "id", "symbol")
    # Set only if the session bounds how late an order may go out.
    _made_s: float

    def __init__(self, sender: _Sender, id: int, symbol: str, packet: bytes) -> None:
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
            self._sender.awaited()
        if self._answer is None:
            waiter = asyncio.get_running_loop().create_future()
            self._waiters = [*(each for each in self._waiters or () if not each.done()), waiter]
            yield from waiter
        if isinstance(self._answer, Exception):
            raise self._answer
        if isinstance(self._answer, Rejected | Duplicate):
            raise RejectedError(self._answer)
        return self._answer  # type: ignore[return-value]

    # With these, `create_task` takes it. Each step is a new wait, so tasks share no state.
    def send(self, value: Any) -> Any:
        return self.__await__().send(None)

    def throw(self, *error: Any) -> Any:
        return self.__await__().throw(*error)

    def close(self) -> None:
        pass

    def _request(self) -> Request | None:
        """None if a number in it is out of range, which is for the server to reject."""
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


class Recorded(Pending[Report]):
    """The program has its own record of it, so only the exchange may answer it."""

    __slots__ = ()

    def _request(self) -> None:
        """The backlog takes back only what it can read."""


class Question(Pending[Report]):
    """A query. Its reports go to whoever asked, and not to the program's stream."""

    __slots__ = ("items", "on_items")
    items: list[Any]
    # Called at the answer's place in the stream, before any later report is read.
    on_items: Callable[[list[Any]], None] | None
