"""The market's public state, for a subscriber that joins late. See protocol.md#snapshots."""

from bursa_protocol.marketdata import Implied, Indicative, OrderAdded, SpreadOrderAdded, Update
from bursa_server.market.output import instrument_updates
from bursa_server.market.state import Market


def snapshot_updates(market: Market) -> list[Update]:
    """Returns the updates that bring a subscriber from nothing to the present."""
    now = market.now
    updates: list[Update] = []
    for symbol, series in market.series.items():
        updates.extend(instrument_updates.initial_updates(now, series, market.settings))
        updates.extend(series.history)
        # An expired series keeps its last day's tape for the final settlement.
        if series.last_day >= market.day and series.tape.volume:
            updates.append(instrument_updates.summary(now, series))
        if series.indicative is not None:
            price, volume, surplus = series.indicative
            updates.append(Indicative(now, symbol, price, volume, surplus))
        for order in series.book.resting_orders():
            updates.append(
                OrderAdded(
                    now, symbol, order.ref, order.side(), order.displayed, order.limit_price()
                )
            )
    for symbol, spread in market.spreads.items():
        updates.append(instrument_updates.spread_definition(now, spread))
        if spread.tape.volume:
            updates.append(instrument_updates.spread_summary(now, spread))
        for order in spread.book.resting_orders():
            updates.append(
                SpreadOrderAdded(
                    now, symbol, order.ref, order.side(), order.displayed, order.limit_price()
                )
            )
    for instrument in market.instruments():
        top = instrument.book.last_implied
        if top.bid_qty or top.ask_qty:
            bid, ask = top.bid if top.bid_qty else None, top.ask if top.ask_qty else None
            updates.append(Implied(now, instrument.symbol, bid, top.bid_qty, ask, top.ask_qty))
    return updates
