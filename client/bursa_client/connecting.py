"""The object that `connect` and `subscribe` return."""

import logging
from collections.abc import Awaitable, Callable, Coroutine, Generator
from functools import cached_property
from typing import Any, Protocol, TypeVar

from bursa_client.errors import BursaClientError

log = logging.getLogger("bursa.client")


class _Closable(Protocol):
    async def close(self) -> None: ...


_C = TypeVar("_C", bound=_Closable)


class PendingConnection(Coroutine[Any, Any, _C]):
    """A session or a subscriber that has not connected yet.

    Use it with `async with`, which closes the connection at the end of the block. Or await it, and
    close the result yourself.
    """

    def __init__(self, connection: _C, start: Callable[[], Awaitable[None]]) -> None:
        self._connection = connection
        self._start = start

    def __await__(self) -> Generator[Any, None, _C]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> _C:
        try:
            await self._start()
        except BaseException as error:
            await self.__aexit__(type(error), error, None)
            raise
        return self._connection

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            await self._connection.close()
        except BursaClientError as close_error:
            raise_or_log(error, close_error)

    # The methods below make this object a coroutine, so that `create_task` accepts it.
    @cached_property
    def _steps(self) -> Generator[Any, None, _C]:
        return self.__await__()

    def send(self, value: Any) -> Any:
        return self._steps.send(value)

    def throw(self, *error: Any) -> Any:
        return self._steps.throw(*error)

    def close(self) -> None:
        self._steps.close()


def raise_or_log(error: BaseException | None, close_error: Exception) -> None:
    """Raises `close_error`, or only logs it if the block is already ending with `error`.

    Raising it in that case would hide the program's own exception, or undo a cancellation.
    """
    if error is None:
        raise close_error
    log.warning("%s", close_error)
