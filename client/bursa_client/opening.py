"""A connection that is being made."""

from collections.abc import Awaitable, Callable, Generator
from typing import Any, Generic, Protocol, TypeVar


class _Closable(Protocol):
    async def close(self) -> None: ...


_C = TypeVar("_C", bound=_Closable)


class Opening(Generic[_C]):
    """Use it with `async with`, or await it and close the result yourself."""

    def __init__(self, connection: _C, start: Callable[[], Awaitable[None]]) -> None:
        self._connection = connection
        self._start = start

    def __await__(self) -> Generator[Any, None, _C]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> _C:
        try:
            await self._start()
        except BaseException:
            await self._connection.close()
            raise
        return self._connection

    async def __aexit__(self, *exc_info: object) -> None:
        await self._connection.close()
