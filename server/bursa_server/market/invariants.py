"""The conditions that must hold between any two commands.

The market keeps running totals for speed. These checks recalculate the totals from scratch and
compare them. Tests, the fuzzer and `bursa verify` run the checks, and a server never does.
"""

from fractions import Fraction
from itertools import pairwise
from math import ceil

from bursa_protocol.enums import Phase
from bursa_protocol.units import AVERAGE_SCALE
from bursa_server.market.book.order import Order
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.book.side import BookSide
from bursa_server.market.inputs.amounts import Amount
from bursa_server.market.jobs.step_kind import StepKind
from bursa_server.market.jobs.timers import NEVER
from bursa_server.market.products.calendar import month_of
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.stages import Stage
from bursa_server.market.products.tape import BUSTABLE_TRADES, TradeSummary
from bursa_server.market.risk.margin import excess_equity, initial_margin
from bursa_server.market.risk.spread_margin import unpairing_margin
from bursa_server.market.schedule.timetable import end_of_day, next_transition
from bursa_server.market.state import Market
from bursa_server.market.watchlist import reserve_of


def violations(market: Market) -> list[str]:
    """Returns a message for each invariant that is broken, or an empty list if all of them hold."""
    found = _check_accounts(market) + _check_users(market) + _check_listing(market)
    found += _check_jobs(market) + check_money(market) + _check_watchlist(market)
    if market.started() and not market.has_unfinished_step():
        found += _check_between_steps(market)
    for symbol, series in market.series.items():
        faults = _check_side(series.book.bids) + _check_side(series.book.asks)
        faults += _check_orders(series) + _check_positions(market, series) + _check_tape(series)
        faults += _check_mark(series) + _check_reduce_only(market, series)
        found += [f"{symbol}: {fault}" for fault in faults]
    found += _check_implied_prices(market)
    for symbol, spread in market.spreads.items():
        faults = _check_side(spread.book.bids) + _check_side(spread.book.asks)
        faults += _check_spread(spread) + _check_tape(spread)
        found += [f"{symbol}: {fault}" for fault in faults]
    return found + _check_results(market)


def _check_results(market: Market) -> list[str]:
    found = []
    for symbol, series in market.correctable.items():
        result = market.results.get(series.last_day, {}).get(symbol)
        if result is None or symbol in market.series or series.positions:
            found.append(f"{symbol}: the series is kept for correction but cannot be corrected")
    for day in market.results.values():
        for result in day.values():
            total = sum([Fraction(mark.variation) for mark in result.marks])
            if total and not result.is_small:
                found.append(
                    f"{result.symbol}: the variation margin of {result.date} does not sum to zero"
                )
    return found


def _failures(checks: dict[str, bool]) -> list[str]:
    """Returns the messages of the checks that failed, which are the keys of False values."""
    return [fault for fault, holds in checks.items() if not holds]


def check_money(market: Market) -> list[str]:
    """Checks that all money sums to zero. See rules.md#the-insurance-fund."""
    profits = sum([account.balance - account.collateral for account in market.accounts.values()])
    total = profits + market.fee_income + market.insurance_gain
    return _failures({"all money does not sum to zero": total == 0})


def _check_jobs(market: Market) -> list[str]:
    places = {job: place for place, job in enumerate(market.jobs.unfinished())}
    lists = [account.jobs for account in market.accounts.values() if account.jobs]
    return _failures(
        {
            "a job is left after the end of its step": market.has_unfinished_step() or not places,
            "an account's jobs are not those of the queue, in its order": all(
                a < b
                for jobs in lists
                for a, b in pairwise([-1, *[places.get(job, -1) for job in jobs]])
            ),
        }
    )


def _check_watchlist(market: Market) -> list[str]:
    watchlist = market.watchlist
    candidates = set(watchlist.candidates(market.series))
    is_idle = watchlist.check_time == NEVER and not market.has_unfinished_step()
    live = {order for each in market.instruments() for order in each.book.live_orders()}
    checked = [a for a in market.accounts.values() if a.is_margined and market.liquidates]
    return _failures(
        {
            "the next check would miss an under-margined account": all(
                account.name in candidates or excess_equity(account) >= 0 for account in checked
            ),
            "an account waits for a check that is not due": (
                not is_idle or candidates == set(watchlist.at_risk)
            ),
            "the watchlist's orders are not the live ones": (
                {order for orders in watchlist.orders.values() for order in orders}
                == (live if market.liquidates else set())
            ),
        }
    )


