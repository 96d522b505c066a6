"""Runs a strategy against a live exchange for `bursa run`."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress
from typing import Final

from bursa_cli.shared.login_settings import LoginSettings
from bursa_cli.shared.strategies import Strategy, report_user_errors
from bursa_cli.shared.terminal import print_escaped
from bursa_client import BursaClientError, Session, Subscriber, subscribe

_CLEANUP_TIMEOUT_S: Final = 5


async def run_strategy(
    strategy: Strategy, login: LoginSettings, feed_address: str, seconds: float | None
) -> None:
    """Connects, and runs a strategy until it ends, is interrupted or has run for `seconds`.

    Its orders are then cancelled, and its profit and positions are printed.
    """
    async with login.connect() as session, subscribe(feed_address) as feed:
        print_escaped(f"Trading as {session.user}. Ctrl-C stops it.")
        try:
            with report_user_errors():
                await _run_for(seconds, strategy(session, feed))
        finally:
            with suppress(BursaClientError, TimeoutError):
                await asyncio.wait_for(_cancel_and_report(session, feed), _CLEANUP_TIMEOUT_S)


async def _run_for(seconds: float | None, work: Awaitable[object]) -> None:
    """Awaits `work` for at most `seconds`. A TimeoutError of its own is still raised."""
    try:
        async with asyncio.timeout(seconds) as limit:
            await work
    except TimeoutError:
        if not limit.expired():
            raise


async def _cancel_and_report(session: Session, feed: Subscriber) -> None:
    await session.cancel_all()
    held = ", ".join(
        f"{holding.symbol} {holding.net:+}" for holding in session.portfolio.holdings()
    )
    print_escaped(
        f"Profit after fees {session.portfolio.profit(feed):,}, holding {held or 'nothing'}."
    )
