"""Takes one user's requests into the engine, within its share and its rate."""

from enum import Enum, auto
from typing import Final

from bursa_protocol import soup
from bursa_protocol.deframer import Deframer
from bursa_server.engine.engine import Engine
from bursa_server.gateway.decoding import take_requests
from bursa_server.gateway.fast_decoder import FastDecoder
from bursa_server.gateway.refusals import is_request, over_rate, request_or_refusal
from bursa_server.market.accounts.account import User
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request
from bursa_server.runtime.token_bucket import TokenBucket

# The most that one user puts into one commit, so that others get their turn.
SHARE: Final = 4096
# The most that it gets refused for its rate before its socket is left alone for a while.
_REFUSALS_PER_TURN: Final = 256


class IntakeResult(Enum):
    DRAINED = auto()
    NO_ROOM = auto()
    OVER_RATE = auto()
    LOGOUT = auto()


class Intake:
    """It outlives the user's connections, so logging in again earns no new allowance."""

    def __init__(self, engine: Engine, user: User) -> None:
        self._engine = engine
        self._user = user
        self._bucket: TokenBucket | None = None
        self._scanner = FastDecoder()
        self._turn = -1
        self._share = 0

    def take(self, packets: Deframer, turn: int) -> IntakeResult:
        """`turn` changes with each commit. Raises ProtocolError for what has no answer."""
        if turn != self._turn:
            self._turn = turn
            self._share = SHARE
        while packets.has_packet():
            room = min(self._share, self._engine.room(self._user.name))
            if room <= 0:
                return IntakeResult.NO_ROOM
            allowed = self._allowance(room)
            requests = take_requests(
                packets, allowed or min(room, _REFUSALS_PER_TURN), self._scanner
            )
            if requests:
                self._submit(requests, allowed)
            else:
                kind, payload = packets.take()
                self._share -= 1
                if kind == soup.LOGOUT:
                    return IntakeResult.LOGOUT
                if not is_request(kind):
                    continue
                self._submit([parse_request(request_or_refusal(payload))], allowed)
            if not allowed:
                return IntakeResult.OVER_RATE
        return IntakeResult.DRAINED

    def _allowance(self, room: int) -> int:
        rate = self._user.spec.max_requests_per_second
        if not rate:
            self._bucket = None
            return room
        now_s = self._engine.clock.steady_s()
        if self._bucket is None or self._bucket.rate != rate:
            self._bucket = TokenBucket(rate, rate, now_s)
        return min(room, self._bucket.available(now_s))

    def _submit(self, requests: list[ParsedRequest], allowed: int) -> None:
        self._share -= len(requests)
        if not allowed:
            rate = self._user.spec.max_requests_per_second
            requests = [over_rate(request, rate) for request in requests]
        elif self._bucket is not None:
            self._bucket.tokens -= len(requests)
        self._engine.submit(self._user.name, requests)
