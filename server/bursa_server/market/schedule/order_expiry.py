"""Cancels the orders whose time is up. See rules.md#time-in-force."""

import datetime as dt

from bursa_protocol.enums import Cause
from bursa_server.market.jobs.job import Job
from bursa_server.market.matching import lifecycle
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market


def expire_orders(market: Market, series: Series, next_day: dt.date) -> None:
    """Starts to cancel the series' orders that are no longer valid on `next_day`."""
    job = OrderExpiryJob(market, series, next_day)
    if job.size():
        market.jobs.start(job)


class OrderExpiryJob(Job):
    """Cancels one order in each unit. Nothing else can change the book until it is done."""

    def __init__(self, market: Market, series: Series, next_day: dt.date) -> None:
        super().__init__(series.root)
        self.series = series
        self.next_day = next_day
        self._market = market
        self._cause = Cause.LAST_TRADING_DAY if series.stage is Stage.EXPIRED else Cause.EXPIRED
        live = series.book.live_orders()
        market.outbox.orders_examined += len(live)
        # The next order to cancel is the last in this list.
        self._orders = [o for o in reversed(live) if o.until is None or o.until < next_day]

    def size(self) -> int:
        return len(self._orders)

    def take_unit(self) -> None:
        lifecycle.cancel(self._market, self.series, self._orders.pop(), self._cause)
        self.is_done = not self._orders
