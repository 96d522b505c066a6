"""Answers a `History` request with one page of the user's reports. See websocket.md#history."""

import asyncio
from typing import Final

import msgspec

from bursa_bridge.account_history import KEPT_SESSIONS, AccountHistory, ReportQuery
from bursa_bridge.history.store import MarketHistory
from bursa_bridge.http_connection import HttpConnection
from bursa_client import BursaClientError, LoginError
from bursa_client.trading.session import parse_bookmark
from bursa_protocol import ProtocolError, Report
from bursa_protocol import reports as r
from bursa_web.websocket.encoding import encode_message, encode_web_message
from bursa_web.websocket.logins import WebLoginManager
from bursa_web.websocket.requests import ExchangeUnreachableError, WebHistory, WebRequestError
from bursa_web.websocket.trading_session import WebTradingSession

_TIMEOUT_S: Final = 30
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
    """Reads the pages of all connections."""

    def __init__(self, logins: WebLoginManager, market: MarketHistory) -> None:
        self._logins = logins
        self._market = market
        self._accounts = AccountHistory(logins.exchange)

    async def answer(
        self, trading: WebTradingSession, request: WebHistory, http: HttpConnection
    ) -> bytes:
        """Returns the encoded `History` message. Raises `WebRequestError` if there is none."""

        def is_wanted(report: Report) -> bool:
            # A rejected query has no symbol.
            return (
                isinstance(report, _KINDS[request.topic]) and getattr(report, "symbol", None) != ""
            )

        grant, bookmark = trading.grant, trading.session.bookmark
        parts = bookmark.count(";") + 1
        today = {session for session, _ in parse_bookmark(bookmark, parts)}
        query = ReportQuery(
            http.source,
            grant.user,
            self._logins.password_of(grant),
            sorted({*today, *self._market.sessions(KEPT_SESSIONS)}, reverse=True),
            parse_bookmark(grant.first_bookmark or ";".join([":1"] * parts), parts),
            is_wanted,
        )
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                found, before = await self._accounts.page(
                    query, request.before, request.limit, http.scheduler
                )
        except (LoginError, ValueError) as error:
            raise WebRequestError(str(error)) from None
        except (BursaClientError, ProtocolError, TimeoutError) as error:
            raise ExchangeUnreachableError(str(error) or "the exchange does not answer") from None
        rows = await http.scheduler.collect(
            http.client, map(msgspec.Raw, map(encode_message, found))
        )
        return encode_web_message("History", reports=rows, before=before, echo=request.echo)
