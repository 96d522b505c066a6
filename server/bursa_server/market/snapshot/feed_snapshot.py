"""The market's public state, for a subscriber that joins late. See protocol.md#snapshots."""

from typing import Any

from bursa_protocol.marketdata import Implied, OrderAdded, SpreadOrderAdded, Update
from bursa_server.market.jobs.step_kind import StepKind
from bursa_server.market.output import instrument_updates
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.schedule.step_job import StepJob
from bursa_server.market.state import Market


def snapshot_updates(market: Market) -> list[Update]:
    """Returns the updates that bring a subscriber from nothing to the present."""
    now = market.now
    updates: list[Update] = []
    # Between two slices of a day's change, these instruments still have the previous day's tape.
    not_begun = {
        job.name
        for job in market.jobs.unfinished()
        if isinstance(job, StepJob) and job.kind in (StepKind.BEGIN_SERIES, StepKind.BEGIN_SPREAD)
    }
    for series in market.series.values():
        updates.extend(instrument_updates.initial_updates(now, series, market.settings))
        updates.extend(series.history)
        # An expired series keeps its last day's tape for the final settlement.
        if series.last_day >= market.day and series.tape.volume and series.symbol not in not_begun:
            updates.append(instrument_updates.summary(now, series))
        if series.indicative is not None:
            updates.append(instrument_updates.indicative(now, series))
        updates.extend(_orders(now, series, OrderAdded.in_scale(series.scale)))
    for spread in market.spreads.values():
        updates.append(instrument_updates.spread_definition(now, spread))
        if spread.tape.volume and spread.symbol not in not_begun:
            updates.append(instrument_updates.spread_summary(now, spread))
        updates.extend(_orders(now, spread, SpreadOrderAdded.in_scale(spread.scale)))
    for instrument in market.instruments():
        top = instrument.book.last_implied
        if top.bid_qty or top.ask_qty:
            bid, ask = top.bid if top.bid_qty else None, top.ask if top.ask_qty else None
            form = Implied.in_scale(instrument.scale)
            updates.append(form(now, instrument.symbol, bid, top.bid_qty, ask, top.ask_qty))
    return updates


def _orders(now: int, instrument: Instrument, form: Any) -> list[Update]:
    return [
        form(now, instrument.symbol, order.ref, order.side(), order.displayed, order.limit_price())
        for order in instrument.book.resting_orders()
    ]
