"""A minimal HTTP/1.1 server, which handles one request per connection."""

import asyncio
from collections.abc import AsyncIterable, Awaitable, Callable
from dataclasses import dataclass
from http import HTTPStatus
from typing import Final

import h11
import msgspec

from bursa_net.streams import StreamConnection
from bursa_protocol.units import plain_text

MAX_BODY_BYTES: Final = 4 << 20
_READ_TIMEOUT_S: Final = 30
_encode: Final = msgspec.json.Encoder(decimal_format=plain_text).encode


class HttpError(Exception):
    """An error that is sent to the client as JSON, with `details` as extra keys."""

    def __init__(self, status: HTTPStatus, text: str, **details: object) -> None:
        super().__init__(text)
        self.response = json_response({"error": text, **details}, status)


@dataclass(frozen=True)
class HttpResponse:
    """A complete response. A long body is in several parts, because joining them would be slow."""

    status: HTTPStatus
    content_type: str
    parts: list[bytes]


@dataclass(frozen=True)
class HttpRequest:
    """A request whose headers have arrived.

    The body is read only when the handler calls `body`, so an unauthenticated client cannot make
    the server buffer one.
    """

    method: str
    target: str
    headers: dict[bytes, bytes]
    body: Callable[[], Awaitable[bytes]]


def json_response(value: object, status: HTTPStatus = HTTPStatus.OK) -> HttpResponse:
    return HttpResponse(status, "application/json", [_encode(value) + b"\n"])


async def json_array_response(slices: AsyncIterable[list[object]]) -> HttpResponse:
    """Returns the items of all slices as one array, and encodes each slice as it arrives."""
    parts = [b"["]
    async for items in slices:
        parts.append((b"," if len(parts) > 1 else b"") + _encode(items)[1:-1])
    return HttpResponse(HTTPStatus.OK, "application/json", [*parts, b"]\n"])


async def serve(
    handler: Callable[[HttpRequest], Awaitable[HttpResponse]],
    client: StreamConnection,
) -> None:
    """Reads one request, passes it to `handler` and writes the response.

    The caller closes the connection.
    """
    connection = _HttpConnection(client.reader, client.writer)
    try:
        head = await connection.next_event()
        if not isinstance(head, h11.Request):
            return
        # Only a request with the admin token takes long, and new connections must not end it.
        client.protect()
        method, target = head.method.decode("ascii"), head.target.decode("ascii")
        response = await handler(HttpRequest(method, target, dict(head.headers), connection.body))
    except HttpError as error:
        response = error.response
    except h11.RemoteProtocolError:
        # h11's message is not passed on, because it quotes the faulty line, which may hold the
        # token.
        response = HttpError(HTTPStatus.BAD_REQUEST, "not a well-formed HTTP request").response
    connection.respond(response)


def _check_size(body_bytes: int) -> None:
    if body_bytes > MAX_BODY_BYTES:
        text = f"the body is larger than the limit of {MAX_BODY_BYTES >> 20} MiB"
        raise HttpError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, text)


class _HttpConnection:
    """Reads one request within the time and size limits, and writes its response."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer
        self._http = h11.Connection(h11.SERVER)
        self._deadline = asyncio.get_running_loop().time() + _READ_TIMEOUT_S
        self._is_head = False
        self._declared_bytes = 0

    async def next_event(self) -> object:
        while (event := self._http.next_event()) is h11.NEED_DATA:
            try:
                async with asyncio.timeout_at(self._deadline):
                    self._http.receive_data(await self._reader.read(1 << 16))
            except TimeoutError:
                text = f"the request did not arrive within {_READ_TIMEOUT_S} seconds"
                raise HttpError(HTTPStatus.REQUEST_TIMEOUT, text) from None
        if isinstance(event, h11.Request):
            self._is_head = event.method == b"HEAD"
            self._declared_bytes = int(dict(event.headers).get(b"content-length", 0))
        return event

    async def body(self) -> bytes:
        _check_size(self._declared_bytes)
        if self._http.they_are_waiting_for_100_continue:
            self._send(h11.InformationalResponse(status_code=100, headers=[]))
        body = bytearray()
        while isinstance(event := await self.next_event(), h11.Data):
            body += event.data
            _check_size(len(body))
        return bytes(body)

    def respond(self, response: HttpResponse) -> None:
        headers = [
            ("Content-Type", response.content_type),
            ("Content-Length", str(sum(map(len, response.parts)))),
            ("Connection", "close"),
        ]
        status = response.status
        if status is HTTPStatus.UNAUTHORIZED:
            headers.append(("WWW-Authenticate", "Bearer"))
        self._send(h11.Response(status_code=status.value, headers=headers, reason=status.phrase))
        if not self._is_head:
            for part in response.parts:
                self._send(h11.Data(data=part))

    def _send(self, event: h11.Event) -> None:
        self._writer.write(self._http.send(event) or b"")
