"""Running tasks together."""

import asyncio
from collections.abc import Coroutine
from typing import Any


async def supervise(
    duties: list[Coroutine[Any, Any, None]], main: Coroutine[Any, Any, None]
) -> None:
    """Runs `main` beside `duties`. The first to end, or fail, ends the others."""
    tasks = [asyncio.create_task(each) for each in (*duties, main)]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in tasks:
        if task in done:
            task.result()
