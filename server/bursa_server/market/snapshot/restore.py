"""Rebuilds the market from a snapshot."""

import datetime as dt
from fractions import Fraction
from typing import Final

from bursa_protocol.enums import Phase
from bursa_protocol.ticks import round_half_up
from bursa_protocol.units import AVERAGE_SCALE
from bursa_protocol.valuation import ContractSize
from bursa_server.market.accounts.account import Account, User
from bursa_server.market.book.order import Order, SpreadOrder, UserOrders
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.clearing import fees
from bursa_server.market.inputs.terms import LIMIT
from bursa_server.market.liquidation import bounds
from bursa_server.market.matching import lifecycle, spread_books
from bursa_server.market.products.calendar import Calendar, session_of
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.stages import TRANSITIONS, Stage, StageEvent
from bursa_server.market.products.underlying import Underlying
from bursa_server.market.revisions import check_revision
from bursa_server.market.schedule import scheduler, timetable
from bursa_server.market.snapshot.jobs import restore_jobs
from bursa_server.market.snapshot.schema import (
    COPIED_TERMS,
    ListingSnapshot,
    MarketSnapshot,
    OrderSnapshot,
    PositionSnapshot,
    SeriesSnapshot,
    SpreadSnapshot,
    UserOrdersSnapshot,
    WatchlistSnapshot,
)
from bursa_server.market.snapshot.tapes import restore_tape
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits

_STAGES: Final = {
    Phase.CLOSED: Stage.BEFORE_OPEN,
    Phase.PRE_OPEN: Stage.PRE_OPEN,
    Phase.CONTINUOUS: Stage.CONTINUOUS,
    Phase.PRE_CLOSE: Stage.PRE_CLOSE,
    Phase.AWAITING_FINAL: Stage.EXPIRED,
}


def restore(snapshot: MarketSnapshot) -> Market:
    """Returns a new market in the snapshot's state. Raises OperatorError for a later revision."""
    market = Market()
    reload(market, snapshot)
    market.outbox.start_session(session_of(market.day))
    return market


def reload(market: Market, snapshot: MarketSnapshot) -> None:
    """Replaces the state of an existing market, for callers that hold a reference to it."""
    check_revision(snapshot.settings.revision)
    market.clear()
    market.apply_settings(snapshot.settings)
    market.calendar = Calendar(snapshot.calendar)
    market.set_time(snapshot.now)
    market.day = snapshot.day
    market.last_statement_day = snapshot.last_statement_day
    market.last_trade = snapshot.last_trade
    market.retired = {(root, expiry): last_day for root, expiry, last_day in snapshot.retired}
    for root, stored in snapshot.underlyings.items():
        underlying = Underlying()
        underlying.closes.update(stored.closes)
        underlying.spot.update(stored.spot)
        underlying.notional = int(stored.notional)
        underlying.splits = list(stored.splits)
        underlying.index = stored.index
        market.underlyings[root] = underlying
    market.rates.update(snapshot.rates)
    for result in snapshot.results:
        market.results.setdefault(result.date, {})[result.symbol] = result
    market.keys = dict.fromkeys(snapshot.keys)
    _restore_members(market, snapshot)
    market.insurance_gain = int(snapshot.insurance_gain)
    market.fee_income = int(
        snapshot.fee_income or sum([a.collateral - a.balance for a in market.accounts.values()])
    )
    for series in snapshot.series:
        market.add(_restore_series(market, series))
    for series in snapshot.correctable:
        market.correctable[series.listing.symbol] = _restore_series(market, series)
    market.planned = {(root, expiry): first_day for root, expiry, first_day in snapshot.planned}
    for spread in snapshot.spreads:
        _restore_spread(market, spread)
    spread_books.rebuild(market)
    if snapshot.watchlist is not None:
        _restore_watchlist(market, snapshot.watchlist)
    restore_jobs(market, snapshot.jobs)
    timetable.set_all_timers(market)
    scheduler.update_next_step(market)


