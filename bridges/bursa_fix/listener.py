"""Accepts connections. The loop's own server would put no limit on TLS handshakes."""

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
    """Until it is cancelled. At the limit the oldest handshake gives way."""
    loop = asyncio.get_running_loop()
    handshakes: dict[asyncio.Task[None], None] = {}

    async def shake_hands(accepted: socket.socket, source: str) -> None:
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
            task = asyncio.create_task(shake_hands(accepted, address[0]))
            handshakes[task] = None
            task.add_done_callback(lambda done: handshakes.pop(done, None))
            # So that it has begun, and owns its socket, before it can be cancelled.
            await asyncio.sleep(0)
    finally:
        listener.close()
        for task in handshakes:
            task.cancel()
