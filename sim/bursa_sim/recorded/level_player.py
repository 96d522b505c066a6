"""Plays price levels and their trades into a market in which strategies trade too.

A level is usually one order in the market. When a strategy joins the level, later growth becomes a
second order behind the strategy's. The market's own queue then holds the strategy's position, and a
queue model only decides which of those orders a cancellation shrinks.

A feed reports a trade twice, as a trade and as a smaller level, and either may come first. Each
level therefore remembers its recent trades and decreases that have no counterpart yet. Whichever
comes second is matched with the first, and moves the queue only as far as the first has not.
See recorded.md#the-queue-model.
"""

from collections import deque
from collections.abc import Callable
from typing import Final

from sortedcontainers import SortedList

from bursa_protocol import Report
from bursa_sim.recorded.player import RecordedOrder, SeriesSender
from bursa_sim.recorded.queue_models import QueueModel
from bursa_sim.recorded.reconciling_player import MAX_QTY, ReconcilingPlayer, continues_sweep
from bursa_sim.recorded.recording import HIDDEN_TRADE, LEVEL, RecordedEvent
from bursa_sim.times import MILLISECOND

# A trade and the update that it causes are at most this far apart.
_MATCH_WINDOW: Final = 200 * MILLISECOND
# An order's quantity includes its fills, so both are kept well below the market's limit.
_MAX_LEVEL_QTY: Final = MAX_QTY // 4


class _QueuePart(RecordedOrder):
    """One of the orders that make up a level."""

    def __init__(self, side: int, price: int) -> None:
        super().__init__(side, price, 0)
        # The fraction of a contract that rounding has left over from the queue model's estimates.
        self.carry = 0.0


class _Level:
    def __init__(self, side: int, price: int) -> None:
        self.side = side
        self.price = price
        # The level's orders, in the order of the queue. There is always at least one.
        self.parts = [_QueuePart(side, price)]
        # The size in the feed's latest update.
        self.feed_size = 0
        # The `ref` of the newest order that a strategy is known to have placed here.
        self.newest_ref = 0
        self.unmatched: deque[_Unmatched] = deque()

    def size(self) -> int:
        total = 0
        for part in self.parts:
            total += part.size
        return total


class _Unmatched:
    """A recent trade or decrease. `advanced` is how much of a decrease was ahead of a strategy."""

    def __init__(self, time: int, level: _Level, is_trade: bool, qty: int, advanced: int) -> None:
        self.time = time
        self.level = level
        self.is_trade = is_trade
        self.qty = qty
        self.advanced = advanced


