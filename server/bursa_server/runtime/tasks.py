"""Runs a group of tasks that must all stop when any one of them does."""

import asyncio
from collections.abc import Coroutine
from typing import Any


async def supervise(
    background: list[Coroutine[Any, Any, None]], main: Coroutine[Any, Any, None]
) -> None:
    """Runs `main` and the `background` coroutines until one of them ends, and cancels the others.

    If the one that ended raised an exception, that exception is raised here.
    """
    tasks = [asyncio.create_task(coroutine) for coroutine in (*background, main)]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in tasks:
        if task in done:
            task.result()
