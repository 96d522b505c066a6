"""Serves a connection with a coroutine that uses asyncio's streams."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Final

from bursa_net.connection import Connection, ConnectionOwner

_FLUSH_DEADLINE_S: Final = 10

log = logging.getLogger("bursa.listener")


class StreamConnection(Connection):
    """Runs `handler`, which uses `reader` and `writer`, and then closes the connection."""

    def __init__(
        self, handler: Callable[["StreamConnection"], Awaitable[None]], listener: ConnectionOwner
    ) -> None:
        super().__init__(listener)
        self.reader = asyncio.StreamReader()
        self.writer: asyncio.StreamWriter
        self._handler = handler
        self._streams = asyncio.StreamReaderProtocol(self.reader)
        self._task: asyncio.Task[None] | None = None

    def on_open(self) -> None:
        self._streams.connection_made(self.transport)
        loop = asyncio.get_running_loop()
        self.writer = asyncio.StreamWriter(self.transport, self._streams, self.reader, loop)
        self._task = asyncio.create_task(self._serve())

    def on_close(self) -> None:
        self._streams.connection_lost(None)

    def data_received(self, data: bytes) -> None:
        self._streams.data_received(data)

    def eof_received(self) -> bool | None:
        return self._streams.eof_received()

    def pause_writing(self) -> None:
        self._streams.pause_writing()

    def resume_writing(self) -> None:
        self._streams.resume_writing()

    def abort(self, cause: str = "") -> None:
        if cause:
            log.warning("a connection was dropped", extra={"source": self.source, "cause": cause})
        if self._task is not None:
            self._task.cancel()
        super().abort()

    async def _serve(self) -> None:
        try:
            await self._handler(self)
            self.protect(False)
            self.writer.close()
            async with asyncio.timeout(_FLUSH_DEADLINE_S):
                await self.writer.wait_closed()
        except Exception as error:
            # uvloop raises RuntimeError for a write to a lost connection.
            if not isinstance(error, OSError) and not self.writer.is_closing():
                log.exception("a connection's handler failed")
        finally:
            self.transport.abort()
