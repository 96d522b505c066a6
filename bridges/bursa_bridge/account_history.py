"""Reads a user's earlier reports in pages, newest first. See websocket.md#history.

The reports come straight from the exchange's report streams, so the bridge stores none of them. A
stream can only be read forwards, so each page is cut from windows that end at its cursor.
"""

import asyncio
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Final
from weakref import WeakValueDictionary

from bursa_bridge.logins import ExchangeLogins
from bursa_net.scheduler import FairScheduler
from bursa_protocol import Report, decode_report, soup

# The exchange keeps the reports of this many sessions.
KEPT_SESSIONS: Final = 10
# A window is larger than the last if that one did not fill the page.
_FIRST_WINDOW: Final = 1000
_MAX_WINDOW: Final = 16_000
# A page ends early once it has taken this many reports to fill.
_MAX_SCANNED: Final = 100_000
_MAX_PAGES_AT_ONCE: Final = 4


@dataclass(frozen=True)
class ReportQuery:
    """Which of a user's reports to read."""

    source: str
    user: str
    password: str
    # The sessions to search, newest first.
    sessions: list[str]
    # For each partition, the position of the earliest report that may be read.
    earliest: list[tuple[str, int]]
    is_wanted: Callable[[Report], bool]


class AccountHistory:
    """Reads pages for all of a bridge's users. Each user has one in progress at a time."""

    def __init__(self, logins: ExchangeLogins) -> None:
        self._logins = logins
        self._slots = asyncio.Semaphore(_MAX_PAGES_AT_ONCE)
        self._user_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def page(
        self, query: ReportQuery, before: str, limit: int, scheduler: FairScheduler
    ) -> tuple[list[Report], str | None]:
        """Returns up to `limit` reports, and the cursor of the next page if there may be one.

        `before` is such a cursor, or empty for the first page. Raises ValueError if it is
        malformed, and otherwise what `ExchangeLogins.read_stream` raises.
        """
        cursor = re.fullmatch(r"([0-9]{8}):([0-9]{1,3}):([0-9]{1,18})", before or "99999999:0:0")
        if cursor is None:
            raise ValueError(f"{before!r} is not the `before` of an earlier page")
        async with self._user_locks.setdefault(query.user, asyncio.Lock()), self._slots:
            return await self._scan(
                query, (cursor[1], int(cursor[2])), int(cursor[3]), limit, scheduler
            )

    async def _scan(
        self,
        query: ReportQuery,
        first_stream: tuple[str, int],
        first_end: int,
        limit: int,
        scheduler: FairScheduler,
    ) -> tuple[list[Report], str | None]:
        found: list[Report] = []
        window, scanned, end = _FIRST_WINDOW, 0, 0

        async def read(sequence: int, count: int) -> tuple[int, list[bytes]]:
            login = soup.Login(query.user, query.password, session, sequence)
            return await self._logins.read_stream(query.source, part, login, count) or (0, [])

        def select(payloads: list[bytes]) -> Iterator[None]:
            nonlocal end
            while payloads and len(found) < limit:
                report, end = decode_report(payloads.pop()), end - 1
                if report is not None and query.is_wanted(report):
                    found.append(report)
                yield

        parts = range(len(query.earliest))[::-1]
        for session, part in [(session, part) for session in query.sessions for part in parts]:
            earliest = query.earliest[part]
            if (session, part) > first_stream or session < earliest[0]:
                continue
            floor = earliest[1] if session == earliest[0] else 1
            end = first_end if (session, part) == first_stream else (await read(0, 0))[0]
            while end > floor:
                if len(found) == limit or scanned >= _MAX_SCANNED:
                    return found, f"{session}:{part}:{end}"
                start = max(end - window, floor)
                first, payloads = await read(start, end - start)
                end = first + len(payloads)
                scanned, window = scanned + window, min(4 * window, _MAX_WINDOW)
                await scheduler.run_steps(query.user, select(payloads))
        return found, None
