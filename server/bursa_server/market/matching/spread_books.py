"""Keeps calendar spreads in step with their legs, and publishes implied prices.

Only the best order on each side implies anything, so most requests change no implied price. When a
book's best orders do change, the implied prices of its linked books are worked out again. A book
has at most four of those.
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


def roots_to_update(market: Market) -> list[str]:
    """Returns the products whose spreads no longer match their series, in the products' order."""
    if not market.relisted_roots:
        return []
    roots = [root for root in market.relisted_roots if not _is_up_to_date(market, root)]
    market.relisted_roots = dict.fromkeys(roots)
    if len(roots) < 2:
        return roots
    return [root for root in market.products_by_root() if root in market.relisted_roots]


def update_listings(market: Market, root: str) -> None:
    """Lists a spread for each two consecutive series of a product, and delists any other spread.

    See rules.md#calendar-spreads.
    """
    if root not in market.relisted_roots or _is_up_to_date(market, root):
        return
    wanted = _wanted_pairs(market, root)
    listed = _spreads_by_expiry(market, root)
    listed_pairs = [(spread.near, spread.far) for spread in listed]
    _delist(market, root, [spread for spread in listed if (spread.near, spread.far) not in wanted])
    for near, far in wanted:
        if (near, far) not in listed_pairs:
            spread = Spread(near, far)
            market.add_spread(spread)
            market.outbox.add_event(Listed(market.now, spread.symbol, market.today(), near.expiry))
            market.outbox.publish(instrument_updates.spread_definition(market.now, spread))
    _relink(market, root)


def delist_spreads_of(market: Market, series: Series) -> None:
    """Delists the spreads of a series that is about to be delisted or renamed."""
    _delist(market, series.root, market.spreads_of(series))


def sync_with_leg(market: Market, series: Series) -> None:
    """Updates a series' spreads after its stage or its price limits have changed.

    It cancels the spread orders that are no longer allowed. The caller must then call
    `continuous.after_book_change` for the series.
    """
    for spread in market.spreads_of(series):
        spread.sync_with_legs()
        for order in spread.book.resting_orders():
            if not spread.is_open():
                lifecycle.cancel(market, spread, order, Cause.LEG_STOPPED)
            elif not spread.allows_price(order.limit_price()):
                lifecycle.cancel(
                    market, spread, order, lifecycle.price_cause(market, spread, order)
                )
        spread.book.last_top.invalidate()
        market.mark_changed(spread)
    series.book.last_top.invalidate()


def publish_implied(market: Market) -> None:
    """Publishes the implied prices that have moved since the changed books were last seen here."""
    for instrument in market.changed_instruments:
        if _update_top(instrument):
            market.outbox.orders_examined += len(instrument.linked_instruments)
            for other in instrument.linked_instruments:
                _publish_if_changed(market, other)
    market.changed_instruments.clear()


def rebuild(market: Market) -> None:
    """Restores the links and implied prices, which a snapshot leaves out. It publishes nothing."""
    for root in {spread.near.root: None for spread in market.spreads.values()}:
        link(_series_by_expiry(market, root), _spreads_by_expiry(market, root))
    for instrument in market.instruments():
        _update_top(instrument)
        _update_implied(instrument)


def _wanted_pairs(market: Market, root: str) -> list[tuple[Series, Series]]:
    legs = market.series_of(root)
    if not legs or not legs[0].product.spreads:
        return []
    return list(pairwise(_series_by_expiry(market, root)))


def _is_up_to_date(market: Market, root: str) -> bool:
    listed = [(spread.near, spread.far) for spread in _spreads_by_expiry(market, root)]
    return listed == _wanted_pairs(market, root)


def _series_by_expiry(market: Market, root: str) -> list[Series]:
    return sorted(market.series_of(root), key=lambda series: series.expiry)


def _spreads_by_expiry(market: Market, root: str) -> list[Spread]:
    return sorted(market.spreads_in(root), key=lambda spread: spread.near.expiry)


def _delist(market: Market, root: str, spreads: list[Spread]) -> None:
    for spread in spreads:
        for order in spread.book.resting_orders():
            lifecycle.cancel(market, spread, order, Cause.OPERATOR)
        market.remove_spread(spread)
        market.outbox.publish(SpreadDelisted.in_scale(spread.scale)(market.now, spread.symbol))
    if spreads:
        _relink(market, root)


def _relink(market: Market, root: str) -> None:
    legs, spreads = _series_by_expiry(market, root), _spreads_by_expiry(market, root)
    link(legs, spreads)
    market.listings_version += 1
    instruments: list[Instrument] = [*legs, *spreads]
    for instrument in instruments:
        _update_top(instrument)
        _publish_if_changed(market, instrument)


def _publish_if_changed(market: Market, instrument: Instrument) -> None:
    if _update_implied(instrument):
        market.outbox.implied(instrument)


def _update_top(instrument: Instrument) -> bool:
    """Remembers the book's best direct orders, and returns whether they have changed."""
    bid, ask = instrument.book.bids.best(), instrument.book.asks.best()
    return instrument.book.last_top.update(
        0 if bid is None else bid.price,
        0 if bid is None else bid.front_displayed(),
        0 if ask is None else ask.price,
        0 if ask is None else ask.front_displayed(),
    )


def _update_implied(instrument: Instrument) -> bool:
    """Works out the book's implied prices, and returns whether they have changed.

    See rules.md#implied-prices.
    """
    bids, asks = instrument.book.implied_bids, instrument.book.implied_asks
    bids.best()
    asks.best()
    return instrument.book.last_implied.update(bids.price, bids.qty, asks.price, asks.qty)
