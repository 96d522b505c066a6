"""The HTTP server, which authenticates each request, limits its rate and writes its answer."""

import asyncio
import hmac
import socket
import sqlite3
import ssl
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from math import ceil
from typing import Final
from weakref import WeakValueDictionary

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError

from bursa_bridge.database import StoreError
from bursa_bridge.http_connection import HttpConnection
from bursa_bridge.http_listener import SERVER_OPTIONS, HttpListener
from bursa_bridge.logins import ExchangeLogins
from bursa_bridge.metrics import BridgeMetric, common_metrics
from bursa_net.scheduler import FairScheduler
from bursa_net.token_bucket import TokenBuckets
from bursa_rest.account import ApiKey, RestAccount
from bursa_rest.endpoints import account, market_data, orders
from bursa_rest.endpoints.market_data import WEIGHT_PER_MINUTE
from bursa_rest.endpoints.routing import Access, Call
from bursa_rest.errors import ApiError, Problem
from bursa_rest.market import RestMarket
from bursa_rest.params import MILLISECOND, Params
from bursa_rest.store import RestStore
from bursa_rest.streams.hub import STREAM_PATH, StreamHub

ROUTES: Final = market_data.routes | orders.routes | account.routes
MAX_CONNECTIONS: Final = 600
MAX_BODY_BYTES: Final = 16 << 10
WEIGHT_BURST: Final = 2400
_IDLE_TIMEOUT_S: Final = 120
_TICK_S: Final = 0.1
# An estimate of the time that a request takes for each unit of its weight.
_WEIGHT_S: Final = 0.0003
_DEFAULT_WINDOW_MS: Final = 5000
_MAX_WINDOW_MS: Final = 60_000
# A client's clock may be this far ahead.
_MAX_LEAD_MS: Final = 1000

# A Decimal stands for one of the few figures that the API sends as a JSON number.
_encode: Final = msgspec.json.Encoder(decimal_format="number").encode


class RestServer:
    """Serves the API. `read_keys` returns the current API keys, and is called at every tick.

    Clients take their turns among the visitors until they have signed a request, and then among the
    users. Each group has a time slice of its own, so no number of visitors can crowd out a trader.
    """

    def __init__(
        self,
        market: RestMarket,
        store: RestStore,
        logins: ExchangeLogins,
        read_keys: Callable[[], Mapping[str, ApiKey]],
    ) -> None:
        self._market = market
        self._store = store
        self._logins = logins
        self._read_keys = read_keys
        self._keys = read_keys()
        self._visitors, self._users = FairScheduler(), FairScheduler()
        self._streams = StreamHub(market, store, self._visitors, self._log_in_listener)
        self._accounts: dict[str, RestAccount] = {}
        self._rates = TokenBuckets(WEIGHT_PER_MINUTE / 60, WEIGHT_BURST)
        self._list_locks: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()
        self._listener = HttpListener(self._visitors, _IDLE_TIMEOUT_S, MAX_CONNECTIONS)
        self._listener.other_holders = self._accounts.values()
        self._requests = 0

    async def run(
        self,
        sock: socket.socket,
        on_listening: Callable[[], object],
        tls: ssl.SSLContext | None = None,
    ) -> None:
        """Serves on a listening socket until it is cancelled, or raises StoreError."""
        server = web.Server(self._handle, **SERVER_OPTIONS)
        try:
            await self._listener.serve(server, sock, tls, on_listening, _TICK_S, self._tick)
        except sqlite3.Error as error:
            raise StoreError(self._store.path, error) from None
        finally:
            await asyncio.gather(*(each.log_out() for each in self._accounts.values()))
            await server.shutdown(_TICK_S)

    def metrics(self) -> list[BridgeMetric]:
        users = sum(each.is_ready for each in self._accounts.values())
        return [
            *common_metrics(self._listener, self._logins, users, self._requests),
            ("websockets", "Open WebSockets", len(self._streams.clients)),
        ]

    def _tick(self) -> None:
        self._streams.tick()
        for each in self._accounts.values():
            each.check()
        self._store.commit()
        before, self._keys = self._keys, self._read_keys()
        if self._keys is not before:
            # Whoever held a key that has gone may also hold the user's listen key.
            for name, key in before.items():
                if self._keys.get(name) != key:
                    self._store.delete_listen_key(key.user.lower())

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        self._requests += 1
        connection = HttpConnection.of(request)
        path, _, query = request.raw_path.partition("?")
        route = ROUTES.get(f"{request.method} {path}")
        weight = route.weight if route else 1
        try:
            if route is None:
                self._charge(connection.source, 1)
                if stream := STREAM_PATH.fullmatch(request.path):
                    await connection.scheduler.turn(connection.client, _WEIGHT_S)
                    return await self._streams.serve(request, stream)
                text = f"Bursa does not serve {request.method} {path[:100]!a}"
                raise ApiError(Problem.NO_SUCH_ENDPOINT, text)
            body = await _read_body(request) if request.body_exists else b""
            # A parameter in the query takes precedence over one in the body.
            call = Call(Params.parse(_as_text(body, query)), self._market)
            if route.access in (Access.NOTHING, Access.MARKET):
                self._charge(connection.source, weight)
            elif route.access is Access.API_KEY:
                self._charge(connection.source, weight)
                call.account = self._account(self._key_of(request).user)
            else:
                await self._authenticate(request, call, (query, body), weight)
            if route.access is Access.MARKET:
                await self._market.wait_until_live()
            # An order has just had a turn in which it was read, and the exchange paces the next.
            if weight:
                await connection.scheduler.turn(connection.client, _WEIGHT_S * weight)
            answer = await route.endpoint(call)
            if isinstance(answer, Iterator):
                answer = await self._render(connection, answer)
        except ApiError as error:
            await connection.scheduler.turn(connection.client, _WEIGHT_S)
            status = error.problem.status
            headers = {"Retry-After": str(error.retry_after_s)} if status in (429, 503) else None
            return _response(error.body(), status, headers)
        return _response(answer)

    def _key_of(self, request: web.BaseRequest) -> ApiKey:
        if (key := self._keys.get(request.headers.get("X-MBX-APIKEY", ""))) is None:
            raise ApiError(Problem.API_KEY, "the header X-MBX-APIKEY must hold a known API key")
        return key

    async def _authenticate(
        self, request: web.BaseRequest, call: Call, signed: tuple[str, bytes], weight: int
    ) -> None:
        """Checks a signed request, and gives the call an account that is logged in."""
        connection = HttpConnection.of(request)
        try:
            key = self._key_of(request)
            _check_signature(key, call.params["signature"], *signed)
            deadline_ms = _check_timestamp(call.params)
        except ApiError:
            self._charge(connection.source, 1)
            raise
        call.account = self._account(key.user)
        connection.identify(self._users, call.account.user)
        if weight:
            self._charge(connection.client, weight)
        if not self._market.by_name:
            await self._market.wait_until_live()
        await call.account.log_in(connection.source, key)
        if time.time_ns() // MILLISECOND > deadline_ms:
            raise ApiError(Problem.TIMESTAMP, "recvWindow passed during the login at the exchange")

    def _account(self, user: str) -> RestAccount:
        user = user.lower()
        if user not in self._accounts:
            self._accounts[user] = RestAccount(
                user, self._logins, self._store, self._market, self._streams, self._users
            )
        return self._accounts[user]

    async def _log_in_listener(self, source: str, user: str) -> None:
        key = next((key for key in self._keys.values() if key.user.lower() == user), None)
        if key is None:
            raise ApiError(Problem.LISTEN_KEY, "the listen key's API key has been removed")
        await self._account(user).log_in(source, key)

    def _charge(self, client: Hashable, weight: int) -> None:
        now_s = time.monotonic()
        bucket = self._rates.bucket_for(client, now_s)
        if wait_s := bucket.wait_s(now_s):
            text = f"the limit is a weight of {WEIGHT_PER_MINUTE} a minute"
            raise ApiError(Problem.TOO_MANY_REQUESTS, text, ceil(wait_s))
        bucket.charge(weight, now_s)

    async def _render(self, connection: HttpConnection, items: Iterator[object]) -> object:
        """Encodes a list in steps. A client's lists take turns, so that they hold little memory."""
        rows = (item and msgspec.Raw(_encode(item)) for item in items)
        async with self._list_locks.setdefault(connection.client, asyncio.Lock()):
            if connection.transport.is_closing():
                return []
            return list(filter(None, await connection.scheduler.collect(connection.client, rows)))


