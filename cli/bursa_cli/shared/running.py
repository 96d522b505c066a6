"""Runs a command on the event loop, and stops it cleanly."""

import sys
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

import typer

_T = TypeVar("_T")


def run(main: Coroutine[Any, Any, _T]) -> _T:
    """Runs a coroutine on uvloop. SIGTERM cancels it just as Ctrl-C does, so that it cleans up."""
    import asyncio
    import signal

    import uvloop

    async def until_terminated() -> _T:
        task = asyncio.current_task()
        assert task is not None
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        return await main

    try:
        return uvloop.run(until_terminated())
    except asyncio.CancelledError:
        raise typer.Exit(128 + signal.SIGTERM) from None


def on_stop(stop: Callable[[], None], with_parent: bool) -> None:
    """Calls `stop` on SIGINT or SIGTERM and, if `with_parent` is set, when the parent exits."""
    import asyncio
    import signal

    loop = asyncio.get_running_loop()
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(signal_number, stop)
    if with_parent:
        # The parent keeps this process's standard input open and never writes to it. So the input
        # becomes readable only when the parent exits.
        def on_parent_exit() -> None:
            loop.remove_reader(sys.stdin.fileno())
            stop()

        loop.add_reader(sys.stdin.fileno(), on_parent_exit)
