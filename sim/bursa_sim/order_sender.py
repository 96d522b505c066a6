"""Requests in the wire's units, for the programs that fill a market and send them by the million.

Over TCP they go through a session. In a backtest they go straight in: see
`backtesting/direct_sender.py`.
"""

from typing import Protocol

from bursa_client import Session
from bursa_protocol import SelfTrade, Side, TimeInForce, price_from_units


class OrderSender(Protocol):
    def enter(
        self,
        symbol: str,
        side: Side,
        qty: int,
        price: int,
        account: str,
        tif: TimeInForce,
        stp: SelfTrade,
    ) -> int:
        """Returns the order's id."""

    def amend(self, symbol: str, order: int, qty: int | None, price: int) -> None: ...

    def cancel(self, symbol: str, order: int) -> None: ...


class SessionSender:
    def __init__(self, session: Session) -> None:
        self.sent = 0
        self._session = session

    def enter(
        self,
        symbol: str,
        side: Side,
        qty: int,
        price: int,
        account: str,
        tif: TimeInForce,
        stp: SelfTrade,
    ) -> int:
        self.sent += 1
        enter = self._session.buy if side is Side.BUY else self._session.sell
        return enter(symbol, qty, price_from_units(price), account=account, tif=tif, stp=stp).id

    def amend(self, symbol: str, order: int, qty: int | None, price: int) -> None:
        self.sent += 1
        self._session.amend(symbol, order, qty=qty, price=price_from_units(price))

    def cancel(self, symbol: str, order: int) -> None:
        self.sent += 1
        self._session.cancel(symbol, order)
