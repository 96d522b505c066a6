"""Simulates the network latency between a strategy and the exchange."""

from collections.abc import Callable
from random import Random
from typing import Any

from bursa_sim.backtesting.event_queue import EventQueue


class LatencyChannel:
    """Delays the messages in one direction, and keeps them in order.

    There is no delay until `delay` is set, so that logging in takes no time.
    """

    def __init__(self, event_queue: EventQueue, rng: Random) -> None:
        # The minimum and maximum delay, in nanoseconds.
        self.delay = (0, 0)
        self.last_arrival = 0
        self._event_queue = event_queue
        self._rng = rng

    def send(self, receive: Callable[..., object], *message: Any) -> None:
        """Schedules `receive(*message)` for the time at which the message arrives."""
        min_delay, max_delay = self.delay
        delay = min_delay
        if min_delay != max_delay:
            delay += int(self._rng.random() * (max_delay - min_delay))
        self.last_arrival = max(self._event_queue.now + delay, self.last_arrival)
        self._event_queue.schedule(self.last_arrival, receive, *message)