def _restore_watchlist(market: Market, snapshot: WatchlistSnapshot) -> None:
    market.liquidates = True
    bounds.list_orders(market)
    watchlist = market.watchlist
    for name, stored in snapshot.bounds.items():
        watchlist.record(name, stored)
    watchlist.check_time = snapshot.check_time
    watchlist.changed = dict.fromkeys(snapshot.changed)
    watchlist.at_risk = dict(snapshot.at_risk)


def _restore_members(market: Market, snapshot: MarketSnapshot) -> None:
    for stored in snapshot.accounts:
        account = Account(stored.name)
        account.type = stored.type
        account.rank = snapshot.settings.rules.ranking.index(stored.type)
        account.is_margined = stored.is_margined
        account.collateral = int(stored.collateral)
        account.balance = int(stored.balance)
        account.variation_margin = int(stored.variation_margin)
        account.fees = int(stored.fees)
        account.has_margin_call = stored.has_margin_call
        account.max_position = stored.max_position
        account.fee_tier = stored.fee_tier
        account.funding = int(stored.funding)
        account.liquidation_fees = int(stored.liquidation_fees)
        account.insurance = int(stored.insurance)
        account.reset_after_trade = stored.reset_after_trade
        account.close_only = stored.close_only
        market.accounts[account.name] = account
    for each in snapshot.users:
        user = User(each.name, each.spec)
        accounts = [market.accounts[name] for name in each.spec.accounts]
        user.configure(each.spec, accounts, each.enabled)
        user.last_id = each.last_id
        market.users[user.name] = user
    for stored in snapshot.accounts:
        account = market.accounts[stored.name]
        account.users[:] = [market.users[name] for name in stored.users]
        account.drop_copies[:] = [user for user in account.users if user.spec.drop_copy]


def _restore_series(market: Market, snapshot: SeriesSnapshot) -> Series:
    listing = snapshot.listing
    tape = market.new_tape(snapshot.product)
    series = Series(
        listing.root, listing.expiry, listing.last_day, snapshot.product, tape, market.revision
    )
    _restore_listing(market, series, listing)
    series.book.refs.last = snapshot.last_ref
    series.indicative = snapshot.indicative if snapshot.indicative[1] else None
    price_limits.compute(series)
    fees.set_fee(market, series)
    for stored in snapshot.positions:
        position = series.position(market.accounts[stored.account])
        position.net = stored.net
        position.cost = int(stored.cost)
        position.bought = stored.bought
        position.sold = stored.sold
        position.figures.average = _average_of(series, stored)
        position.figures.variation_margin = int(stored.variation_margin)
        position.figures.fees = int(stored.fees)
        position.figures.funding = int(stored.funding)
        position.update_margin()
        position.sync_account()
        series.open_interest += max(stored.net, 0)
    series.published_interest = series.open_interest
    restore_tape(market, series.tape, series, snapshot.tape)
    series.has_traded = (
        series.open_interest > 0 if listing.has_traded is None else listing.has_traded
    )
    series.set_index(listing.index)
    series.update_published_mark()
    _restore_orders(market, series, snapshot.user_orders, snapshot.queue)
    return series


def _average_of(series: Series, stored: PositionSnapshot) -> int:
    """Returns a position's average price. If none was kept, its book value gives an estimate."""
    if stored.average is not None or not stored.net:
        return stored.average or 0
    value = Fraction(int(stored.cost) * series.scale.value_scale, stored.net * series.multiplier)
    price = value if 0 < value <= series.max_price else Fraction(series.last_settled() or 0)
    return round_half_up(price * AVERAGE_SCALE)


def _restore_spread(market: Market, snapshot: SpreadSnapshot) -> None:
    spread = Spread(market.series[snapshot.near], market.series[snapshot.far])
    market.add_spread(spread)
    restore_tape(market, spread.tape, spread.near, snapshot.tape)
    _restore_orders(market, spread, snapshot.user_orders, snapshot.queue)