def _response(
    body: object, status: int = 200, headers: dict[str, str] | None = None
) -> web.Response:
    data = _encode(body)
    return web.Response(body=data, status=status, headers=headers, content_type="application/json")


async def _read_body(request: web.BaseRequest) -> bytes:
    body, content = b"", request.content
    try:
        while len(body := body + await content.readany()) <= MAX_BODY_BYTES:
            if content.at_eof():
                return body
    except (OSError, HttpProcessingError, web.RequestPayloadError):
        raise ApiError(Problem.INVALID, "the request's body is incomplete") from None
    raise ApiError(Problem.TOO_LARGE, f"a body may have at most {MAX_BODY_BYTES} bytes")


def _as_text(body: bytes, query: str) -> str:
    if not (body.isascii() and query.isascii()):
        raise ApiError(Problem.INVALID, "parameters must be percent-encoded")
    return f"{body.decode()}&{query}"


def _check_signature(key: ApiKey, signature: str, query: str, body: bytes) -> None:
    pair = f"signature={signature}".encode()
    signed = b"".join(
        [
            part.replace(b"&" + pair, b"").removeprefix(pair).lstrip(b"&")
            for part in (query.encode(), body)
        ]
    )
    expected = hmac.digest(key.secret.encode(), signed, "sha256").hex()
    if not (signature.isascii() and hmac.compare_digest(expected, signature.lower())):
        text = "the signature is not the HMAC-SHA256 of the query and the body, with the secret"
        raise ApiError(Problem.SIGNATURE, text)


def _check_timestamp(params: Params) -> int:
    """Returns the last millisecond in which the request may be executed."""
    sent_ms, now_ms = params.integer("timestamp"), time.time_ns() // MILLISECOND
    has_window = "recvWindow" in params
    window_ms = (
        params.integer("recvWindow", 1, _MAX_WINDOW_MS) if has_window else _DEFAULT_WINDOW_MS
    )
    if not now_ms - window_ms <= sent_ms < now_ms + _MAX_LEAD_MS:
        text = f"the timestamp {sent_ms} is outside recvWindow, since the time is {now_ms}"
        raise ApiError(Problem.TIMESTAMP, text)
    return sent_ms + window_ms
