"""Runs a plan in worker processes, and gathers what they measured."""

import asyncio
import contextlib
import gc
import multiprocessing
import signal
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from typing import Any, Final, cast

from bursa_client import Book, subscribe
from bursa_loadtest.load.plan import LoadError, LoadInstrument, Plan, Target
from bursa_loadtest.load.result import LoadResult, summarise
from bursa_loadtest.load.worker import Worker
from bursa_protocol import Phase
from bursa_sim.prices import steps

# `select` cannot watch descriptors past 1,023.
MAX_CONNECTIONS_PER_WORKER: Final = 500


def run(
    target: Target, plan: Plan, progress: Callable[[float], None] = lambda _: None
) -> LoadResult:
    """`progress` gets the seconds that the run has lasted."""
    users = _users(target, plan)
    instruments = find_instruments(target, plan)
    context = multiprocessing.get_context("spawn")
    pipes: list[Connection] = []
    processes = []
    try:
        for number in range(plan.workers):
            ours, theirs = context.Pipe()
            share = users[number :: plan.workers]
            arguments = (theirs, target, plan, share, instruments)
            processes.append(context.Process(target=_work, args=arguments, daemon=True))
            processes[-1].start()
            theirs.close()
            pipes.append(ours)
        # All fill their books, then all run, then all reconcile: no stage disturbs another.
        for _ in range(2):
            _gather(pipes, progress)
            for pipe in pipes:
                pipe.send(None)
        return summarise(plan, [each.symbol for each in instruments], _gather(pipes, progress))
    finally:
        for process in processes:
            process.kill()
            process.join()
        for pipe in pipes:
            pipe.close()


def find_instruments(target: Target, plan: Plan) -> list[LoadInstrument]:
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
    middle = book.limits.reference_units or 0
    bids, asks = steps(book, middle, -1, levels), steps(book, middle, 1, levels)
    if not bids or not asks:
        raise LoadError(f"the limits of {book.symbol} leave no room around its reference price")
    return LoadInstrument(book.symbol, bids, asks, book.definition.max_qty)


def _users(target: Target, plan: Plan) -> list[str]:
    if plan.connections > len(target.passwords):
        raise LoadError(
            f"each connection needs a user of its own, and there are {len(target.passwords)}; "
            f"`bursa init --sandbox --users {plan.connections}` makes enough"
        )
    if not plan.workers <= plan.connections <= plan.workers * MAX_CONNECTIONS_PER_WORKER:
        raise LoadError(f"each worker takes 1 to {MAX_CONNECTIONS_PER_WORKER} connections")
    return list(target.passwords)[: plan.connections]


def _gather(pipes: list[Connection], progress: Callable[[float], None]) -> list[Any]:
    """Each worker's word at the end of a stage."""
    words = []
    waiting = list(pipes)
    while waiting:
        for pipe in cast(list[Connection], wait(waiting)):
            try:
                word = pipe.recv()
            except EOFError:
                raise LoadError("a worker process died") from None
            if isinstance(word, LoadError):
                raise word
            if isinstance(word, float):
                progress(word)
            else:
                words.append(word)
                waiting.remove(pipe)
    return words


def _work(
    pipe: Connection,
    target: Target,
    plan: Plan,
    users: list[str],
    instruments: list[LoadInstrument],
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A collection would show up as the server's latency.
    gc.disable()
    worker = Worker(plan)

    def await_others() -> None:
        pipe.send(None)
        while not pipe.poll(0.25):
            worker.keep_alive()
        pipe.recv()

    try:
        worker.prepare(target, users, instruments)
        await_others()
        tally = worker.run(pipe.send)
        await_others()
        worker.reconcile(tally)
        worker.clear_orders()
        pipe.send(tally)
    except (LoadError, OSError, ValueError, EOFError) as error:
        with contextlib.suppress(OSError):
            pipe.send(
                error if isinstance(error, LoadError) else LoadError(f"{target.gateway}: {error}")
            )
    finally:
        worker.close()
