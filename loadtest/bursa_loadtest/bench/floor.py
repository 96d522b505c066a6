"""The floor: a minimal uvloop server whose cost is a lower bound for any exchange in Python.

It only splits the input into packets, decodes them, syncs them to disk and answers each once, so it
shows what the machine allows. As a baseline it must not change when Bursa does, so it has its own
loop for splitting packets.
"""

import asyncio
import gc
import os
import sys
from typing import Final, cast

import msgspec
import uvloop

from bursa_protocol import Request, soup

_decode: Final = msgspec.msgpack.Decoder(Request).decode
_encode: Final = msgspec.msgpack.Encoder().encode
_PREFIXES: Final = [soup.packet(soup.REPORT, bytes(size))[:3] for size in range(128)]
_sync: Final = getattr(os, "fdatasync", os.fsync)


class _FloorProtocol(asyncio.Protocol):
    def __init__(self, journal: int, sync: bool) -> None:
        self._journal = journal
        self._syncs = sync
        self._rest = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        data = self._rest + data
        answers: list[bytes] = []
        answer, decode, encode, prefixes = answers.append, _decode, _encode, _PREFIXES
        start, size, kind = 0, len(data), 0
        while (
            start + 3 <= size and (end := start + 2 + (data[start] << 8 | data[start + 1])) <= size
        ):
            kind = data[start + 2]
            if kind == 0x55:  # soup.REQUEST, as a literal to save the lookup
                request = decode(data[start + 3 : end])
                # This is a `Done`, which the load generator accepts as the answer to any request.
                payload = encode((111, 0, request.id, request.symbol, 0, ""))
                answer(prefixes[len(payload)])
                answer(payload)
            elif kind == soup.LOGIN:
                answer(soup.accepted_packet("FLOOR", 1))
            start = end
        self._rest = data[start:]
        os.write(self._journal, data[:start])
        if self._syncs:
            _sync(self._journal)
        self._transport.write(b"".join(answers))
        if kind == soup.LOGOUT:
            self._transport.close()


async def _serve(path: str, sync: bool) -> None:
    """Prints its port, and serves until its standard input is closed."""
    loop = asyncio.get_running_loop()
    journal = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
    server = await loop.create_server(lambda: _FloorProtocol(journal, sync), "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    orphaned = asyncio.Event()
    loop.add_reader(sys.stdin.fileno(), orphaned.set)
    await orphaned.wait()


if __name__ == "__main__":
    gc.disable()
    uvloop.run(_serve(sys.argv[1], "--no-sync" not in sys.argv))
