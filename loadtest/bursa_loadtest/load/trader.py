"""Numbers and encodes one connection's requests, and decodes their answers. It does no I/O."""

from bursa_loadtest.load.codecs.interface import LoadCodec
from bursa_loadtest.load.flow import CANCEL, NEW, FlowRequest, OrderFlow
from bursa_loadtest.load.tracker import OrderTracker
from bursa_protocol.enums import Topic
from bursa_protocol.message import FINE_TAG_OFFSET


class LoadTrader:
    """Produces the bytes to send on one connection, and consumes the bytes that come back."""

    def __init__(self, flows: list[OrderFlow], codec: LoadCodec) -> None:
        self.flows = flows
        self.codec = codec
        self.tracker = OrderTracker()
        self._flow_index = 0

    def requests(self, count: int, first_ns: int, step_ns: int) -> bytes:
        """Returns the next `count` requests of the mix, rotating through the symbols.

        The first request is due at `first_ns`, and each later one `step_ns` after the one before.
        """
        requests: list[FlowRequest] = []
        for number in range(count):
            self._flow_index = (self._flow_index + 1) % len(self.flows)
            id = self._next_id(first_ns + number * step_ns)
            request = self.flows[self._flow_index].next(id)
            tag: int = request[0]
            if tag % FINE_TAG_OFFSET != NEW:
                self.tracker.changed_orders[id] = request[3]
            requests.append(request)
        return self.codec.encode(requests)

    def initial_orders(self) -> bytes:
        """Returns the passive orders that fill the books before a run."""
        return self.codec.encode(
            [flow.add(self._next_id(0)) for flow in self.flows for _ in range(flow.resting)]
        )

    def cancels(self, orders: list[int]) -> bytes:
        """Returns a cancel for each of the orders, which the last query must have found."""
        held = self.tracker.held_orders
        return self.codec.encode([(CANCEL, self._next_id(0), held[id][0], id) for id in orders])

    def query(self, topic: Topic) -> bytes:
        """Returns a query. When its answer arrives, the tracker checks its own state against it."""
        self.tracker.begin_query(topic)
        return self.codec.query(self._next_id(0), topic)

    def receive(self, data: bytes, now_ns: int) -> bytes:
        """Processes bytes that arrived at `now_ns`, and returns any that must now be sent."""
        self.tracker.now_ns = now_ns
        return self.codec.decode(data, self.tracker)

    def _next_id(self, due_ns: int) -> int:
        tracker = self.tracker
        tracker.last_id += 1
        tracker.unanswered[tracker.last_id] = due_ns
        return tracker.last_id
