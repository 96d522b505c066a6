"""Keeps spreads in step with their legs: which are listed, which orders stand, and what is implied.

Only a book's front orders imply anything, so most requests change no implied price. A book whose
front has moved has the books of its triangles looked at again, which are at most four.
"""

from itertools import pairwise

from bursa_protocol.enums import Cause
from bursa_protocol.marketdata import SpreadDelisted
from bursa_server.market.matching import lifecycle
from bursa_server.market.output import instrument_updates
from bursa_server.market.output.events import Listed
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread, link
from bursa_server.market.state import Market


def update_listings(market: Market) -> None:
    """Each two consecutive series of a product have a spread: rules.md#calendar-spreads."""
    for root, product in market.products_by_root().items():
        legs = _by_expiry(market, root)
        wanted = list(pairwise(legs)) if product.spreads else []
        listed = _spreads(market, root)
        pairs = [(spread.near, spread.far) for spread in listed]
        if pairs == wanted:
            continue
        _delist(market, root, [each for each in listed if (each.near, each.far) not in wanted])
        for near, far in wanted:
            if (near, far) not in pairs:
                spread = Spread(near, far)
                market.spreads[spread.symbol] = spread
                market.outbox.add_event(
                    Listed(market.now, spread.symbol, market.today(), near.expiry)
                )
                market.outbox.publish(instrument_updates.spread_definition(market.now, spread))
        _relink(market, root)


def delist_spreads_of(market: Market, series: Series) -> None:
    """Before a series is delisted or renamed, its spreads are delisted."""
    _delist(market, series.root, market.spreads_of(series))


def sync_with_leg(market: Market, series: Series) -> None:
    """After its stage or its limits have changed. Its follow-up must come next."""
    for spread in market.spreads_of(series):
        spread.sync_with_legs()
        for order in spread.book.resting_orders():
            if not spread.is_open():
                lifecycle.cancel(market, spread, order, Cause.LEG_STOPPED)
            elif not spread.allows_price(order.limit_price()):
                lifecycle.cancel(market, spread, order, Cause.PRICE_LIMIT)
        spread.book.last_top.invalidate()
        market.mark_changed(spread)
    series.book.last_top.invalidate()


def publish_implied(market: Market) -> None:
    """Tells the feed of the implied prices that the touched books have moved."""
    for instrument in market.changed_instruments:
        if _has_new_front(instrument):
            market.outbox.orders_examined += len(instrument.linked)
            for other in instrument.linked:
                _requote(market, other)
    market.changed_instruments.clear()


def rebuild(market: Market) -> None:
    """Works out what a snapshot leaves out. It tells nobody."""
    for root in {spread.near.root: None for spread in market.spreads.values()}:
        link(_by_expiry(market, root), _spreads(market, root))
    for instrument in market.instruments():
        _has_new_front(instrument)
        _has_new_quote(instrument)


def _by_expiry(market: Market, root: str) -> list[Series]:
    return sorted(market.series_of(root), key=lambda series: series.expiry)


def _spreads(market: Market, root: str) -> list[Spread]:
    found = [spread for spread in market.spreads.values() if spread.near.root == root]
    return sorted(found, key=lambda spread: spread.near.expiry)


def _delist(market: Market, root: str, spreads: list[Spread]) -> None:
    for spread in spreads:
        for order in spread.book.resting_orders():
            lifecycle.cancel(market, spread, order, Cause.OPERATOR)
        del market.spreads[spread.symbol]
        market.outbox.publish(SpreadDelisted(market.now, spread.symbol))
    if spreads:
        _relink(market, root)


def _relink(market: Market, root: str) -> None:
    legs, spreads = _by_expiry(market, root), _spreads(market, root)
    link(legs, spreads)
    market.listings_version += 1
    instruments: list[Instrument] = [*legs, *spreads]
    for instrument in instruments:
        _has_new_front(instrument)
        _requote(market, instrument)


def _requote(market: Market, instrument: Instrument) -> None:
    if _has_new_quote(instrument):
        market.outbox.implied(instrument)


def _has_new_front(instrument: Instrument) -> bool:
    bid, ask = instrument.book.bids.best(), instrument.book.asks.best()
    return instrument.book.last_top.update(
        0 if bid is None else bid.price,
        0 if bid is None else bid.front_displayed(),
        0 if ask is None else ask.price,
        0 if ask is None else ask.front_displayed(),
    )


def _has_new_quote(instrument: Instrument) -> bool:
    """rules.md#implied-prices"""
    bids, asks = instrument.book.implied_bids, instrument.book.implied_asks
    bids.best()
    asks.best()
    return instrument.book.last_implied.update(bids.price, bids.qty, asks.price, asks.qty)
