"""Answers the queries of observers, which are read-only logins. See protocol.md#observers.

These queries change nothing, so they bypass the journal and use up no request id, and the user's
trading connection never sees them. Each query is answered from the durable state, and only after
the observer has been sent every report that led to that state.
"""

from collections.abc import Callable
from typing import Final

from bursa_net.token_bucket import TokenBucket
from bursa_protocol import Query, Reason, Request, soup
from bursa_protocol.deframer import Deframer
from bursa_server.engine.engine import Engine
from bursa_server.engine.queues import WORK_PER_COMMIT
from bursa_server.gateway.decoding import as_unsequenced
from bursa_server.gateway.intake import MAX_REQUESTS_PER_COMMIT, IntakeResult
from bursa_server.gateway.refusals import is_request, request_or_refusal
from bursa_server.market.accounts.account import User
from bursa_server.market.inputs.commands import RefusedRequest
from bursa_server.market.inputs.parsed_requests import parse_request
from bursa_server.market.output.outbox import Outbox
from bursa_server.market.output.rejections import Rejection
from bursa_server.market.trading import queries

# All of one user's observers share a token bucket with this rate and burst.
OBSERVER_WORK_PER_SECOND: Final = 20_000
OBSERVER_WORK_BURST: Final = 100_000
_MIN_WORK_PER_QUERY: Final = 1000


class ObserverIntake:
    """Takes the place of a `RequestIntake` on an observer's connection.

    `is_ready` returns whether the connection can take an answer now, and `send` sends one.
    """

    def __init__(
        self,
        engine: Engine,
        user: User,
        budget: TokenBucket,
        is_ready: Callable[[], bool],
        send: Callable[[list[bytes]], None],
    ) -> None:
        self._engine = engine
        self._user = user
        self._budget = budget
        self._is_ready = is_ready
        self._send = send
        self._is_waiting = False

    def take(self, packets: Deframer, commit_round: int) -> IntakeResult:
        """Handles packets until one has to wait, and returns why it stopped.

        Only one request is in progress at a time, and it stays in `packets` until it is answered.
        """
        for _ in range(MAX_REQUESTS_PER_COMMIT):
            if self._is_waiting:
                break
            if not packets.has_packet():
                return IntakeResult.DRAINED
            kind, payload = packets.peek()
            if kind == soup.LOGOUT:
                return IntakeResult.LOGOUT
            if not is_request(kind):
                packets.skip()
            elif self._may_answer():
                self._schedule_answer(packets, request_or_refusal(payload))
            else:
                return IntakeResult.OVER_RATE
        return IntakeResult.NO_CAPACITY

    def _may_answer(self) -> bool:
        has_budget = self._budget.available(self._engine.clock.steady_s()) > 0
        return has_budget and self._is_ready() and not self._engine.is_throttled(self._user.name)

    def _schedule_answer(self, packets: Deframer, request: Request | RefusedRequest) -> None:
        """Answers once the market is durable. If it may not answer then, `take` tries again."""

        def answer() -> None:
            self._is_waiting = False
            if self._may_answer():
                packets.skip()
                self._answer(request)

        self._is_waiting = True
        self._engine.when_fully_committed(answer)

    def _answer(self, request: Request | RefusedRequest) -> None:
        market, user = self._engine.market, self._user
        out, parsed = Outbox(), parse_request(request)
        out.now = self._engine.now
        if isinstance(request, RefusedRequest):
            out.rejected(user, None, parsed, Rejection(request.reason, request.text, None, {}))
        elif not isinstance(request, Query):
            text = "an observer can only query"
            out.rejected(user, None, parsed, Rejection(Reason.NOT_PERMITTED, text, None, {}))
        elif (instrument := market.instrument(request.symbol)) is not None:
            queries.answer(market, out, [instrument], user, request)
        elif request.symbol:
            out.rejected(user, None, parsed, market.reject_unlisted(request.symbol))
        else:
            queries.answer(market, out, market.instruments(), user, request)
        self._budget.tokens -= max(out.work(), _MIN_WORK_PER_QUERY)
        if out.work() > 2 * WORK_PER_COMMIT:
            self._engine.throttle(user.name)
        chunks = out.take()[0].chunks()
        self._send([as_unsequenced(chunks.pop(0).data) for _ in range(len(chunks))])
