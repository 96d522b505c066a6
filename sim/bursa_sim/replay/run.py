"""Replays a recording over TCP, and counts the executions that match the recorded ones."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Final

from bursa_client import Session
from bursa_protocol import Side
from bursa_protocol.message import SECOND
from bursa_protocol.units import FINE
from bursa_sim.order_sender import SessionSender
from bursa_sim.recorded import market_config, player
from bursa_sim.recorded.recording import DataKind, Recording, RecordingError
from bursa_sim.replay.score import ReplayScore
from bursa_sim.sandbox import Sandbox
from bursa_sim.times import to_local

# Money plays no part in a replay, so any multiplier will do.
_CONFIG_CHANGES: Final = '[products.%s]\nmultiplier = "1"\n[users.demo1]\nmax_open_orders = %d'
# The clock stands at this time on 14 April 2008 if the file's times cannot be used.
_FALLBACK_TIME: Final = 1_208_174_400 * SECOND
_CLOCK_STEP: Final = 60 * SECOND
# After each batch of events, the replay waits until at most this many requests are unanswered.
_MAX_UNANSWERED: Final = 4096
_BATCH_EVENTS: Final = 512


@dataclass(frozen=True)
class ReplaySummary:
    """The result of a replay. The field names are the keys of `bursa replay --json`."""

    rows: int
    requests: int
    rejected: int
    executions: int
    reproduced: int
    seconds: float
    requests_per_second: int
    resting_orders: int
    feed_book_matches: bool
    # The file's first and last times in its market's zone, or None if they cannot be used.
    start: str | None
    end: str | None


async def replay(recording: Recording, progress: Callable[[int], None]) -> ReplaySummary:
    """Sends a recording through a new sandbox as fast as possible.

    `progress` receives the number of events that are done. Raises RecordingError if the recording
    has no single orders, or if the book exceeds its limit on resting orders.
    """
    if recording.kind is not DataKind.ORDERS:
        raise RecordingError(
            f"{recording.name}: it has {recording.kind.value}, but a replay needs single orders"
        )
    score = ReplayScore()
    is_timed = not recording.time_error and bool(recording.start)
    if not is_timed:
        recording.start = recording.end = _FALLBACK_TIME
    zone = recording.instrument.locale.timezone
    start, end = (to_local(instant, zone) for instant in (recording.start, recording.end))
    tick, symbol = FINE.from_units(recording.tick), market_config.symbol(recording)
    config = market_config.config(
        recording, _CONFIG_CHANGES % (recording.instrument.root, player.MAX_RESTING)
    )
    with Sandbox(start.isoformat(), users=1, config=config) as sandbox:
        sandbox.send({"do": "list", "symbol": symbol})
        # The product has no price limits, so any reference price will do.
        sandbox.send({"do": "reference", "symbol": symbol, "price": tick})
        async with (
            sandbox.connect(on_report=score.on_report) as session,
            sandbox.subscribe(on_update=lambda _: None) as feed,
        ):
            started = time.perf_counter()
            sent = await _send(sandbox, session, recording, score, progress)
            seconds = time.perf_counter() - started
            await feed.sync()
            book = feed.books[symbol]
            from_feed = [
                (str(side), order.price, order.qty, order.ref)
                for side in Side
                for order in book.orders(side)
            ]
        on_server = [
            (order["side"], Decimal(order["price"]), order["shown"], order["ref"])
            for order in sandbox.view(f"book/{symbol}")
        ]
    return ReplaySummary(
        recording.rows,
        sent,
        score.rejected,
        score.executions,
        score.reproduced,
        round(seconds, 3),
        round(sent / seconds),
        len(on_server),
        from_feed == on_server,
        *(moment.isoformat(timespec="seconds") if is_timed else None for moment in (start, end)),
    )


async def _send(
    sandbox: Sandbox,
    session: Session,
    recording: Recording,
    score: ReplayScore,
    progress: Callable[[int], None],
) -> int:
    """Sends every event, moves the clock along, and returns the number of requests."""
    sender = SessionSender(session)
    playing = player.RecordingPlayer(player.SeriesSender(sender, market_config.symbol(recording)))
    zone = recording.instrument.locale.timezone
    total, clock = len(recording), recording.start
    for played, event in enumerate(recording, start=1):
        if event.time >= clock + _CLOCK_STEP and not recording.time_error:
            clock = event.time
            await session.drain()
            await asyncio.to_thread(sandbox.go_to, to_local(clock, zone))
        pause = recording.pause_after(event.time - 1)
        if pause is not None and pause[0] < event.time:
            playing.skip([event])
        else:
            playing.sync()
            if execution := playing.play(event):
                score.expect(*execution, event)
        if played == total:
            playing.sync()
        if played % _BATCH_EVENTS == 0 or played == total:
            await session.drain(_MAX_UNANSWERED if played < total else 0)
            if score.book_full_rejection:
                raise player.rejection_error(score.book_full_rejection)
            progress(played - session.unanswered)
    progress(total)
    return sender.sent
