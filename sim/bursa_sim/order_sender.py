"""The interface through which simulated traders and recordings send their orders.

They send millions of requests, so prices stay in the protocol's integer units. `SessionSender`
sends the requests over TCP. In a backtest, `DirectSender` passes them straight to the market.
"""

from bursa_client import Session
from bursa_protocol import PriceScale, SelfTrade, Side, TimeInForce


class OrderSender:
    """Sends requests without waiting for their answers.

    A price is in the units of `scale`, which must be fine if the product's prices are.
    """

    def enter(
        self,
        symbol: str,
        side: Side,
        qty: int,
        price: int,
        scale: PriceScale,
        account: str,
        tif: TimeInForce,
        stp: SelfTrade,
    ) -> int:
        """Sends a limit order and returns its id."""
        raise NotImplementedError

    def amend(
        self, symbol: str, order: int, qty: int | None, price: int, scale: PriceScale
    ) -> None:
        raise NotImplementedError

    def cancel(self, symbol: str, order: int) -> None:
        raise NotImplementedError


class SessionSender(OrderSender):
    """Sends requests through a client session, and counts them in `sent`."""

    def __init__(self, session: Session) -> None:
        self.sent = 0
        self._session = session

    def enter(
        self,
        symbol: str,
        side: Side,
        qty: int,
        price: int,
        scale: PriceScale,
        account: str,
        tif: TimeInForce,
        stp: SelfTrade,
    ) -> int:
        self.sent += 1
        enter = self._session.buy if side is Side.BUY else self._session.sell
        return enter(symbol, qty, scale.from_units(price), account=account, tif=tif, stp=stp).id

    def amend(
        self, symbol: str, order: int, qty: int | None, price: int, scale: PriceScale
    ) -> None:
        self.sent += 1
        self._session.amend(symbol, order, qty=qty, price=scale.from_units(price))

    def cancel(self, symbol: str, order: int) -> None:
        self.sent += 1
        self._session.cancel(symbol, order)
