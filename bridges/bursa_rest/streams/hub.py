"""Serves the WebSockets, and sends each event to the connections that subscribe to it.

An event is framed once, however many connections get it. A connection that would miss an event,
because it reads too slowly or the bridge has missed one itself, is closed instead.
"""

import asyncio
import re
import struct
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, Final

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web

from bursa_bridge.http_connection import HttpConnection
from bursa_bridge.http_listener import new_websocket
from bursa_net.connection_limit import ConnectionLimit
from bursa_net.scheduler import FairScheduler
from bursa_net.token_bucket import TokenBucket
from bursa_protocol import Trade
from bursa_rest.contracts import Contract, Json
from bursa_rest.errors import ApiError, Problem
from bursa_rest.formats import aggregate_trade_json
from bursa_rest.market import RestMarket
from bursa_rest.params import MILLISECOND, Params
from bursa_rest.store import RestStore
from bursa_rest.streams.market_events import LastSent, due_events, topic_of

# At /stream, each event is wrapped with its stream's name. The rest of the path names streams.
STREAM_PATH: Final = re.compile(r"(?:/public|/market|/private)?/(ws|stream)(?:/(.*))?")
MAX_CONNECTIONS: Final = 200
MAX_PER_SOURCE: Final = 100
MAX_SUBSCRIPTIONS: Final = 200
MAX_MESSAGE_BYTES: Final = 8 << 10
MAX_QUEUED_BYTES: Final = 4 << 20
MESSAGES_PER_SECOND: Final = 10
_MESSAGE_BURST: Final = 200
_TICKS_PER_KEY_CHECK: Final = 10
_TEXT_FRAME: Final = 0x81

_encode: Final = msgspec.json.Encoder().encode


def _frame(payload: bytes) -> bytes:
    size = len(payload)
    if size < 126:
        return bytes((_TEXT_FRAME, size)) + payload
    layout, marker = ("!BBH", 126) if size < 1 << 16 else ("!BBQ", 127)
    return struct.pack(layout, _TEXT_FRAME, marker, size) + payload


class _Request(msgspec.Struct):
    method: str
    params: list[str] = []
    id: int | str | None = None


class _Client:
    """One WebSocket. `topics` maps the name of each stream that it has asked for to its topic."""

    def __init__(self, http: HttpConnection, is_wrapped: bool) -> None:
        self.http = http
        self.is_wrapped = is_wrapped
        self.topics: dict[str, str] = {}
        self._is_writing = False

    def send(self, frames: bytes) -> None:
        if self.http.send_queue.size + len(frames) > MAX_QUEUED_BYTES:
            self.http.abort()
        elif not self.http.transport.is_closing():
            self.http.send_queue.put(frames)
            self.resume()

    def frames_of(self, name: str, events: list[bytes]) -> bytes:
        """Frames the encoded events of the stream `name`, in the form that this client gets."""
        if self.is_wrapped:
            events = [b'{"stream":%b,"data":%b}' % (_encode(name), event) for event in events]
        return b"".join(map(_frame, events))

    def resume(self) -> None:
        """Writes what is queued at the client's next turn, if the socket has room."""
        http = self.http
        if http.send_queue and not (self._is_writing or http.is_write_paused):
            self._is_writing = True
            http.scheduler.call_soon(http.client, self._write)

    def close(self) -> None:
        """Closes the connection after what is queued."""
        while self.http.send_queue:
            self.http.write(b"".join(self.http.send_queue.take()))
        self.http.transport.close()

    def _write(self) -> None:
        self._is_writing = False
        self.http.write(b"".join(self.http.send_queue.take()))
        self.resume()


class _Topic:
    """The subscribers to one stream, each with the name under which it asked for the stream."""

    def __init__(self) -> None:
        self.subscribers: set[tuple[_Client, str]] = set()
        self.unsent: list[bytes] = []
        # What `due_events` last sent for each contract.
        self.sent: dict[str, LastSent] = {}