def _restore_listing(market: Market, series: Series, snapshot: ListingSnapshot) -> None:
    series.rename(snapshot.adjustments)
    per_cent = snapshot.per_cent
    series.set_size(ContractSize(snapshot.multiplier, series.scale, per_cent > 0, per_cent))
    series.stage = _stage_of(snapshot, market.day)
    series.reopens_at = snapshot.reopens_at
    series.reference = snapshot.reference or None
    series.settlement = snapshot.settlement or None
    series.needs_theoretical_price = snapshot.is_new
    series.manual_reference = snapshot.manual_reference or None
    series.manual_settlement = snapshot.manual_settlement or None
    series.manual_limits = snapshot.manual_limits
    series.final_price = snapshot.final_price or None
    series.history = snapshot.history
    series.moved_to = snapshot.moved_to
    series.splits = snapshot.splits
    series.pinned_reference = snapshot.pinned_reference or None
    series.closing_quotes = snapshot.closing_quotes
    series.settlement_forced = snapshot.settlement_forced
    series.final_forced = snapshot.final_forced
    series.settled_on = snapshot.settled_on
    perpetual, stored = series.perpetual, snapshot.perpetual
    if perpetual is not None and stored is not None:
        perpetual.first_index = stored.first_index
        perpetual.next_funding = stored.next_funding
        perpetual.samples = stored.samples
        perpetual.premium_sum = int(stored.premium_sum)
        perpetual.missed_funding = stored.missed_funding


def _stage_of(snapshot: ListingSnapshot, day: dt.date) -> Stage:
    stage = _STAGES[snapshot.stage]
    if stage is Stage.BEFORE_OPEN and snapshot.closed_on == day:
        stage = Stage.AFTER_CLOSE
    if stage is Stage.CONTINUOUS and snapshot.reopens_at:
        stage = Stage.REOPENING
    return TRANSITIONS.get((stage, StageEvent.HALT), stage) if snapshot.halted else stage


def _restore_orders(
    market: Market, instrument: Instrument, owners: list[UserOrdersSnapshot], queue: list[int]
) -> None:
    by_ref: dict[int, Order] = {}
    for stored in owners:
        owner = instrument.book.orders_of(market.users[stored.user])
        owner.last_id = stored.last_id
        for each in stored.orders:
            by_ref[each.ref] = _restore_order(instrument, owner, each)
    for ref in queue:
        order = by_ref.pop(ref)
        order.set_status(OrderStatus.RESTING)
        instrument.book.add(order)
    # The queue is in order of price, but these must be in order of time.
    for position, orders in instrument.book.reduce_only.items():
        instrument.book.reduce_only[position] = dict.fromkeys(sorted(orders, key=lambda o: o.ref))
    for order in by_ref.values():
        if order.trigger_price() is None:
            order.set_status(OrderStatus.SUSPENDED)
        else:
            lifecycle.wait_for_trigger(instrument, order)


def _restore_order(instrument: Instrument, owner: UserOrders, snapshot: OrderSnapshot) -> Order:
    price = snapshot.price if snapshot.type is LIMIT else None
    id, account, is_buy, qty = snapshot.id, snapshot.account, snapshot.is_buy, snapshot.qty
    if isinstance(instrument, Series):
        order = Order(id, owner, instrument.positions[account], is_buy, qty, price)
    else:
        assert isinstance(instrument, Spread)
        near, far = instrument.near.positions[account], instrument.far.positions[account]
        order = SpreadOrder(id, owner, near, far, is_buy, qty, price)
    order.remaining = snapshot.remaining
    order.type = snapshot.type
    order.tif = snapshot.tif
    order.stp = snapshot.stp
    order.post_only = snapshot.post_only
    order.until = dt.date.fromordinal(snapshot.until) if snapshot.until else None
    order.display = snapshot.display or None
    order.displayed = snapshot.displayed
    if snapshot.is_stop:
        order.stop = snapshot.trigger or None
    else:
        order.touch = snapshot.trigger or None
    order.ref = snapshot.ref
    order.account_rank = snapshot.rank
    order.changed_at = snapshot.changed_at
    order.reserved_distance = snapshot.reserved_distance
    order.label = snapshot.label
    for name in COPIED_TERMS:
        setattr(order, name, getattr(snapshot, name))
    if order.remaining < order.qty:
        # If the fills' prices were not kept, the order's own price is the best estimate, because a
        # resting order trades at that price.
        order.turnover = int(
            snapshot.turnover or (order.qty - order.remaining) * order.limit_price()
        )
    lifecycle.activate(order)
    return order
