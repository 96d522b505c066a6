"""The way between a strategy and the exchange, which takes time and keeps the order."""

from collections.abc import Callable
from random import Random
from typing import Any

from bursa_sim.backtesting.event_queue import EventQueue


class LatencyChannel:
    """One direction. It has no delay until it is given one, so that logging in takes no time."""

    def __init__(self, agenda: EventQueue, chance: Random) -> None:
        # The shortest and the longest, in nanoseconds.
        self.delay = (0, 0)
        self.last_arrival = 0
        self._agenda = agenda
        self._chance = chance

    def carry(self, receive: Callable[..., object], *message: Any) -> None:
        least, most = self.delay
        delay = least if least == most else least + int(self._chance.random() * (most - least))
        self.last_arrival = max(self._agenda.now + delay, self.last_arrival)
        self._agenda.at(self.last_arrival, receive, *message)
