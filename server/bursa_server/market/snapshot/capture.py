"""Takes a snapshot of the market."""

from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.book.order import Order
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.perpetual import Perpetual
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.stages import PHASES, TRANSITIONS, Stage, StageEvent
from bursa_server.market.snapshot.jobs import capture_jobs
from bursa_server.market.snapshot.schema import (
    COPIED_TERMS,
    AccountSnapshot,
    ListingSnapshot,
    MarketSnapshot,
    OrderSnapshot,
    PerpetualSnapshot,
    PositionSnapshot,
    SeriesSnapshot,
    SpreadSnapshot,
    UnderlyingSnapshot,
    UserOrdersSnapshot,
    UserSnapshot,
    WatchlistSnapshot,
)
from bursa_server.market.snapshot.tapes import capture_tape
from bursa_server.market.state import Market
from bursa_server.market.watchlist import Watchlist


def capture(market: Market) -> MarketSnapshot:
    """Returns a snapshot. It shares objects with the market, so it must be encoded at once."""
    return MarketSnapshot(
        market.settings,
        market.calendar.spec(),
        market.now,
        market.day,
        market.last_statement_day,
        market.last_trade,
        [(key[0], key[1], last_day) for key, last_day in market.retired.items()],
        {
            root: UnderlyingSnapshot(
                list(each.closes.items()),
                list(each.spot.items()),
                str(each.notional),
                each.splits,
                each.index,
            )
            for root, each in market.underlyings.items()
        },
        list(market.rates.items()),
        [result for day in market.results.values() for result in day.values()],
        list(market.keys),
        [_capture_account(account) for account in market.accounts.values()],
        [
            UserSnapshot(user.name, user.spec, user.enabled, user.last_id)
            for user in market.users.values()
        ],
        [_capture_series(market, series) for series in market.series.values()],
        [_capture_series(market, series) for series in market.correctable.values()],
        [(key[0], key[1], first_day) for key, first_day in market.planned.items()],
        [_capture_spread(spread) for spread in market.spreads.values()],
        capture_jobs(market),
        str(market.fee_income),
        str(market.insurance_gain),
        _capture_watchlist(market.watchlist) if market.liquidates else None,
    )


def _capture_watchlist(each: Watchlist) -> WatchlistSnapshot:
    return WatchlistSnapshot(each.check_time, list(each.changed), each.at_risk, each.bounds)


def _capture_account(account: Account) -> AccountSnapshot:
    return AccountSnapshot(
        account.name,
        account.type,
        account.is_margined,
        str(account.collateral),
        str(account.balance),
        str(account.variation_margin),
        str(account.fees),
        account.has_margin_call,
        [user.name for user in account.users],
        account.max_position,
        account.fee_tier,
        str(account.funding),
        str(account.liquidation_fees),
        str(account.insurance),
        account.reset_after_trade,
        account.close_only,
    )


def _capture_series(market: Market, series: Series) -> SeriesSnapshot:
    return SeriesSnapshot(
        _capture_listing(market, series),
        series.product,
        series.book.refs.last,
        series.indicative or (0, 0, 0),
        capture_tape(series.tape),
        [_capture_position(position) for position in series.positions.values()],
        _capture_user_orders(series),
        [order.ref for order in series.book.resting_orders()],
    )


def _capture_position(position: AccountPosition) -> PositionSnapshot:
    return PositionSnapshot(
        position.account.name,
        position.net,
        str(position.cost),
        position.bought,
        position.sold,
        position.figures.average,
        str(position.figures.variation_margin),
        str(position.figures.fees),
        str(position.figures.funding),
    )


def _capture_spread(spread: Spread) -> SpreadSnapshot:
    tape, queue = capture_tape(spread.tape), [order.ref for order in spread.book.resting_orders()]
    return SpreadSnapshot(
        spread.near.symbol, spread.far.symbol, tape, _capture_user_orders(spread), queue
    )


def _capture_user_orders(instrument: Instrument) -> list[UserOrdersSnapshot]:
    return [
        UserOrdersSnapshot(
            name, each.last_id, [_capture_order(order) for order in each.orders.values()]
        )
        for name, each in instrument.book.user_orders.items()
    ]


def _capture_listing(market: Market, series: Series) -> ListingSnapshot:
    # A snapshot stores the scheduled phase, which is where the series would be once it had
    # reopened. It stores separately whether the series is halted or reopening.
    scheduled = TRANSITIONS.get((series.stage, StageEvent.REOPEN), series.stage)
    scheduled = TRANSITIONS.get((scheduled, StageEvent.END_OF_CALL), scheduled)
    return ListingSnapshot(
        series.symbol,
        series.root,
        series.expiry,
        series.last_day,
        series.multiplier,
        series.adjustments,
        PHASES[scheduled],
        market.day if series.has_closed_today() else None,
        series.is_halted(),
        series.reopens_at if series.stage is Stage.REOPENING else 0,
        series.reference or 0,
        series.settlement or 0,
        series.needs_theoretical_price,
        series.manual_reference or 0,
        series.manual_settlement or 0,
        series.manual_limits,
        series.final_price or 0,
        series.history,
        series.moved_to,
        series.splits,
        series.pinned_reference or 0,
        series.closing_quotes,
        series.settlement_forced,
        series.final_forced,
        series.settled_on,
        series.size.per_cent if series.size.is_small else 0,
        series.has_traded,
        None if series.index is None else series.index.price,
        None if series.perpetual is None else _capture_perpetual(series.perpetual),
    )


def _capture_perpetual(each: Perpetual) -> PerpetualSnapshot:
    interval = (each.next_funding, each.samples, str(each.premium_sum), each.missed_funding)
    return PerpetualSnapshot(each.first_index, *interval)


def _capture_order(order: Order) -> OrderSnapshot:
    snapshot = OrderSnapshot(
        order.id,
        order.position.account.name,
        order.is_buy,
        order.qty,
        order.remaining,
        order.price or 0,
        order.type,
        order.tif,
        order.stp,
        order.post_only,
        0 if order.until is None else order.until.toordinal(),
        order.display or 0,
        order.displayed,
        order.trigger_price() or 0,
        order.stop is not None,
        order.ref,
        order.account_rank,
        order.changed_at,
        order.label,
        str(order.turnover) if order.remaining < order.qty else "",
    )
    snapshot.reserved_distance = order.reserved_distance
    for name in COPIED_TERMS:
        setattr(snapshot, name, getattr(order, name))
    return snapshot
