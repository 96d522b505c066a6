"""The line of those who fill a backtest's market. They sit beside it, and have no latency."""

from bursa_protocol import (
    Amend,
    Cancel,
    NewOrder,
    Report,
    Request,
    SelfTrade,
    Side,
    TimeInForce,
)
from bursa_sim.backtesting.exchange import BacktestExchange, reports_in


class DirectSender:
    """Requests wait for `flush`."""

    def __init__(self, exchange: BacktestExchange, user: str) -> None:
        self._exchange = exchange
        self._user = user
        self._id = 0
        self._requests: list[Request] = []
        self._reports: list[Report] = []
        exchange.recipients.setdefault(user, []).append(self._hear)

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
        self._id += 1
        self._requests.append(NewOrder(self._id, symbol, side, qty, price, account, tif, stp=stp))
        return self._id

    def amend(self, symbol: str, order: int, qty: int | None, price: int) -> None:
        self._id += 1
        self._requests.append(Amend(self._id, symbol, order, qty, price))

    def cancel(self, symbol: str, order: int) -> None:
        self._id += 1
        self._requests.append(Cancel(self._id, symbol, order))

    def flush(self) -> None:
        if self._requests:
            requests, self._requests = self._requests, []
            self._exchange.send(self._user, requests)

    def reports(self) -> list[Report]:
        """Those since the last call, with the answer to every request so far."""
        self.flush()
        reports, self._reports = self._reports, []
        return reports

    def _hear(self, session: str, count: int, data: bytes) -> None:
        self._reports += reports_in(data)