class LevelPlayer(ReconcilingPlayer):
    """Keeps each level at its recorded size, less what strategies have taken.

    `lot` is the size of a contract in the events' units. `newest_strategy_ref` takes a side and a
    price, and returns the `ref` of the last order of any strategy there, or 0.
    """

    def __init__(
        self,
        sender: SeriesSender,
        take_reports: Callable[[], list[Report]],
        tick: int,
        max_price: int,
        lot: int,
        model: QueueModel,
        newest_strategy_ref: Callable[[int, int], int],
    ) -> None:
        super().__init__(sender, take_reports, tick, max_price)
        self._lot = lot
        self._model = model
        self._newest_strategy_ref = newest_strategy_ref
        # A level's key is its price times its side, so that on both sides the greatest is the best.
        self._levels: dict[int, _Level] = {}
        self._keys: dict[int, SortedList[int]] = {1: SortedList(), -1: SortedList()}
        self._unmatched: deque[_Unmatched] = deque()
        self._time = 0

    def skip(self, events: list[RecordedEvent]) -> None:
        self._process_reports()
        for event in events:
            if event.kind == LEVEL and event.price <= self._max_price:
                level = self._level(event.price * event.side)
                size = self._contracts(event.size)
                self._resize(level, size, max(level.feed_size - size, 0))
                level.feed_size = size
                self._forget_if_empty(level)

    def play_instant(self, events: list[RecordedEvent]) -> None:
        """Plays the trades first, and then each level's last update."""
        self._process_reports()
        self._time = events[0].time
        updates: dict[int, int] = {}
        sweeps: list[list[RecordedEvent]] = []
        for event in events:
            if event.price > self._max_price:
                continue
            if event.kind == LEVEL:
                updates[event.price * event.side] = self._contracts(event.size)
            elif sweeps and continues_sweep(sweeps[-1], event):
                sweeps[-1].append(event)
            else:
                sweeps.append([event])
        self._expire()
        for sweep in sweeps:
            self._play_trades(sweep, updates)
        for key, size in updates.items():
            self._update(self._level(key), size)
        self.sync()

    def _update(self, level: _Level, size: int) -> None:
        decrease, level.feed_size = max(level.feed_size - size, 0), size
        cancelled = decrease - _match(level, True, decrease)[0] if level.unmatched else decrease
        advanced = self._resize(level, size, cancelled)
        if cancelled:
            self._remember(level, False, cancelled, advanced)
        elif not size:
            self._forget_if_empty(level)

    def _play_trades(self, trades: list[RecordedEvent], updates: dict[int, int]) -> None:
        """Plays the trades of one incoming order. `updates` are those of the same instant."""
        side = trades[0].side
        sizes: dict[int, int] = {}
        hidden: list[tuple[int, int]] = []
        for trade in trades:
            if trade.kind == HIDDEN_TRADE or trade.price % self._tick:
                hidden.append((self._contracts(trade.size), trade.price))
            else:
                sizes[trade.price * side] = sizes.get(trade.price * side, 0) + trade.size
        executions: dict[_Level, int] = {}
        for key, size in sizes.items():
            level, qty = self._level(key), self._contracts(size)
            self._divide_queue(level)
            is_exact = any(not u.is_trade and u.qty == qty for u in level.unmatched)
            matched, advanced = (0, 0) if key in updates else _match(level, False, qty)
            self._remember(level, True, qty - matched)
            if (
                matched
                and is_exact
                and any(other not in executions for other in self._blocking(level))
            ):
                # The book has moved on since this trade, so it can no longer be shown.
                hidden.append((qty - advanced, level.price))
            elif qty > advanced:
                # What the earlier update took from the back of the queue really left its front.
                self._resize(level, max(level.size() + matched - advanced, qty - advanced))
                executions[level] = qty - advanced
        if executions:
            self._execute_levels(executions)
        for qty, price in hidden:
            if qty:
                self._play_hidden_trade(side, qty, price)

    def _execute_levels(self, executions: dict[_Level, int]) -> None:
        """Takes a quantity from the front of each level. The last level has the worst price."""
        for level in self._blocking(next(reversed(executions))):
            # The trades went through this level. It returns if no update confirms that it has gone.
            self._resize(level, executions.get(level, 0))
            self._remember(level, True, 0)
        self.sync()
        taken: list[tuple[RecordedOrder, int]] = []
        for level, qty in executions.items():
            for part in level.parts:
                if size := min(qty, part.size):
                    self._shrink(part, size)
                    taken.append((part, size))
                    qty -= size
        if taken:
            self._sweep(taken)

    def _blocking(self, level: _Level, only_opposite: bool = False) -> list[_Level]:
        """Returns the levels that are better than this one, and the opposite ones that cross it."""
        key = level.price * level.side
        keys = [*self._keys[-level.side].irange(-key)]
        if not only_opposite:
            keys += self._keys[level.side].irange(key + 1)
        levels = [self._levels[key] for key in keys]
        # A level that a later one has crossed is empty, although the feed has not removed it.
        for other in levels:
            self._forget_if_empty(other)
        return [other for other in levels if other.size()]

    def _resize(self, level: _Level, size: int, cancelled: int = 0) -> int:
        """Gives a level a new size, and returns how much of a decrease was ahead of a strategy.

        The queue model places up to `cancelled` of a decrease. Any other change is at the back.
        """
        change = min(size, _MAX_LEVEL_QTY) - level.size()
        if not change:
            return 0
        self._divide_queue(level)
        parts = level.parts
        if change > 0 or len(parts) == 1:
            self._shrink(parts[-1], -change)
            return 0
        total, ahead, removed = level.size(), 0, 0
        cancelled = min(cancelled, -change)
        for part in parts[:-1]:
            ahead += part.size
            estimate = part.carry
            if cancelled and ahead:
                estimate += float(self._model(ahead, total - ahead, cancelled))
            part.carry = estimate - round(estimate)
            at_least = max(removed, -change - (total - ahead))
            share = max(min(round(estimate), cancelled, removed + part.size), at_least)
            self._shrink(part, share - removed)
            removed = share
        self._shrink(parts[-1], -change - removed)
        return removed

    def _divide_queue(self, level: _Level) -> None:
        """Starts a new order behind a strategy, or joins a level's orders once it has left."""
        ref, last = self._newest_strategy_ref(level.side, level.price), level.parts[-1]
        has_joined = ref > level.newest_ref
        if has_joined:
            level.newest_ref = ref
            # A late trade must not advance an order that was placed after that trade's update.
            for entry in level.unmatched:
                entry.advanced = entry.qty
        if has_joined or last.taken_by_others or last.filled > _MAX_LEVEL_QTY:
            last = _QueuePart(level.side, level.price)
            level.parts.append(last)
        if len(level.parts) > 1:
            earlier = level.parts[:-1]
            if not ref and not any(part.taken_by_others for part in earlier):
                for part in earlier:
                    self._shrink(last, -part.size)
                    self._shrink(part, part.size)
            level.parts = [part for part in earlier if part.size] + [last]

    def _shrink(self, part: _QueuePart, qty: int) -> None:
        part.size -= qty
        part.taken_by_others = min(part.taken_by_others, part.size)
        self._mark_changed(part)

    def _remember(self, level: _Level, is_trade: bool, qty: int, advanced: int = 0) -> None:
        entry = _Unmatched(self._time, level, is_trade, qty, advanced)
        level.unmatched.append(entry)
        self._unmatched.append(entry)

    def _expire(self) -> None:
        """Forgets old entries. If no update has followed a trade, its level gets its size back."""
        while self._unmatched and self._unmatched[0].time < self._time - _MATCH_WINDOW:
            entry = self._unmatched.popleft()
            level = entry.level
            level.unmatched.popleft()
            if (
                entry.is_trade
                and level.size() != level.feed_size
                and not any(later.is_trade for later in level.unmatched)
                and not self._blocking(level, only_opposite=True)
            ):
                self._resize(level, level.feed_size)
            self._forget_if_empty(level)

    def _level(self, key: int) -> _Level:
        level = self._levels.get(key)
        if level is None:
            side, price = 1 if key > 0 else -1, abs(key)
            level = self._levels[key] = _Level(
                side,
                price,
            )
            self._keys[side].add(key)
        return level

    def _forget_if_empty(self, level: _Level) -> None:
        if not level.unmatched and not level.size():
            del self._levels[level.price * level.side]
            self._keys[level.side].remove(level.price * level.side)

    def _contracts(self, size: int) -> int:
        return min(-(-size // self._lot), _MAX_LEVEL_QTY)


def _match(level: _Level, is_trade: bool, qty: int) -> tuple[int, int]:
    """Uses up to `qty` of a level's unmatched trades or decreases.

    Returns the quantity that it found, and how much of that had advanced a strategy's order.
    """
    matched = advanced = 0
    for entry in level.unmatched:
        if entry.is_trade is is_trade and (part := min(entry.qty, qty - matched)):
            share = min(entry.advanced, entry.qty) * part // entry.qty
            entry.qty -= part
            entry.advanced -= share
            matched, advanced = matched + part, advanced + share
    return matched, advanced
