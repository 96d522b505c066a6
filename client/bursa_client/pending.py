"""A request that has been sent."""

import asyncio
from collections.abc import Generator
from typing import Any, Generic, Protocol, TypeVar

from bursa_client.errors import RejectedError
from bursa_protocol import Duplicate, Rejected, Report

_A = TypeVar("_A", covariant=True)


class _Sender(Protocol):
    def flush(self) -> None: ...


class Pending(Generic[_A]):
    """Await it for the answer, or do not: the request goes out either way.

    `id` is the request's id, which for a new order also names the order.
    """

    __slots__ = ("_answer", "_items", "_packet", "_sender", "_waiters", "id", "symbol")

    def __init__(self, sender: _Sender, id: int, symbol: str, packet: bytes) -> None:
        self.id = id
        self.symbol = symbol
        self._sender = sender
        self._packet = packet
        self._answer: Report | Exception | None = None
        # Set for a query, whose reports go to whoever asked.
        self._items: list[Report] | None = None
        self._waiters: list[asyncio.Future[None]] | None = None

    def __await__(self) -> Generator[Any, None, _A]:
        if self._answer is None:
            self._sender.flush()
            waiter = asyncio.get_running_loop().create_future()
            self._waiters = [*(each for each in self._waiters or () if not each.done()), waiter]
            yield from waiter
        if isinstance(self._answer, Exception):
            raise self._answer
        if isinstance(self._answer, Rejected | Duplicate):
            raise RejectedError(self._answer)
        return self._answer  # type: ignore[return-value]

    def _resolve(self, answer: Report | Exception) -> None:
        self._answer = answer
        if self._waiters is not None:
            for waiter in self._waiters:
                if not waiter.done():
                    waiter.set_result(None)
