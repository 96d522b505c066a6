"""The market as a late subscriber gets it: protocol.md#snapshots."""

from bursa_protocol.marketdata import DaySummary, Indicative, OrderAdded, Update
from bursa_server.market.output import terms
from bursa_server.market.products.tape import Tape
from bursa_server.market.state import Market


def picture(market: Market) -> list[Update]:
    """The messages that bring a subscriber from nothing to the present."""
    now = market.now
    updates: list[Update] = []
    for symbol, series in market.series.items():
        updates.extend(terms.introduction(now, series))
        updates.extend(series.history)
        # An expired series keeps its last day's tape for the final settlement.
        if series.last_day >= market.day:
            updates.extend(_summary(now, symbol, series.tape))
        if series.indicative is not None:
            price, volume, surplus = series.indicative
            updates.append(Indicative(now, symbol, price, volume, surplus))
        for order in series.resting():
            updates.append(
                OrderAdded(now, symbol, order.ref, order.side(), order.shown, order.limit())
            )
    return updates


def _summary(now: int, symbol: str, tape: Tape) -> list[DaySummary]:
    if tape.open is None or tape.high is None or tape.low is None or tape.last is None:
        return []
    return [DaySummary(now, symbol, tape.volume, tape.open, tape.high, tape.low, tape.last)]
