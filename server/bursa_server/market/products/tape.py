"""A series' trading in one session."""

from collections import deque


class Tape:
    def __init__(self, keep: int) -> None:
        self.volume = 0
        self.open: int | None = None
        self.high: int | None = None
        self.low: int | None = None
        self.last: int | None = None
        # (trade, qty, price) of the last `keep` trades, for the settlement price.
        self.recent: deque[tuple[int, int, int]] = deque(maxlen=keep)

    def record(self, trade: int, qty: int, price: int) -> None:
        if self.open is None:
            self.open = price
        if self.high is None or price > self.high:
            self.high = price
        if self.low is None or price < self.low:
            self.low = price
        self.last = price
        self.volume += qty
        self.recent.append((trade, qty, price))
