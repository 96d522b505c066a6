"""Running a command on the event loop, and stopping it."""

import sys
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

import typer

_T = TypeVar("_T")


def run(main: Coroutine[Any, Any, _T]) -> _T:
    """Runs it on uvloop. SIGTERM cancels it as Ctrl-C does, so that it cleans up."""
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
    """Calls `stop` on SIGINT and SIGTERM and, `with_parent`, when the parent process ends."""
    import asyncio
    import signal

    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop)
    if with_parent:
        # The parent holds our standard input open, and writes nothing, for as long as it lives.
        def orphaned() -> None:
            loop.remove_reader(sys.stdin.fileno())
            stop()

        loop.add_reader(sys.stdin.fileno(), orphaned)
