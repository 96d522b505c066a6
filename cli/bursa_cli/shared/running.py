"""Runs a command on the event loop, and stops it cleanly."""

import sys
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

import typer

_T = TypeVar("_T")


def run(main: Coroutine[Any, Any, _T]) -> _T:
    """Runs a coroutine, on uvloop if that is installed.

    SIGTERM cancels the coroutine just as Ctrl-C does, so that it cleans up.
    """
    import asyncio
    import signal

    try:
        from uvloop import new_event_loop
    except ImportError:
        from asyncio import new_event_loop  # type: ignore[assignment]

    async def until_terminated() -> _T:
        task = asyncio.current_task()
        assert task is not None
        _on_signal(signal.SIGTERM, task.cancel)
        return await main

    try:
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            return runner.run(until_terminated())
    except asyncio.CancelledError:
        raise typer.Exit(128 + signal.SIGTERM) from None


def _on_signal(number: int, callback: Callable[[], object]) -> None:
    import asyncio
    import signal

    loop = asyncio.get_running_loop()
    try:
        loop.add_signal_handler(number, callback)
    except NotImplementedError:
        # The event loops of Windows do not handle signals.
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(callback))


def on_stop(stop: Callable[[], None], with_parent: bool) -> None:
    """Calls `stop` on SIGINT or SIGTERM and, if `with_parent` is set, when the parent exits."""
    import asyncio
    import signal

    loop = asyncio.get_running_loop()
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        _on_signal(signal_number, stop)
    if with_parent:
        # The parent keeps this process's standard input open and never writes to it. So the input
        # becomes readable only when the parent exits.
        def on_parent_exit() -> None:
            loop.remove_reader(sys.stdin.fileno())
            stop()

        loop.add_reader(sys.stdin.fileno(), on_parent_exit)


async def until_stopped(jobs: list[Coroutine[Any, Any, None]], with_parent: bool = False) -> None:
    """Runs the jobs until one ends or a signal arrives. A signal counts as a normal exit."""
    import asyncio

    from bursa_server.runtime.tasks import supervise

    stopping = asyncio.Event()
    on_stop(stopping.set, with_parent)

    async def stopped() -> None:
        await stopping.wait()

    await supervise(jobs, stopped())