def _check_between_steps(market: Market) -> list[str]:
    """Checks what need not hold between two slices of a step, when it is only partly done."""
    found = _check_calendar(market) + _check_spread_listing(market)
    for symbol, series in market.series.items():
        positions = series.positions.values()
        checks = {
            "longs and shorts differ": sum([p.net for p in positions]) == 0,
            "the positions' book values do not sum to zero": sum([p.cost for p in positions]) == 0,
            "the mark price has not been published": (
                series.published_mark == series.own_mark() and not series.is_revalued
            ),
            "contracts bought and sold differ": sum([p.bought - p.sold for p in positions]) == 0,
            "an expired series has orders": (
                series.stage is not Stage.EXPIRED or not series.book.live_orders()
            ),
            "a funding time has passed": (
                market.timers.time_of(StepKind.FUNDING, symbol) > market.now
            ),
            "the timer is not set for the next step": (
                market.timers.time_of(StepKind.TRANSITION, symbol)
                == next_transition(market, series)
            ),
        }
        found += [f"{symbol}: {fault}" for fault in _failures(checks)]
    for symbol, spread in market.spreads.items():
        if not _legs_agree(spread):
            found.append(f"{symbol}: the two legs of a spread match disagree")
    return found


def _check_calendar(market: Market) -> list[str]:
    listed = market.series.values()
    is_over = market.now >= end_of_day(market) and market.calendar.is_trading_day(market.day)
    return _failures(
        {
            "the session is not that of the latest trading day": (
                market.day <= market.today() < market.calendar.after(market.day)
            ),
            "a series trades after the day's end": not (
                is_over and any(series.is_in_session() for series in listed)
            ),
            "a product has two series in one month": (
                len({(series.root, month_of(series.expiry)) for series in listed}) == len(listed)
            ),
        }
    )


def _check_listing(market: Market) -> list[str]:
    listed = market.series.values()
    return _failures(
        {
            "a planned series is listed already": not any(
                (series.root, series.expiry) in market.planned for series in listed
            ),
            "a series is missing from its product's list": all(
                series in market.series_of(series.root) for series in listed
            ),
        }
    )


def _check_users(market: Market) -> list[str]:
    live = dict.fromkeys(market.users, 0)
    waiting = dict.fromkeys(market.users, 0)
    for instrument in market.instruments():
        for name, owner in instrument.book.user_orders.items():
            live[name] += len(owner.orders)
            waiting[name] += sum([o.status is OrderStatus.WAITING for o in owner.orders.values()])
    return _failures(
        {
            "a user's count of open orders is wrong": all(
                user.open_orders == live[user.name] for user in market.users.values()
            ),
            "a user's count of waiting orders is wrong": all(
                user.waiting_orders == waiting[user.name] for user in market.users.values()
            ),
        }
    )


def _check_accounts(market: Market) -> list[str]:
    margin = dict.fromkeys(market.accounts, 0)
    pnl = dict.fromkeys(market.accounts, 0)
    exposures = dict.fromkeys(market.accounts, 0)
    for series in market.series.values():
        mark, size = series.mark_price() or 0, series.size
        amount = Amount(series.product.margin)
        notional = Fraction(mark * series.multiplier, series.scale.value_scale)
        per_contract = amount.number * notional if amount.is_percent else amount.number
        for name, position in series.positions.items():
            pnl[name] += size.pnl(position.net, position.cost, size.value(mark))
            exposures[name] += bool(position.net or position.cost)
            worst_case = max(
                abs(position.net + position.open_buy_qty),
                abs(position.net - position.open_sell_qty),
            )
            margin[name] += ceil(per_contract * worst_case)
    for root, product in market.products_by_root().items():
        nets_by_account: dict[str, list[int]] = {}
        for series in market.series_of(root) if product.spread_credit() else []:
            for name, position in series.positions.items():
                nets_by_account.setdefault(name, []).append(position.net)
        for name, nets in nets_by_account.items():
            pairs = min(sum([n for n in nets if n > 0]), -sum([n for n in nets if n < 0]))
            margin[name] -= pairs * product.spread_credit()
            margin[name] += unpairing_margin(market, market.accounts[name], root)
    for instrument in market.instruments():
        for order in instrument.book.live_orders():
            margin[order.position.account.name] += reserve_of(order)
    accounts = market.accounts.values()
    return _failures(
        {
            "an account's initial margin is not the sum over its series": all(
                initial_margin(market, account) == margin[account.name] for account in accounts
            ),
            "an account's unrealized P&L is not the sum over its series": all(
                (account.unrealized_pnl(), len(account.exposures))
                == (pnl[account.name], exposures[account.name])
                for account in accounts
            ),
            "an account was reset after a trade that has not happened": all(
                account.reset_after_trade <= market.last_trade for account in accounts
            ),
            "a close-only account's orders could open a position": not any(
                position.could_open(True) or position.could_open(False)
                for series in market.series.values()
                for position in series.positions.values()
                if position.account.close_only
            ),
        }
    )


