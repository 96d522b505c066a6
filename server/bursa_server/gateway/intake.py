"""Moves one user's requests from its socket into the engine, within that user's limits."""

from enum import Enum, auto
from typing import Final

from bursa_net.token_bucket import TokenBucket
from bursa_protocol import soup
from bursa_protocol.deframer import Deframer
from bursa_server.engine.engine import MAX_RUN, Engine
from bursa_server.gateway.activity import UserActivity
from bursa_server.gateway.decoding import take_requests
from bursa_server.gateway.fast_decoder import FastDecoder
from bursa_server.gateway.faults import RequestFaults
from bursa_server.gateway.refusals import is_request, over_rate, request_or_refusal
from bursa_server.market.accounts.account import User
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request

# The most packets that are taken from one user between two commits, to leave room for other users.
MAX_REQUESTS_PER_COMMIT: Final = 4096
# After at most this many requests are refused for the rate limit, the socket is left unread until
# the gateway's next housekeeping.
_MAX_RATE_REFUSALS: Final = 256


class IntakeResult(Enum):
    """The reason why an intake stopped taking packets."""

    # Every complete packet was taken.
    DRAINED = auto()
    # The remaining packets must wait for the next commit.
    NO_CAPACITY = auto()
    # The remaining packets must wait for the gateway's next housekeeping, because of a rate limit
    # or an injected delay.
    OVER_RATE = auto()
    LOGOUT = auto()
    # An injected fault requires the connection to be cut before the last request is answered.
    CUT = auto()


class RequestIntake:
    """Submits one user's requests to the engine, and enforces the user's rate limit.

    The same object serves each of the user's connections in turn, so logging in again does not
    reset the limits.
    """

    def __init__(self, engine: Engine, user: User) -> None:
        self.faults: RequestFaults | None = None
        self.activity = UserActivity()
        self._engine = engine
        self._user = user
        # Recovery has counted whatever it replayed, but the counts start with this process.
        user.rejections = user.fills = 0
        self._bucket: TokenBucket | None = None
        self._decoder = FastDecoder()
        self._commit_round = -1
        self._packets_left = 0

    def take(self, packets: Deframer, commit_round: int) -> IntakeResult:
        """Takes as many packets as the limits allow, and returns why it stopped.

        `commit_round` changes with each commit, which renews the limit per commit. Raises
        ProtocolError for a packet that is too malformed to be answered.
        """
        if commit_round != self._commit_round:
            self._commit_round = commit_round
            self._packets_left = MAX_REQUESTS_PER_COMMIT
        while packets.has_packet():
            capacity = min(self._packets_left, self._engine.free_capacity(self._user.name), MAX_RUN)
            if capacity <= 0:
                return IntakeResult.NO_CAPACITY
            if self.faults is not None and self.faults.waiting:
                if self.faults.holds_back(packets, self._engine.clock.steady_s()):
                    return IntakeResult.OVER_RATE
                capacity = 1
            allowed_count = self._allowed_by_rate(capacity)
            requests = take_requests(
                packets, allowed_count or min(capacity, _MAX_RATE_REFUSALS), self._decoder
            )
            if requests:
                self._submit(requests, allowed_count)
            else:
                kind, payload = packets.take()
                self._packets_left -= 1
                if kind == soup.LOGOUT:
                    return IntakeResult.LOGOUT
                if not is_request(kind):
                    continue
                self._submit([parse_request(request_or_refusal(payload))], allowed_count)
            if self.faults is not None and self.faults.take_disconnection():
                return IntakeResult.CUT
            if allowed_count == 0:
                return IntakeResult.OVER_RATE
        return IntakeResult.DRAINED

    def _allowed_by_rate(self, capacity: int) -> int:
        """Returns how many requests the rate limit allows now, up to `capacity`."""
        rate = self._user.spec.max_requests_per_second
        if not rate:
            self._bucket = None
            return capacity
        now_s = self._engine.clock.steady_s()
        if self._bucket is None or self._bucket.rate != rate:
            self._bucket = TokenBucket(rate, rate, now_s)
        return min(capacity, self._bucket.available(now_s))

    def _submit(self, requests: list[ParsedRequest], allowed_count: int) -> None:
        """Submits the requests, or refusals in their place if the rate limit allowed none."""
        self._packets_left -= len(requests)
        self.activity.add(len(requests), self._engine.clock.steady_s())
        if allowed_count == 0:
            rate = self._user.spec.max_requests_per_second
            requests = [over_rate(request, rate) for request in requests]
        elif self._bucket is not None:
            self._bucket.tokens -= len(requests)
        if self.faults is not None:
            requests[0] = self.faults.apply(requests[0])
        self._engine.submit(self._user.name, requests)
