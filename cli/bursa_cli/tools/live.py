"""What `bursa run` does around a strategy."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress
from typing import Final

from bursa_cli.shared.access import Access
from bursa_cli.shared.strategies import Strategy, users_code
from bursa_cli.shared.terminal import say
from bursa_client import BursaClientError, Session, Subscriber, subscribe

_TIDYING_S: Final = 5


async def trade(strategy: Strategy, access: Access, address: str, seconds: float | None) -> None:
    async with access.connect() as session, subscribe(address) as feed:
        say(f"Trading as {session.user}. Ctrl-C stops it.")
        try:
            with users_code():
                await _within(seconds, strategy(session, feed))
        finally:
            with suppress(BursaClientError, TimeoutError):
                await asyncio.wait_for(_leave(session, feed), _TIDYING_S)


async def _within(seconds: float | None, work: Awaitable[object]) -> None:
    try:
        async with asyncio.timeout(seconds) as limit:
            await work
    except TimeoutError:
        if not limit.expired():
            raise


async def _leave(session: Session, feed: Subscriber) -> None:
    await session.cancel_all()
    held = ", ".join(f"{each.symbol} {each.net:+}" for each in session.portfolio.holdings())
    say(f"Profit after fees {session.portfolio.profit(feed):,}, holding {held or 'nothing'}.")
