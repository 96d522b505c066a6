"""JSON over a WebSocket, through the web bridge. See websocket.md#trading."""

import socket
from collections import deque
from collections.abc import Iterator
from typing import Any, Final

import msgspec

from bursa_loadtest.load.codecs.interface import bridge_reason, price_text, read_during_login
from bursa_loadtest.load.flow import CANCEL, NEW, FlowRequest
from bursa_loadtest.load.plan import LoadError
from bursa_loadtest.load.tracker import OrderTracker
from bursa_protocol import Topic
from bursa_protocol.message import FINE_TAG_OFFSET

# The bridge reads no more than this many requests a second from one WebSocket, and takes no more
# than this many WebSockets from one address.
MAX_RATE: Final = 1000
MAX_CONNECTIONS: Final = 250
# The opcodes of frames.
_TEXT, _CLOSE, PING, _PONG = 1, 8, 9, 10
# A request about an order that has ended names this id, which no order has.
_NO_ORDER: Final = 2**53 - 1


def upgrade_request(host: str) -> bytes:
    return (
        f"GET /ws HTTP/1.1\r\nHost: {host}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
    ).encode()


def websocket_frame(payload: bytes, opcode: int = _TEXT) -> bytes:
    """Returns a client's frame of under 64 KiB. Its mask is zero, so the payload is unchanged."""
    size = len(payload)
    length = bytes([0x80 | size]) if size < 126 else b"\xfe" + size.to_bytes(2)
    return bytes([0x80 | opcode]) + length + bytes(4) + payload


def websocket_request(kind: str, **fields: object) -> bytes:
    return websocket_frame(msgspec.json.encode({"kind": kind, **fields}))


class WebSocketCodec:
    """A `LoadCodec` that sends each request's id as its `echo`.

    The bridge numbers orders itself, so an order cannot be changed until it has been accepted. A
    request that comes sooner is held back, and so are the ones after it, to keep their order.
    """

    window = 128
    first_queries: tuple[Topic, ...] = (Topic.POSITIONS,)

    def __init__(self, user: str) -> None:
        self._user = user
        self._unread = self._fragments = self._pongs = b""
        self._held: deque[FlowRequest] = deque()
        self._unanswered_orders: set[int] = set()
        # The exchange's id for each of the generator's live orders, and the reverse.
        self._exchange_ids: dict[int, int | str] = {}
        self._own_ids: dict[int | str, int] = {}

    def log_in(self, sock: socket.socket, host: str, password: str) -> None:
        sock.sendall(upgrade_request(host))
        head = b""
        while not head.endswith(b"\r\n\r\n") and len(head) < 1 << 16:
            head += read_during_login(sock, self._user, 1)
        if not head.startswith(b"HTTP/1.1 101"):
            status = head.splitlines()[0][:80].decode("latin-1")
            raise LoadError(f"{host} refused the WebSocket of {self._user}: {status!r}")
        sock.sendall(websocket_request("Login", user=self._user, password=password))
        while True:
            for message in list(self._messages(read_during_login(sock, self._user))):
                if message["kind"] == "Error":
                    raise LoadError(f"the web bridge refused {self._user}: {message['text']}")
                if message["kind"] == "Synced":
                    return

    def encode(self, requests: list[FlowRequest]) -> bytes:
        self._held += requests
        frames = []
        while self._held and (frame := self._encode(self._held[0])):
            self._held.popleft()
            frames.append(frame)
        return b"".join(frames)

    def query(self, id: int, topic: Topic) -> bytes:
        return websocket_request("Query", topic=str(topic), echo=id)

    def heartbeat(self) -> bytes:
        return websocket_frame(b"", _PONG)

    def decode(self, data: bytes, tracker: OrderTracker) -> bytes:
        for message in self._messages(data):
            self._track(message, tracker)
        pongs, self._pongs = self._pongs, b""
        return pongs + self.encode([])

    def _encode(self, request: FlowRequest) -> bytes:
        """Returns a request's frame, or nothing if the request has to wait."""
        tag, id, symbol = request[:3]
        if tag % FINE_TAG_OFFSET == NEW:
            self._unanswered_orders.add(id)
            return websocket_request(
                "NewOrder",
                echo=id,
                symbol=symbol,
                side="buy" if request[3] == 1 else "sell",
                qty=request[4],
                price=price_text(tag, request[5]),
                tif="ioc" if request[6:] else "day",
            )
        if request[3] in self._unanswered_orders:
            return b""
        order = self._exchange_ids.get(request[3], _NO_ORDER)
        if tag == CANCEL:
            return websocket_request("Cancel", echo=id, symbol=symbol, order=order)
        price = price_text(tag, request[-1])
        return websocket_request("Amend", echo=id, symbol=symbol, order=order, price=price)

    def _messages(self, data: bytes) -> Iterator[dict[str, Any]]:
        """Yields the messages in the frames that `data` completes."""
        data = self._unread + data
        while len(data) >= 2:
            # The lengths 126 and 127 mean that the real one follows, in 2 or 8 bytes.
            start = {126: 4, 127: 10}.get(data[1], 2)
            end = start + (int.from_bytes(data[2:start]) or data[1])
            if len(data) < end:
                break
            is_final, opcode, payload = data[0] >> 7, data[0] & 15, data[start:end]
            data = data[end:]
            if opcode == _CLOSE:
                raise LoadError(f"the web bridge closed the WebSocket of {self._user}")
            if opcode == PING:
                self._pongs += websocket_frame(payload, _PONG)
            elif opcode <= _TEXT:
                self._fragments += payload
                if is_final:
                    text, self._fragments = self._fragments, b""
                    yield from msgspec.json.decode(text)
        self._unread = data

    def _track(self, message: dict[str, Any], tracker: OrderTracker) -> None:
        kind, id = message["kind"], message.get("echo", 0)
        order = self._own_ids.get(message.get("order", 0), 0)
        self._unanswered_orders.discard(id)
        if kind == "Accepted" and id:
            self._exchange_ids[id], self._own_ids[message["id"]] = message["id"], id
            tracker.on_accepted(id, message["qty"], message["symbol"], int(message["ref"]))
        elif kind == "Cancelled":
            tracker.on_cancelled(id, order)
        elif kind == "Filled":
            tracker.on_filled(order, message["symbol"], message["qty"], message["side"] == "buy")
        elif kind == "Amended" and order:
            tracker.on_amended(id, order, message["left"])
        elif kind in ("Rejected", "Error") and id:
            tracker.on_rejected(id, message.get("reason") or bridge_reason(message["text"]))
        elif kind == "OpenOrder":
            tracker.on_open_order(order, message["symbol"], message["left"])
        elif kind == "Position":
            tracker.on_position(message["symbol"], message["net"])
        elif kind == "Done":
            tracker.on_query_done(id)
        elif kind == "LoggedOut":
            raise LoadError(f"the web bridge logged {self._user} out: {message['text']}")
        if order and (kind == "Cancelled" or message.get("left") == 0):
            del self._own_ids[self._exchange_ids.pop(order)]