def _check_side(side: BookSide) -> list[str]:
    faults = _failures(
        {"levels are out of order": all(a.key > b.key for a, b in pairwise(side.best_first()))}
    )
    for level in side.best_first():
        orders = level.orders()
        faults += _failures(
            {
                "a level is empty": bool(orders),
                "a level's quantity is wrong": level.qty == sum([o.remaining for o in orders]),
                "an order is at the wrong level": all(
                    o.level is level and o.limit_price() * side.sign == level.key for o in orders
                ),
                "a queue is not by account type, then time": all(
                    (a.account_rank, a.ref) < (b.account_rank, b.ref) for a, b in pairwise(orders)
                ),
                "an order's displayed quantity is out of range": all(
                    0 < o.displayed <= o.slice_size() for o in orders
                ),
            }
        )
    return faults


def _check_orders(series: Series) -> list[str]:
    live = series.book.live_orders()
    resting = series.book.resting_orders()
    best_bid = series.book.bids.best()
    crossed = best_bid is not None and series.book.asks.would_trade_at(best_bid.price)
    return _failures(
        {
            "the book is crossed": not (crossed and series.stage is Stage.CONTINUOUS),
            "the book and the live orders differ": (
                sorted([o.ref for o in resting]) == sorted([o.ref for o in live if o.level])
            ),
            "an order's status does not match where it is kept": all(
                o.status is _expected_status(o) for o in live
            ),
            "an order's remaining quantity is out of range": all(
                0 < o.remaining <= o.qty for o in live
            ),
            "an order has turnover without fills": all(
                o.remaining < o.qty for o in live if o.turnover
            ),
            "an order's id is above its user's last id": all(
                o.id <= o.user_orders.last_id for o in live
            ),
            "an order rests outside the limits": (
                not series.is_in_session()
                or all(series.allows_price(o.limit_price()) for o in resting)
            ),
            "the stop orders do not match the orders that wait for a trigger": (
                series.book.stop_orders.count
                == len([o for o in live if o.trigger_price() is not None])
                and not series.book.stop_orders.triggered
            ),
            "a reference is pinned after the close": (
                series.pinned_reference is None or series.phase is not Phase.CLOSED
            ),
        }
    )


def _check_mark(series: Series) -> list[str]:
    mark, valuation = series.mark_price() or 0, series.valuation
    highest = series.max_price * AVERAGE_SCALE
    return _failures(
        {
            "positions are not valued at the mark price": (
                (valuation.price, valuation.value) == (mark, series.size.value(mark))
            ),
            "a position's average price is out of range": all(
                abs(p.figures.average) <= highest for p in series.positions.values()
            ),
        }
    )


def _check_reduce_only(market: Market, series: Series) -> list[str]:
    live = [order for order in series.book.live_orders() if order.reduce_only]
    totals = {name: [0, 0, 0] for name in series.positions}
    for order in live:
        each = totals[order.position.account.name]
        each[0 if order.is_buy else 1] += order.remaining
        each[2] += 0 if order.level is None else order.remaining
    resting = [order for order in live if order.level is not None]
    # A market that never closes keeps them for the instant between two days.
    may_rest = series.stage is Stage.CONTINUOUS or market.has_unfinished_step()
    return _failures(
        {
            "a reduce-only order rests when it may not": (
                not resting or (market.reduce_only_rests and may_rest)
            ),
            "resting reduce-only orders exceed their position": all(
                o.position.resting_reduce_only_qty <= o.position.reducible_qty(o.is_buy)
                for o in resting
            ),
            "a position's reduce-only quantities are wrong": all(
                totals[name]
                == [p.reduce_only_buy_qty, p.reduce_only_sell_qty, p.resting_reduce_only_qty]
                for name, p in series.positions.items()
            ),
        }
    )


def _check_spread_listing(market: Market) -> list[str]:
    expected: set[str] = set()
    for root, product in market.products_by_root().items():
        legs = sorted(market.series_of(root), key=lambda series: series.expiry)
        expected |= {f"{a.symbol}-{b.symbol}" for a, b in pairwise(legs) if product.spreads}
    is_right = expected == set(market.spreads)
    return _failures({"the spreads are not those of consecutive series": is_right})


def _check_implied_prices(market: Market) -> list[str]:
    return _failures(
        {
            "a change to a linked book has not been processed": not market.changed_instruments,
            "an implied price has not been published": all(
                map(_is_implied_published, market.instruments())
            ),
        }
    )


