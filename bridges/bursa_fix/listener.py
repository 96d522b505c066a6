"""Accepts connections.

The event loop's own server is not used, because it cannot limit the number of TLS handshakes.
"""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable
from typing import Final

_HANDSHAKE_S: Final = 10
_PAUSE_S: Final = 0.1

log = logging.getLogger("bursa.fix")


async def listen(
    listener: socket.socket,
    tls: ssl.SSLContext | None,
    new_connection: Callable[[], asyncio.Protocol],
    max_handshakes: int,
) -> None:
    """Accepts connections until it is cancelled, and then closes the listening socket.

    If `max_handshakes` are already in progress, a new connection cancels the oldest of them.
    """
    loop = asyncio.get_running_loop()
    handshakes: dict[asyncio.Task[None], None] = {}

    async def handshake(accepted: socket.socket, source: str) -> None:
        try:
            async with asyncio.timeout(_HANDSHAKE_S):
                await loop.connect_accepted_socket(new_connection, accepted, ssl=tls)
        except OSError as error:
            log.info("a handshake failed", extra={"source": source, "cause": repr(error)})

    listener.setblocking(False)
    try:
        while True:
            try:
                accepted, address = await loop.sock_accept(listener)
            except OSError as error:
                log.warning("a connection cannot be accepted", extra={"cause": error})
                await asyncio.sleep(_PAUSE_S)
                continue
            accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if len(handshakes) >= max_handshakes:
                oldest = next(iter(handshakes))
                del handshakes[oldest]
                oldest.cancel()
            task = asyncio.create_task(handshake(accepted, address[0]))
            handshakes[task] = None
            task.add_done_callback(lambda done: handshakes.pop(done, None))
            # The task must start and take over its socket before anything can cancel it.
            await asyncio.sleep(0)
    finally:
        listener.close()
        for task in handshakes:
            task.cancel()
