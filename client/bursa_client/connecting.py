"""A connection that is being made."""

from collections.abc import Awaitable, Callable, Coroutine, Generator
from functools import cached_property
from typing import Any, Protocol, TypeVar

from bursa_client.delivery.callback import log
from bursa_client.errors import BursaClientError


class _Closable(Protocol):
    async def close(self) -> None: ...


_C = TypeVar("_C", bound=_Closable)


class PendingConnection(Coroutine[Any, Any, _C]):
    """Use it with `async with`, or await it and close the result yourself."""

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
        except BursaClientError as loss:
            report_beside(error, loss)

    # With these, `create_task` takes it.
    @cached_property
    def _steps(self) -> Generator[Any, None, _C]:
        return self.__await__()

    def send(self, value: Any) -> Any:
        return self._steps.send(value)

    def throw(self, *error: Any) -> Any:
        return self._steps.throw(*error)

    def close(self) -> None:
        self._steps.close()


def report_beside(error: BaseException | None, loss: Exception) -> None:
    """Raises what a closing lost, unless that would hide an error or undo a cancellation."""
    if error is None:
        raise loss
    log.warning("%s", loss)