def _is_implied_published(instrument: Instrument) -> bool:
    """Returns whether the feed has published the instrument's current implied prices."""
    book = instrument.book
    bids, asks, published = book.implied_bids, book.implied_asks, book.last_implied
    # These calls bring `price` and `qty` up to date.
    bids.best()
    asks.best()
    current = (bids.price, bids.qty, asks.price, asks.qty)
    return (published.bid, published.bid_qty, published.ask, published.ask_qty) == current


def _check_spread(spread: Spread) -> list[str]:
    near, far, live = spread.near, spread.far, spread.book.live_orders()
    return _failures(
        {
            "the book is crossed": not _are_crossed([spread.book.bids, spread.book.asks]),
            "the spread's book crosses the books of its legs": not (
                _are_crossed([spread.book.bids, near.book.asks, far.book.bids])
                or _are_crossed([spread.book.asks, near.book.bids, far.book.asks])
            ),
            "the spread has orders while a leg does not trade": spread.is_open() or not live,
            "an order rests outside the limits": all(
                spread.allows_price(o.limit_price()) for o in live
            ),
            "the book and the live orders differ": (
                sorted([o.ref for o in spread.book.resting_orders()])
                == sorted([o.ref for o in live])
            ),
        }
    )


def _legs_agree(spread: Spread) -> bool:
    """Returns whether each of the spread's matches is on both legs' tapes in the same way."""
    near, far = spread.near, spread.far
    far_trades = {trade.number: trade for trade in far.tape.trades}
    first_kept = min(far_trades) if len(far_trades) >= BUSTABLE_TRADES else 0
    matches = [
        (trade, far_trades.get(trade.number + 1))
        for trade in near.tape.trades
        if trade.leg is not None
        and trade.leg.spread == spread.symbol
        and trade.number >= first_kept
    ]
    # An expired series keeps its last tape, while the other leg starts a new one.
    return Stage.EXPIRED in (near.stage, far.stage) or all(
        b and (a.qty, a.is_busted) == (b.qty, b.is_busted) for a, b in matches
    )


def _are_crossed(sides: list[BookSide]) -> bool:
    """Returns whether the best orders of `sides` could all trade with each other.

    The sides must together buy as much of each series as they sell.
    """
    return all(side.levels for side in sides) and sum([s.levels[-1].key for s in sides]) >= 0


def _expected_status(order: Order) -> OrderStatus:
    """Returns the status that a live order should have, judging by where it is kept."""
    if order.level is not None:
        return OrderStatus.RESTING
    return OrderStatus.SUSPENDED if order.trigger_price() is None else OrderStatus.WAITING


def _check_positions(market: Market, series: Series) -> list[str]:
    positions = series.positions.values()
    buys = dict.fromkeys(series.positions, 0)
    sells = dict.fromkeys(series.positions, 0)
    for order in series.book.live_orders():
        totals = buys if order.is_buy else sells
        totals[order.position.account.name] += 0 if order.reduce_only else order.remaining
    for spread in market.spreads_of(series):
        for order in spread.book.live_orders():
            totals = buys if order.is_buy == (series is spread.near) else sells
            totals[order.position.account.name] += order.remaining
    return _failures(
        {
            "open interest is wrong": (
                series.open_interest == sum([max(position.net, 0) for position in positions])
            ),
            "a position's open order quantities are wrong": all(
                (position.open_buy_qty, position.open_sell_qty) == (buys[name], sells[name])
                for name, position in series.positions.items()
            ),
        }
    )


def _check_tape(instrument: Instrument) -> list[str]:
    tape = instrument.tape
    recalculated = TradeSummary(1)
    recalculated.copy_from(tape.older)
    recalculated.add_trades(tape.trades)
    figures = [
        (s.volume, s.open, s.high, s.low, s.last, s.last_between_accounts)
        for s in (tape, recalculated)
    ]
    busted = {trade.number for trade in tape.trades if trade.is_busted}
    window = [trade for trade in tape.trades if trade.is_in_window and not trade.is_busted]
    # The remainder must come from older trades, of which only a summary is kept.
    volume = tape.window_volume - sum([trade.qty for trade in window])
    turnover = tape.window_turnover - sum([trade.qty * trade.price for trade in window])
    return _failures(
        {
            "the settlement window's totals do not match its trades": (
                0 <= volume <= tape.older.volume
                and volume * (tape.older.low or 0) <= turnover <= volume * (tape.older.high or 0)
            ),
            "the day's summary does not match its trades": figures[0] == figures[1],
            "a busted trade counts for the price": not any(t in busted for t, _, _ in tape.recent),
        }
    )
