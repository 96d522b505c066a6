"""Samples a perpetual future's premium, and pays its funding. See rules.md#funding."""

from operator import attrgetter

from bursa_protocol.marketdata import Funding
from bursa_protocol.reports import FundingPayment
from bursa_protocol.units import AVERAGE_SCALE
from bursa_protocol.valuation import divide_rounded
from bursa_server.market.accounts.account import Account
from bursa_server.market.book.side import BookSide
from bursa_server.market.clearing.account_job import AccountJob
from bursa_server.market.output import instrument_updates
from bursa_server.market.output.outbox import clamp_to_int64
from bursa_server.market.products.perpetual import RATE_SCALE, rate_from_units
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market


def set_next_time(market: Market, series: Series) -> None:
    """Sets the time of the next funding, if the series is a perpetual future."""
    if series.perpetual is not None:
        hours = series.product.funding_hours
        series.perpetual.next_funding = market.calendar.next_multiple(market.now, hours)


def sample_premium(market: Market, series: Series) -> None:
    """Takes a sample after a new index price, and publishes the rate if that changes it."""
    perpetual, index = series.perpetual, series.index
    if perpetual is None or index is None or series.stage is not Stage.CONTINUOUS:
        return
    qty, before = series.product.funding_impact_qty, perpetual.rate()
    at_index = qty * index.units
    above = _impact_beyond(series.book.bids, qty, at_index)
    below = _impact_beyond(series.book.asks, qty, at_index)
    perpetual.add_sample(above - below, at_index)
    if perpetual.rate() != before:
        publish_rate(market, series)


def publish_rate(market: Market, series: Series) -> None:
    for update in instrument_updates.funding_rate(market.now, series):
        market.outbox.publish(update)


def end_interval(market: Market, series: Series) -> None:
    """Starts to pay the interval's funding if it has a sample, and begins the next interval."""
    assert series.perpetual is not None
    rate, price = series.perpetual.rate(), series.valuation.price
    if rate is not None:
        form = Funding.in_scale(series.scale)
        market.outbox.publish(form(market.now, series.symbol, rate_from_units(rate), price))
        holders = [position.account for position in series.positions.values() if position.net]
        holders.sort(key=attrgetter("name"))
        market.jobs.start(FundingJob(market, holders, series, rate, price))
    series.perpetual.end_interval()
    set_next_time(market, series)
    publish_rate(market, series)


class FundingJob(AccountJob):
    """Pays each position its funding at `rate`, on its value at `price`."""

    def __init__(
        self, market: Market, accounts: list[Account], series: Series, rate: int, price: int
    ) -> None:
        super().__init__(market, accounts)
        self.series = series
        self.rate = rate
        self.price = price
        self._published_rate = rate_from_units(rate)
        self._per_contract = -rate * price * series.multiplier
        self._divisor = RATE_SCALE * series.scale.value_scale

    def apply_to(self, name: str) -> None:
        market, series = self.market, self.series
        position = series.positions[name]
        amount = divide_rounded(position.net * self._per_contract, self._divisor)
        position.pay_funding(amount)
        market.note_change(position.account)
        # The fund is the other side of every payment, so it keeps what rounding leaves over.
        market.insurance_gain -= amount
        terms = (position.net, self._published_rate, self.price, clamp_to_int64(amount))
        report = FundingPayment.in_scale(series.scale)(market.now, name, series.symbol, *terms)
        market.outbox.send_and_post(position.account, report)


def _impact_beyond(side: BookSide, qty: int, at_index: int) -> int:
    """Returns by how much the side's best `qty` contracts beat `at_index`, their sum at the index.

    Both sums are in the units of an average. The result is 0 if they do not, or if there are fewer.
    """
    total = 0
    for level in side.best_first():
        taken = min(qty, level.qty)
        total += taken * level.price
        qty -= taken
        if not qty:
            return max(side.sign * (total * AVERAGE_SCALE - at_index), 0)
    return 0
