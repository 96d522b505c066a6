"""Passes the requests of agents and recordings to a backtest's exchange, without latency."""

from typing import Final

from bursa_protocol import (
    Amend,
    Cancel,
    NewOrder,
    PriceScale,
    Report,
    Request,
    SelfTrade,
    Side,
    TimeInForce,
)
from bursa_protocol.units import FINE, STANDARD
from bursa_sim.backtesting.exchange import BacktestExchange, decode_reports

# The form of each request that holds a price, by the scale of that price.
_NEW_ORDER: Final = {scale: NewOrder.in_scale(scale) for scale in (STANDARD, FINE)}
_AMEND: Final = {scale: Amend.in_scale(scale) for scale in (STANDARD, FINE)}


class DirectSender:
    """An `OrderSender` that collects requests until `flush` sends them as one batch."""

    def __init__(self, exchange: BacktestExchange, user: str) -> None:
        self._exchange = exchange
        self._user = user
        self._last_id = 0
        self._requests: list[Request] = []
        self._reports: list[Report] = []
        exchange.report_listeners.setdefault(user, []).append(self._on_reports)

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
        self._last_id += 1
        self._requests.append(
            _NEW_ORDER[scale](self._last_id, symbol, side, qty, price, account, tif, stp=stp)
        )
        return self._last_id

    def amend(
        self, symbol: str, order: int, qty: int | None, price: int, scale: PriceScale
    ) -> None:
        self._last_id += 1
        self._requests.append(_AMEND[scale](self._last_id, symbol, order, qty, price))

    def cancel(self, symbol: str, order: int) -> None:
        self._last_id += 1
        self._requests.append(Cancel(self._last_id, symbol, order))

    def flush(self) -> None:
        if self._requests:
            requests, self._requests = self._requests, []
            self._exchange.send(self._user, requests)

    def take_reports(self) -> list[Report]:
        """Sends any waiting requests, and returns the reports since the previous call.

        Every request so far has then been answered.
        """
        self.flush()
        reports, self._reports = self._reports, []
        return reports

    def _on_reports(self, session: str, count: int, data: bytes) -> None:
        self._reports += decode_reports(data)
