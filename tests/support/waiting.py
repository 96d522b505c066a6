"""Waits for a condition, within the time limit that all test clients share."""

import asyncio

TIMEOUT_S = 60


async def until(condition):
    """Runs the event loop until the condition is true, for changes that no event signals."""
    async with asyncio.timeout(TIMEOUT_S):
        while not condition():
            await asyncio.sleep(0.001)
