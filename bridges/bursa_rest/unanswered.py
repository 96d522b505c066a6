"""One user's requests that the exchange has not answered yet. See rest.md#retrying-an-order."""

import asyncio
from typing import Final, NamedTuple

from bursa_protocol import Duplicate, Rejected, Report
from bursa_rest.errors import ApiError, Problem, rejection_error

# A request waits this long for the exchange. It is half of ccxt's own time-out.
ANSWER_S: Final = 5.0
MAX_UNANSWERED: Final = 1000

# The result is None if the exchange has executed the request.
Answer = asyncio.Future[ApiError | None]


class _Waiting(NamedTuple):
    answer: Answer
    deadline_s: float
    client_id: str
    is_immediate: bool


class UnansweredRequests:
    """Holds each request, by its id, until its answer comes or the login ends.

    A request stays here after its client has been told that the outcome is unknown. The exchange
    may still execute it, so its client order id must not be used again meanwhile.
    """

    def __init__(self) -> None:
        self._by_id: dict[int, _Waiting] = {}
        self._client_ids: set[str] = set()

    def __len__(self) -> int:
        return len(self._by_id)

    def check_room(self) -> None:
        """Raises ApiError if the user may not send another request yet."""
        if len(self._by_id) >= MAX_UNANSWERED:
            text = f"{MAX_UNANSWERED} of this user's requests are still unanswered"
            raise ApiError(Problem.TOO_MANY_REQUESTS, text)

    def check_answered(self, client_id: str) -> None:
        """Raises ApiError if an order with this client order id still waits for its answer."""
        if client_id in self._client_ids:
            text = f"the exchange has not yet answered the order {client_id}"
            raise ApiError(Problem.OUTCOME_UNKNOWN, text)

    def add(self, id: int, client_id: str, is_immediate: bool) -> Answer:
        """Adds a request. An immediate order cannot rest, and is answered when it has finished."""
        loop = asyncio.get_running_loop()
        answer: Answer = loop.create_future()
        self._by_id[id] = _Waiting(answer, loop.time() + ANSWER_S, client_id, is_immediate)
        if client_id:
            self._client_ids.add(client_id)
        return answer

    def on_report(self, report: Report) -> None:
        """Resolves the request that a report answers, if there is one."""
        waiting = self._by_id.get(id := getattr(report, "id", 0))
        if waiting is not None:
            if isinstance(report, Rejected | Duplicate):
                self.resolve(id, rejection_error(report))
            elif not waiting.is_immediate:
                self.resolve(id)

    def resolve(self, id: int, error: ApiError | None = None) -> None:
        """Removes a request, if it is here, and gives its client the result."""
        if waiting := self._by_id.pop(id, None):
            self._client_ids.discard(waiting.client_id)
            if not waiting.answer.done():
                waiting.answer.set_result(error)

    def give_up_on_late(self) -> None:
        now_s = asyncio.get_running_loop().time()
        for waiting in self._by_id.values():
            if waiting.deadline_s > now_s:
                break
            _give_up(waiting.answer, "the exchange has not answered in time")

    def give_up_on_all(self) -> None:
        for waiting in self._by_id.values():
            _give_up(waiting.answer, "the connection to the exchange was lost")

    def clear(self) -> None:
        """Forgets the requests. The next login learns their outcomes when it catches up."""
        self._by_id.clear()
        self._client_ids.clear()


def _give_up(answer: Answer, cause: str) -> None:
    if not answer.done():
        text = f"{cause}, so the request may or may not have been executed"
        answer.set_result(ApiError(Problem.OUTCOME_UNKNOWN, text))