class StreamHub:
    """Holds the WebSockets and their topics. A topic is a market's stream or a user's events.

    `log_in` is called with a source and a user before a subscription to that user's events. It
    raises ApiError if the user cannot be logged in.
    """

    def __init__(
        self,
        market: RestMarket,
        store: RestStore,
        scheduler: FairScheduler,
        log_in: Callable[[str, str], Awaitable[None]],
    ) -> None:
        self.clients: set[_Client] = set()
        self._market = market
        self._store = store
        self._scheduler = scheduler
        self._log_in = log_in
        self._limit: ConnectionLimit[HttpConnection] = ConnectionLimit(
            "WebSockets", lambda: MAX_CONNECTIONS, MAX_PER_SOURCE
        )
        self._topics: dict[str, _Topic] = {}
        self._ticks = 0
        self._is_polling = False
        market.on_trade = self._send_trade
        market.on_difference = lambda event: self._publish(f"{event['s']}@depth".lower(), event)
        market.on_gap = self._disconnect_from_market

    async def serve(self, request: web.BaseRequest, path: re.Match[str]) -> web.StreamResponse:
        """Serves one WebSocket until it closes. Raises ApiError if it cannot be opened."""
        socket = new_websocket(MAX_MESSAGE_BYTES)
        if not socket.can_prepare(request):
            raise ApiError(Problem.INVALID, "this address takes only WebSocket connections")
        query = Params.parse(request.rel_url.raw_query_string)
        names = "/".join((path[2] or "", query.get("streams", ""), query.get("listenKey", "")))
        http = HttpConnection.of(request)
        client = _Client(http, path[1] == "stream")
        http.begin_stream(self._limit)
        try:
            # ccxt numbers its connections at the end of the path.
            topics = await self._find(
                client, [n for n in names.split("/") if n and not n.isdigit()]
            )
            await socket.prepare(request)
            self.clients.add(client)
            self._subscribe(client, topics)
            await self._read_requests(client, socket)
        except ConnectionError:
            pass
        finally:
            self._unsubscribe(client, list(client.topics))
            self.clients.discard(client)
            self._limit.discard(http)
            http.send_queue.clear()
            http.end_stream()
        return socket

    def tick(self) -> None:
        """Sends the events that are due. It must be called ten times a second."""
        for client in self.clients:
            client.resume()
        if not self._is_polling:
            self._is_polling, self._ticks = True, self._ticks + 1
            self._scheduler.start_steps("streams", self._poll())

    def has_listeners(self, user: str) -> bool:
        return _user_topic(user) in self._topics

    def send_to(self, user: str, event: Json) -> None:
        self._publish(_user_topic(user), event)

    def disconnect(self, user: str) -> None:
        self._disconnect(_user_topic(user))

    async def _read_requests(self, client: _Client, socket: web.WebSocketResponse) -> None:
        now_s = asyncio.get_running_loop().time
        rate = TokenBucket(MESSAGES_PER_SECOND, _MESSAGE_BURST, now_s())
        async for message in socket:
            if not rate.take(now_s()):
                client.http.abort()
                return
            await client.http.scheduler.turn(client.http.client)
            if message.type is WSMsgType.PING:
                await socket.pong(message.data)
            elif message.type is WSMsgType.TEXT:
                client.send(_frame(_encode(await self._answer(client, message.data))))
            elif message.type is WSMsgType.BINARY:
                await socket.close(code=WSCloseCode.UNSUPPORTED_DATA, message=b"send text")

    async def _answer(self, client: _Client, text: str) -> Json:
        id, result = None, None
        try:
            request = msgspec.json.decode(text, type=_Request)
            id = request.id
            if request.method == "SUBSCRIBE":
                self._subscribe(client, await self._find(client, request.params))
            elif request.method == "UNSUBSCRIBE":
                self._unsubscribe(client, request.params)
            elif request.method == "LIST_SUBSCRIPTIONS":
                result = list(client.topics)
            else:
                methods = "SUBSCRIBE, UNSUBSCRIBE or LIST_SUBSCRIPTIONS"
                raise ApiError(Problem.UNSUPPORTED, f"method must be {methods}")
        except (msgspec.DecodeError, RecursionError) as error:
            return {"error": ApiError(Problem.INVALID, str(error)).body(), "id": id}
        except ApiError as error:
            return {"error": error.body(), "id": id}
        return {"result": result, "id": id}

    async def _find(self, client: _Client, names: list[str]) -> dict[str, str]:
        """Returns the topic of each stream or listen key. Raises ApiError if any has none."""
        if len(client.topics.keys() | names) > MAX_SUBSCRIPTIONS:
            text = f"a connection may have at most {MAX_SUBSCRIPTIONS} streams"
            raise ApiError(Problem.INVALID, text)
        await self._market.wait_until_live()
        topics = {}
        for name in names:
            if topic := topic_of(self._market, name):
                topics[name] = topic
            elif name.isalnum() and (user := self._store.listener(name)):
                await self._log_in(client.http.source, user)
                topics[name] = _user_topic(user)
            else:
                problem = Problem.LISTEN_KEY if name.isalnum() else Problem.INVALID
                raise ApiError(problem, f"{name[:80]!r} is neither a stream nor a listen key")
        return topics

    def _subscribe(self, client: _Client, topics: dict[str, str]) -> None:
        client.topics |= topics
        for name, key in topics.items():
            topic = self._topics.setdefault(key, _Topic())
            topic.subscribers.add((client, name))
            # The newcomer gets the current value without waiting for it to change.
            for sent in topic.sent.values():
                sent.value = None

    def _unsubscribe(self, client: _Client, names: list[str]) -> None:
        for name in names:
            if key := client.topics.pop(name, None):
                self._topics[key].subscribers.discard((client, name))
                if not self._topics[key].subscribers:
                    del self._topics[key]

    def _publish(self, key: str, event: object) -> None:
        if topic := self._topics.get(key):
            if not topic.unsent:
                self._scheduler.call_soon(key, lambda: self._flush(topic))
            topic.unsent.append(_encode(event))

    def _flush(self, topic: _Topic) -> None:
        events, topic.unsent = topic.unsent, []
        frames: dict[str, bytes] = {}
        for client, name in list(topic.subscribers) if events else ():
            form = name if client.is_wrapped else ""
            if form not in frames:
                frames[form] = client.frames_of(name, events)
            client.send(frames[form])

    def _send_trade(self, contract: Contract, trade: Trade) -> None:
        prefix = contract.name.lower()
        if f"{prefix}@trade" in self._topics or f"{prefix}@aggTrade" in self._topics:
            fields: dict[str, Any] = {"E": trade.time // MILLISECOND, "s": contract.name}
            fields |= aggregate_trade_json(contract, trade)
            self._publish(f"{prefix}@aggTrade", {"e": "aggTrade", **fields})
            shared = {key: fields[key] for key in "EsTpqm"}
            self._publish(f"{prefix}@trade", {"e": "trade", "t": trade.trade, **shared})

    def _poll(self) -> Iterator[None]:
        try:
            for key, topic in list(self._topics.items()):
                if key.startswith(_user_topic("")):
                    if not self._ticks % _TICKS_PER_KEY_CHECK:
                        self._check_listen_keys(topic)
                elif self._market.is_live:
                    for event in due_events(self._market, key, self._ticks, topic.sent):
                        self._publish(key, event)
                yield
        finally:
            self._is_polling = False

    def _check_listen_keys(self, topic: _Topic) -> None:
        for client, name in list(topic.subscribers):
            if self._store.listener(name) is None:
                event = {"e": "listenKeyExpired", "E": self._market.now_ms, "listenKey": name}
                client.send(client.frames_of(name, [_encode(event)]))
                self._unsubscribe(client, [name])

    def _disconnect(self, key: str) -> None:
        if topic := self._topics.get(key):
            self._flush(topic)
            for client, _ in list(topic.subscribers):
                client.close()

    def _disconnect_from_market(self) -> None:
        for key in list(self._topics):
            if not key.startswith(_user_topic("")):
                self._disconnect(key)


def _user_topic(user: str) -> str:
    return f"user {user}"
