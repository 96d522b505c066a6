"""Answers a `History` request with one page of the user's reports. See websocket.md#history.

The reports come straight from the exchange, which has one stream of them for each session and
partition. A page is newest first, but a stream can only be read forwards. So each page is cut from
windows that end at its cursor, which names a stream and a sequence number in it.
"""

import asyncio
import re
from collections.abc import Iterator
from itertools import product
from typing import Final
from weakref import WeakValueDictionary

import msgspec

from bursa_bridge.history.store import MarketHistory
from bursa_bridge.http_connection import HttpConnection
from bursa_client import BursaClientError, LoginError
from bursa_client.trading.session import parse_bookmark
from bursa_protocol import ProtocolError, Report, decode_report, soup
from bursa_protocol import reports as r
from bursa_web.websocket.encoding import encode_message, encode_web_message
from bursa_web.websocket.logins import WebLoginManager
from bursa_web.websocket.requests import ExchangeUnreachableError, WebHistory, WebRequestError
from bursa_web.websocket.trading_session import WebTradingSession

# The exchange keeps the reports of this many sessions.
_KEPT_SESSIONS: Final = 10
# A window is larger than the last if that one did not fill the page.
_FIRST_WINDOW: Final = 1000
_MAX_WINDOW: Final = 16_000
# A page ends early once this many reports have been searched for it.
_MAX_SCANNED: Final = 100_000
_MAX_PAGES_AT_ONCE: Final = 4
_TIMEOUT_S: Final = 30
_CURSOR: Final = re.compile(r"([0-9]{8}):([0-9]{1,3}):([0-9]{1,18})")
_AFTER_EVERY_STREAM: Final = "99999999:0:0"
_KINDS: Final[dict[str, tuple[type, ...]]] = {
    "orders": (
        *(r.Accepted, r.Rejected, r.Amended, r.Suspended, r.Resumed, r.Triggered, r.Converted),
        *(r.Filled, r.SpreadFilled, r.Cancelled),
    ),
    "fills": (r.Filled, r.Busted),
    "payments": (r.Variation, r.FundingPayment, r.InsurancePayment, r.AccountReset),
    "statements": (r.Statement,),
}


class WebHistoryPages:
    """Reads the pages of all connections. Each user has one in progress at a time."""

    def __init__(self, logins: WebLoginManager, market: MarketHistory) -> None:
        self._logins = logins
        self._market = market
        self._slots = asyncio.Semaphore(_MAX_PAGES_AT_ONCE)
        self._user_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def answer(
        self, trading: WebTradingSession, request: WebHistory, http: HttpConnection
    ) -> bytes:
        """Returns the encoded `History` message. Raises `WebRequestError` if there is none."""
        cursor = _CURSOR.fullmatch(request.before or _AFTER_EVERY_STREAM)
        if cursor is None:
            raise WebRequestError(f"{request.before!r} is not the `before` of an earlier page")
        user_lock = self._user_locks.setdefault(trading.grant.user, asyncio.Lock())
        try:
            async with asyncio.timeout(_TIMEOUT_S), user_lock, self._slots:
                found, before = await self._scan(trading, request, http, cursor)
        except (LoginError, ValueError) as error:
            raise WebRequestError(str(error)) from None
        except (BursaClientError, ProtocolError, TimeoutError) as error:
            raise ExchangeUnreachableError(str(error) or "the exchange does not answer") from None
        rows = await http.scheduler.collect(
            http.client, map(msgspec.Raw, map(encode_message, found))
        )
        return encode_web_message("History", reports=rows, before=before, echo=request.echo)

    async def _scan(
        self,
        trading: WebTradingSession,
        request: WebHistory,
        http: HttpConnection,
        cursor: re.Match[str],
    ) -> tuple[list[Report], str | None]:
        """Returns a page's reports, and the cursor of the next page if there may be one."""
        grant, bookmark = trading.grant, trading.session.bookmark
        parts = bookmark.count(";") + 1
        sessions = {session for session, _ in parse_bookmark(bookmark, parts)}
        sessions.update(self._market.sessions(_KEPT_SESSIONS))
        # A guest must not see the reports of the visitors before it.
        earliest = parse_bookmark(grant.first_bookmark or ";".join([":1"] * parts), parts)
        cursor_stream = (cursor[1], int(cursor[2]))
        found: list[Report] = []
        window, scanned, end = _FIRST_WINDOW, 0, 0

        async def read(sequence: int, count: int) -> tuple[int, list[bytes]]:
            login = soup.Login(grant.user, self._logins.password_of(grant), session, sequence)
            exchange = self._logins.exchange
            return await exchange.read_stream(http.source, part, login, count) or (0, [])

        def select(payloads: list[bytes]) -> Iterator[None]:
            nonlocal end
            while payloads and len(found) < request.limit:
                report, end = decode_report(payloads.pop()), end - 1
                if report is not None and _belongs_to(request.topic, report):
                    found.append(report)
                yield

        for session, part in sorted(product(sessions, range(parts)), reverse=True):
            first_session, first_sequence = earliest[part]
            if (session, part) > cursor_stream or session < first_session:
                continue
            floor = first_sequence if session == first_session else 1
            # Sequence number 0 stands for the end of a stream.
            end = int(cursor[3]) if (session, part) == cursor_stream else (await read(0, 0))[0]
            while end > floor:
                if len(found) == request.limit or scanned >= _MAX_SCANNED:
                    return found, f"{session}:{part}:{end}"
                start = max(end - window, floor)
                first, payloads = await read(start, end - start)
                end = first + len(payloads)
                scanned, window = scanned + window, min(4 * window, _MAX_WINDOW)
                # These steps have a queue of their own, so that the user's orders can pass them.
                await http.scheduler.run_steps(grant.user, select(payloads))
        return found, None


def _belongs_to(topic: str, report: Report) -> bool:
    # The rejection of a query has no symbol, and is not about an order.
    return isinstance(report, _KINDS[topic]) and getattr(report, "symbol", None) != ""
