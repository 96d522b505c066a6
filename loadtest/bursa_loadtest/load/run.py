"""Runs a plan in worker processes, and gathers what they measured."""

import asyncio
import contextlib
import gc
import multiprocessing
import signal
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from typing import Any, Final, cast

from bursa_client import Book, subscribe
from bursa_loadtest.load.codecs import websocket
from bursa_loadtest.load.plan import (
    LoadError,
    LoadInstrument,
    LoadPlan,
    LoadStage,
    LoadTarget,
    ProtocolName,
)
from bursa_loadtest.load.result import LoadResult, summarise
from bursa_loadtest.load.timed_run import TimedRun
from bursa_loadtest.load.worker import LoadWorker
from bursa_protocol import Phase, ProtocolError
from bursa_sim.prices import price_ladder

# `select` cannot watch descriptors past 1,023.
MAX_CONNECTIONS_PER_WORKER: Final = 500


def run(
    target: LoadTarget, plan: LoadPlan, progress: Callable[[float], None] = lambda _: None
) -> LoadResult:
    """Runs a plan against an exchange, and returns the result or raises LoadError.

    `progress` is called regularly with the seconds that the run has lasted.
    """
    return run_stages(target, plan, [LoadStage(plan.rate, plan.seconds)], progress)[0]


def run_stages(
    target: LoadTarget,
    plan: LoadPlan,
    stages: list[LoadStage],
    progress: Callable[[float], None],
    instruments: list[LoadInstrument] | None = None,
) -> list[LoadResult]:
    """Does the same as `run` with the stages' rates and times, and returns a result for each."""
    users = _users(target, plan)
    instruments = instruments or find_instruments(target, plan)
    context = multiprocessing.get_context("spawn")
    pipes: list[Connection] = []
    processes = []
    try:
        for number in range(plan.workers):
            parent_end, child_end = context.Pipe()
            worker_users = users[number :: plan.workers]
            arguments = (child_end, target, plan, stages, worker_users, instruments)
            processes.append(context.Process(target=_worker_main, args=arguments, daemon=True))
            processes[-1].start()
            child_end.close()
            pipes.append(parent_end)
        # The workers fill the books, join the feed, run and reconcile in step, so that none of them
        # disturbs another.
        for _ in range(3):
            _gather(pipes, progress)
            for pipe in pipes:
                pipe.send(None)
        symbols = [instrument.symbol for instrument in instruments]
        by_stage = zip(stages, zip(*_gather(pipes, progress), strict=True), strict=True)
        return [
            replace(
                summarise(replace(plan, rate=stage.rate, seconds=stage.seconds), symbols, stats),
                protocol=target.protocol,
                stage=number if len(stages) > 1 else None,
            )
            for number, (stage, stats) in enumerate(by_stage, 1)
        ]
    finally:
        for process in processes:
            process.kill()
            process.join()
        for pipe in pipes:
            pipe.close()


def find_instruments(target: LoadTarget, plan: LoadPlan) -> list[LoadInstrument]:
    """Reads the feed to choose the plan's series and their prices.

    Raises LoadError unless all of them are in continuous trading and have a reference price.
    """

    async def read_books() -> dict[str, Book]:
        async with subscribe(target.feed) as feed:
            return dict(feed.books)

    books = asyncio.run(read_books())
    trading = [s for s, b in books.items() if b.phase is Phase.CONTINUOUS and b.limits.reference]
    chosen = list(plan.symbols) or trading[: plan.symbol_count]
    if missing := [symbol for symbol in chosen if symbol not in trading]:
        problem = f"{', '.join(missing)}: not in continuous trading, or without a reference price"
    elif not plan.symbols and len(chosen) < plan.symbol_count:
        problem = f"fewer than {plan.symbol_count} series trade continuously with a reference price"
    else:
        return [_instrument(books[symbol], plan.mix.levels) for symbol in chosen]
    raise LoadError(f"{problem}; ready now: {', '.join(trading) or 'none'}")


def _instrument(book: Book, levels: int) -> LoadInstrument:
    reference = book.limits.reference_units or 0
    bids, asks = price_ladder(book, reference, -1, levels), price_ladder(book, reference, 1, levels)
    if not bids or not asks:
        raise LoadError(f"the limits of {book.symbol} leave no room around its reference price")
    return LoadInstrument(book.symbol, bids, asks, book.definition.max_qty, book.definition.scale)


def check_connections(plan: LoadPlan, protocol: ProtocolName) -> None:
    """Raises LoadError unless the plan's workers can open its connections."""
    if not plan.workers <= plan.connections <= plan.workers * MAX_CONNECTIONS_PER_WORKER:
        raise LoadError(f"each worker takes 1 to {MAX_CONNECTIONS_PER_WORKER} connections")
    if protocol == "websocket" and plan.connections > websocket.MAX_CONNECTIONS:
        raise LoadError(
            f"the web bridge takes {websocket.MAX_CONNECTIONS} WebSockets from one address"
        )


def _users(target: LoadTarget, plan: LoadPlan) -> list[str]:
    if plan.connections > len(target.passwords):
        raise LoadError(
            f"each connection needs a user of its own, and there are {len(target.passwords)}; "
            "give more users in --credentials, or use --sandbox, which makes as many as it needs"
        )
    check_connections(plan, target.protocol)
    return list(target.passwords)[: plan.connections]


def _gather(pipes: list[Connection], progress: Callable[[float], None]) -> list[Any]:
    """Waits until every worker has finished its current step, and returns what each one sent.

    Before that, a worker may send a float to report its progress, or a LoadError if it fails.
    """
    results = []
    waiting = list(pipes)
    while waiting:
        for pipe in cast(list[Connection], wait(waiting)):
            try:
                message = pipe.recv()
            except EOFError:
                raise LoadError("a worker process died") from None
            if isinstance(message, LoadError):
                raise message
            if isinstance(message, float):
                progress(message)
            else:
                results.append(message)
                waiting.remove(pipe)
    return results


def _worker_main(
    pipe: Connection,
    target: LoadTarget,
    plan: LoadPlan,
    stages: list[LoadStage],
    users: list[str],
    instruments: list[LoadInstrument],
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A garbage collection here would be measured as the server's latency.
    gc.disable()
    worker = LoadWorker(target, plan)

    def wait_for_other_workers() -> None:
        pipe.send(None)
        while not pipe.poll(0.25):
            worker.keep_alive()
        pipe.recv()

    try:
        worker.prepare(users, instruments)
        wait_for_other_workers()
        timed_run = TimedRun(worker, plan)
        wait_for_other_workers()
        stats = timed_run.run(stages, pipe.send)
        wait_for_other_workers()
        reconciliation = worker.reconcile()
        for each in stats:
            each.orders_compared, each.mismatches = reconciliation
        worker.cancel_orders()
        pipe.send(stats)
    except (LoadError, OSError, ProtocolError, ValueError, EOFError) as error:
        with contextlib.suppress(OSError):
            pipe.send(
                error if isinstance(error, LoadError) else LoadError(f"{target.gateway}: {error}")
            )
    finally:
        worker.close()
