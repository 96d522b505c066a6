"""The public view of the market, as feed messages."""

from bursa_protocol.marketdata import (
    DaySummary,
    Definition,
    Indicative,
    Limits,
    OpenInterest,
    OrderAdded,
    PhaseChanged,
    Update,
)
from bursa_server.market.market import Market
from bursa_server.market.series import Series
from bursa_server.market.values import MAX_PRICE


def definition(market: Market, series: Series) -> Definition:
    listing = series.listing
    tops: list[int | None] = [*series.grid.tops, None]
    return Definition(
        market.now,
        series.symbol,
        listing.root,
        listing.expiry,
        listing.last_day,
        series.multiplier,
        series.product.decimals,
        tuple([(tops[band], tick) for band, tick in enumerate(series.grid.ticks)]),
        series.max_qty,
    )


def limits(market: Market, series: Series) -> Limits:
    if series.low == 1 and series.high == MAX_PRICE:
        return Limits(market.now, series.symbol, series.reference or None, None, None)
    return Limits(market.now, series.symbol, series.reference, series.low, series.high)


def introduction(market: Market, series: Series) -> list[Update]:
    """What a listener needs to know of a series, apart from its book and trades."""
    return [
        definition(market, series),
        PhaseChanged(market.now, series.symbol, series.phase),
        limits(market, series),
        OpenInterest(market.now, series.symbol, series.open_interest),
    ]


def picture(market: Market) -> list[Update]:
    """The messages that bring a subscriber from nothing to the present."""
    now = market.now
    updates: list[Update] = []
    for symbol, series in market.series.items():
        updates.extend(introduction(market, series))
        updates.extend(series.listing.history)
        tape = series.tape
        # An expired series keeps its last day's tape for the final settlement.
        if tape.volume and series.listing.last_day >= market.day:
            updates.append(
                DaySummary(now, symbol, tape.volume, tape.open, tape.high, tape.low, tape.last)
            )
        price, volume, surplus = series.indicative
        if price:
            updates.append(Indicative(now, symbol, price, volume, surplus))
        for order in series.bids.orders() + series.asks.orders():
            updates.append(
                OrderAdded(now, symbol, order.ref, order.side(), order.shown, order.price)
            )
    return updates
