"""The faults that wait for a user's next requests. Only a sandbox has any."""

from collections import deque
from dataclasses import dataclass
from typing import Final

from bursa_protocol import BridgeRefusal, Query, Reason, soup
from bursa_protocol.deframer import Deframer
from bursa_server.gateway.refusals import refusal, request_or_refusal
from bursa_server.market.inputs.parsed_requests import ParsedRequest

# The client library and the bridges send these of their own accord.
_UNAFFECTED: Final = (Query, BridgeRefusal)


@dataclass
class RequestFault:
    """What happens to each of the next `count` requests."""

    count: int
    delay_s: float = 0
    rejection: Reason | None = None
    loses_answer: bool = False


class RequestFaults:
    """Applies faults to a user's requests, in the order in which the faults were added."""

    def __init__(self) -> None:
        self.waiting: deque[RequestFault] = deque()
        self._release_s: float | None = None
        self._must_disconnect = False

    def holds_back(self, packets: Deframer, now_s: float) -> bool:
        """Returns whether the next packet is a request whose delay has not ended yet."""
        kind, payload = packets.peek()
        if not self.waiting or not self.waiting[0].delay_s or kind != soup.REQUEST:
            return False
        if isinstance(request_or_refusal(payload), _UNAFFECTED):
            return False
        if self._release_s is None:
            self._release_s = now_s + self.waiting[0].delay_s
        return now_s < self._release_s

    def apply(self, request: ParsedRequest) -> ParsedRequest:
        """Uses the next fault on a request, and returns what the engine should get in its place."""
        if not self.waiting or isinstance(request.request(), _UNAFFECTED):
            return request
        fault = self.waiting[0]
        fault.count -= 1
        if not fault.count:
            self.waiting.popleft()
        self._release_s, self._must_disconnect = None, fault.loses_answer
        if fault.rejection is None:
            return request
        return refusal(request, fault.rejection, "the sandbox was told to reject this request")

    def take_disconnection(self) -> bool:
        """Returns whether the connection must be cut before the last request is answered."""
        must_disconnect, self._must_disconnect = self._must_disconnect, False
        return must_disconnect
