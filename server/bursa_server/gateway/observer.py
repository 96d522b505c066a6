"""Answers an observer's queries: protocol.md#observers.

They change nothing, so they go past the journal and use up no id. The user's own program never
learns of them. Each is answered from the durable state, once the observer has been sent every
report that led up to it.
"""

from collections.abc import Callable
from typing import Final

from bursa_protocol import Query, Reason, Request, soup
from bursa_protocol.deframer import Deframer
from bursa_server.engine.engine import Engine
from bursa_server.engine.user_queue import WORK_PER_COMMIT
from bursa_server.gateway.decoding import as_asides
from bursa_server.gateway.intake import SHARE, IntakeResult
from bursa_server.gateway.refusals import is_request, request_or_refusal
from bursa_server.market.accounts.account import User
from bursa_server.market.inputs.commands import RefusedRequest
from bursa_server.market.inputs.parsed_requests import parse_request
from bursa_server.market.output.outbox import Outbox
from bursa_server.market.output.rejections import Rejection
from bursa_server.market.trading import queries
from bursa_server.runtime.token_bucket import TokenBucket

# For all of one user's observers together. A query counts as at least `_LEAST_WORK`.
WORK_A_SECOND: Final = 20_000
WORK_AT_ONCE: Final = 100_000
_LEAST_WORK: Final = 1000


class Observer:
    """Stands where an `Intake` does. `is_ready` says whether an answer could be sent now."""

    def __init__(
        self,
        engine: Engine,
        user: User,
        allowance: TokenBucket,
        is_ready: Callable[[], bool],
        send: Callable[[list[bytes]], None],
    ) -> None:
        self._engine = engine
        self._user = user
        self._allowance = allowance
        self._is_ready = is_ready
        self._send = send
        self._is_waiting = False

    def take(self, packets: Deframer, turn: int) -> IntakeResult:
        """One request at a time, which stays in `packets` until it has been answered."""
        for _ in range(SHARE):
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
                self._ask(packets, request_or_refusal(payload))
            else:
                return IntakeResult.OVER_RATE
        return IntakeResult.NO_ROOM

    def _may_answer(self) -> bool:
        has_allowance = self._allowance.available(self._engine.clock.steady_s()) > 0
        return has_allowance and self._is_ready() and not self._engine.is_throttled(self._user.name)

    def _ask(self, packets: Deframer, request: Request | RefusedRequest) -> None:
        def answer() -> None:
            self._is_waiting = False
            if self._may_answer():
                packets.skip()
                self._answer(request)

        self._is_waiting = True
        self._engine.when_committed(answer)

    def _answer(self, request: Request | RefusedRequest) -> None:
        market, user = self._engine.market, self._user
        out, ticket = Outbox(), parse_request(request)
        out.now = self._engine.now
        if isinstance(request, RefusedRequest):
            out.rejected(user, None, ticket, Rejection(request.reason, request.text, None, {}))
        elif not isinstance(request, Query):
            text = "an observer can only query"
            out.rejected(user, None, ticket, Rejection(Reason.NOT_PERMITTED, text, None, {}))
        elif (book := market.instrument(request.symbol)) is not None:
            queries.answer(market, out, [book], user, request)
        elif request.symbol:
            out.rejected(user, None, ticket, market.reject_unlisted(request.symbol))
        else:
            queries.answer(market, out, market.instruments(), user, request)
        self._allowance.tokens -= max(out.work(), _LEAST_WORK)
        if out.work() > 2 * WORK_PER_COMMIT:
            self._engine.throttle(user.name)
        sheets = out.take()[0].chunks()
        self._send([as_asides(sheets.pop(0).data) for _ in range(len(sheets))])
