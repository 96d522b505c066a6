"""Ranks the accounts in a trading contest by profit. See watching.md#a-contest."""

import asyncio
from collections import Counter
from collections.abc import Callable
from typing import Any, Final

from bursa_bridge.logins import GatewayLocator
from bursa_client import BursaClientError, LoginError, connect
from bursa_protocol import Balance, ProtocolError, money_from_units

MAX_ROWS: Final = 100
_POLL_S: Final = 1
# The exchange forgives a failed login in less time than this, so retries cause no lockout.
_LOGIN_RETRY_S: Final = 15


class ContestRanking:
    """Polls the balances of one user's accounts, and keeps their ranking in `rows`.

    The user is usually a drop copy of the contestants' accounts, and is logged in as an observer.
    `rows` is None while the balances are unavailable. `on_error` is then called with the reason,
    but never twice in a row with the same one.
    """

    def __init__(
        self, gateway: GatewayLocator, user: str, password: str, on_error: Callable[[str], object]
    ) -> None:
        self.rows: list[dict[str, Any]] | None = None
        self._gateway = gateway
        self._credentials = (user, password)
        self._on_error = on_error

    async def run(self) -> None:
        """Keeps `rows` up to date until it is cancelled, and logs in again after any failure."""
        last_error = ""
        while True:
            try:
                await self._poll_balances()
            except (BursaClientError, ProtocolError, ValueError) as error:
                self.rows = None
                if str(error) != last_error:
                    last_error = str(error)
                    self._on_error(last_error)
                await asyncio.sleep(_LOGIN_RETRY_S if isinstance(error, LoginError) else _POLL_S)

    async def _poll_balances(self) -> None:
        async with connect(
            self._gateway.locate(),
            *self._credentials,
            tls=self._gateway.tls,
            observe=True,
            portfolio=False,
            reconnect_s=_POLL_S,
            on_report=lambda report: None,
        ) as session:
            while True:
                self.rows = rank(await session.balances())
                await asyncio.sleep(_POLL_S)


def rank(balances: list[Balance]) -> list[dict[str, Any]]:
    """Returns the rows of the most profitable accounts. Equal profits share a place.

    An account has one balance in each partition, so its balances are added up.
    """
    profits: Counter[str] = Counter()
    for balance in balances:
        profits[balance.account] += (balance.profit_units or 0) + (balance.open_profit_units or 0)
    places: dict[int, int] = {}
    best = sorted(profits.items(), key=lambda item: (-item[1], item[0]))[:MAX_ROWS]
    return [
        {
            "place": places.setdefault(units, place),
            "account": account,
            "profit": str(money_from_units(units)),
        }
        for place, (account, units) in enumerate(best, 1)
    ]
