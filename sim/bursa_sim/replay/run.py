"""Replays a recording over TCP, and scores the executions that came out as recorded."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from bursa_client import Session
from bursa_protocol import Side, price_from_units
from bursa_sim.order_sender import SessionSender
from bursa_sim.recorded import listing, player
from bursa_sim.recorded.recording import Event, Recording
from bursa_sim.replay.score import Score
from bursa_sim.sandbox import Sandbox

# Money plays no part in a replay.
_CHANGES: Final = '[products.%s]\nmultiplier = "1"\n[users.demo1]\nmax_open_orders = %d'
# Where the clock stands if the file's times cannot be used: 14 April 2008.
_ANY_TIME: Final = 1_208_174_400 * 10**9
_CLOCK_STEP: Final = 60 * 10**9
_WINDOW: Final = 4096
_STRIDE: Final = 512


@dataclass(frozen=True)
class Outcome:
    rows: int
    requests: int
    rejected: int
    executions: int
    reproduced: int
    seconds: float
    requests_per_second: int
    resting_orders: int
    feed_book_matches: bool
    # The first and last of the file's times, in its market's zone. None if they cannot be used.
    start: str | None
    end: str | None


class _ScoredPlayer(player.Player):
    def __init__(self, line: SessionSender, symbol: str, score: Score) -> None:
        super().__init__(player.Venue(line, symbol))
        self._score = score

    def _execute(self, order: player.Order, event: Event) -> int:
        ioc = super()._execute(order, event)
        self._score.expect(ioc, order.id, event)
        return ioc


async def replay(recording: Recording, progress: Callable[[int], None]) -> Outcome:
    score = Score()
    is_timed = not recording.bad_clock and bool(recording.start)
    if not is_timed:
        recording.start = recording.end = _ANY_TIME
    start, end = (listing.local(recording, each) for each in (recording.start, recording.end))
    tick, symbol = price_from_units(recording.tick), listing.symbol(recording)
    config = listing.config(recording, _CHANGES % (recording.instrument.root, player.MAX_RESTING))
    with Sandbox(start.isoformat(), users=1, config=config) as sandbox:
        # The product has no limits, so its reference only has to exist.
        sandbox.send({"do": "reference", "symbol": symbol, "price": tick})
        async with (
            sandbox.connect(on_report=score.hear) as session,
            sandbox.subscribe(on_update=lambda _: None) as feed,
        ):
            started = time.perf_counter()
            sent = await _send(sandbox, session, recording, score, progress)
            seconds = time.perf_counter() - started
            await feed.sync()
            book = feed.books[symbol]
            rebuilt = [
                (str(side), str(order.price), order.qty, order.ref)
                for side in Side
                for order in book.orders(side)
            ]
        held = [
            (order["side"], order["price"], order["shown"], order["ref"])
            for order in sandbox.view(f"book/{symbol}")
        ]
    return Outcome(
        recording.rows,
        sent,
        score.rejected,
        score.executions,
        score.reproduced,
        round(seconds, 3),
        round(sent / seconds),
        len(held),
        rebuilt == held,
        *(each.isoformat(timespec="seconds") if is_timed else None for each in (start, end)),
    )


async def _send(
    sandbox: Sandbox,
    session: Session,
    recording: Recording,
    score: Score,
    progress: Callable[[int], None],
) -> int:
    line = SessionSender(session)
    play = _ScoredPlayer(line, listing.symbol(recording), score).play
    total, clock = len(recording), recording.start
    for played, event in enumerate(recording, start=1):
        if event.time >= clock + _CLOCK_STEP and not recording.bad_clock:
            clock = event.time
            await session.drain()
            await asyncio.to_thread(sandbox.go_to, listing.local(recording, clock))
        play(event)
        if played % _STRIDE == 0 or played == total:
            await session.drain(_WINDOW if played < total else 0)
            if score.book_is_full:
                raise player.refusal(score.book_is_full)
            progress(played - session.unanswered)
    progress(total)
    return line.sent
