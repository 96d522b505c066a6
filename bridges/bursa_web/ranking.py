"""A contest's accounts in the order of their profit."""

import asyncio
from collections import Counter
from collections.abc import Callable
from typing import Any, Final

from bursa_client import BursaClientError, LoginError, connect
from bursa_protocol import Balance, ProtocolError, money_from_units
from bursa_web.websocket.logins import Gateway

MAX_ROWS: Final = 100
_POLL_S: Final = 1
# Longer than the exchange takes to forgive a failed login.
_REFUSED_S: Final = 15


class Ranking:
    """The contestants are the accounts of one user, whom it observes: usually a drop copy.

    `rows` is None while the exchange cannot be asked. `on_trouble` hears each new reason why.
    """

    def __init__(
        self, gateway: Gateway, user: str, password: str, on_trouble: Callable[[str], object]
    ) -> None:
        self.rows: list[dict[str, Any]] | None = None
        self._gateway = gateway
        self._login = (user, password)
        self._on_trouble = on_trouble

    async def run(self) -> None:
        said = ""
        while True:
            try:
                await self._follow()
            except (BursaClientError, ProtocolError, ValueError) as error:
                self.rows = None
                if str(error) != said:
                    said = str(error)
                    self._on_trouble(said)
                await asyncio.sleep(_REFUSED_S if isinstance(error, LoginError) else _POLL_S)

    async def _follow(self) -> None:
        async with connect(
            self._gateway.locate(),
            *self._login,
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
    """An account has a balance in each partition. Equal profits share a place."""
    profits: Counter[str] = Counter()
    for each in balances:
        profits[each.account] += (each.profit_units or 0) + (each.open_profit_units or 0)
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
