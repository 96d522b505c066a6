"""What must hold between any two commands, recomputed the slow way."""

from fractions import Fraction
from itertools import pairwise

from bursa_protocol.enums import Phase
from bursa_server.market.book.order import Order
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.book.side import BookSide
from bursa_server.market.products.calendar import month_of
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.stages import Stage
from bursa_server.market.products.tape import BUSTABLE_TRADES, TradeSummary
from bursa_server.market.schedule.timetable import end_of_day
from bursa_server.market.state import Market


def violations(market: Market) -> list[str]:
    """One line for each invariant that is broken."""
    found = _in_members(market) + _in_calendar(market)
    for symbol, series in market.series.items():
        faults = _in_ladder(series.book.bids) + _in_ladder(series.book.asks)
        faults += _in_orders(series) + _in_positions(market, series) + _in_tape(series)
        found += [f"{symbol}: {fault}" for fault in faults]
    found += _in_spread_listing(market)
    for symbol, spread in market.spreads.items():
        faults = _in_ladder(spread.book.bids) + _in_ladder(spread.book.asks)
        faults += _in_spread(spread) + _in_tape(spread)
        found += [f"{symbol}: {fault}" for fault in faults]
    for symbol, series in market.correctable.items():
        result = market.results.get(series.last_day, {}).get(symbol)
        if result is None or symbol in market.series or series.positions:
            found.append(f"{symbol}: its final price could not be corrected")
    for day in market.results.values():
        for result in day.values():
            if sum([Fraction(mark.variation) for mark in result.marks]):
                found.append(f"{result.symbol}: variation of {result.date} does not sum to zero")
    return found


def _broken(checks: dict[str, bool]) -> list[str]:
    return [fault for fault, holds in checks.items() if not holds]


def _in_calendar(market: Market) -> list[str]:
    if not market.started():
        return []
    listed = market.series.values()
    is_over = market.now >= end_of_day(market) and market.calendar.is_trading_day(market.day)
    return _broken(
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


def _in_members(market: Market) -> list[str]:
    required = dict.fromkeys(market.accounts, 0)
    live = dict.fromkeys(market.users, 0)
    waiting = dict.fromkeys(market.users, 0)
    profit = dict.fromkeys(market.accounts, 0)
    stakes = dict.fromkeys(market.accounts, 0)
    for series in market.series.values():
        value = series.contract_value(series.mark_price() or 0)
        for name, held in series.positions.items():
            profit[name] += held.net * value - held.cost
            stakes[name] += bool(held.net or held.cost)
            exposure = max(abs(held.net + held.open_buy_qty), abs(held.net - held.open_sell_qty))
            required[name] += series.margin * exposure
    for root, product in market.products_by_root().items():
        for name in market.accounts if product.pair_relief() else ():
            nets = [s.positions[name].net for s in market.series_of(root) if name in s.positions]
            pairs = min(sum([n for n in nets if n > 0]), -sum([n for n in nets if n < 0]))
            required[name] -= pairs * product.pair_relief()
    for instrument in market.instruments():
        for name, blotter in instrument.book.user_orders.items():
            live[name] += len(blotter.orders)
            waiting[name] += len(
                [o for o in blotter.orders.values() if o.status is OrderStatus.WAITING]
            )
    accounts = market.accounts.values()
    return _broken(
        {
            "a margin requirement is not the sum over its series": all(
                account.initial_margin == required[account.name] for account in accounts
            ),
            "an open profit is not the sum over its series": all(
                (account.unrealized_pnl(), len(account.exposures))
                == (profit[account.name], stakes[account.name])
                for account in accounts
            ),
            "a planned series is listed already": not any(
                (series.root, series.expiry) in market.planned for series in market.series.values()
            ),
            "a user's count of open orders is wrong": all(
                user.open_orders == live[user.name] for user in market.users.values()
            ),
            "a user's count of waiting orders is wrong": all(
                user.waiting_orders == waiting[user.name] for user in market.users.values()
            ),
            "a series is missing from its product's": all(
                series in market.series_of(series.root) for series in market.series.values()
            ),
            "balances add up to more than the collateral": (
                sum([account.balance - account.collateral for account in accounts]) <= 0
            ),
        }
    )


def _in_ladder(ladder: BookSide) -> list[str]:
    faults = _broken(
        {"levels are out of order": all(a.key < b.key for a, b in pairwise(ladder.levels))}
    )
    for level in ladder.levels:
        orders = level.orders()
        faults += _broken(
            {
                "a level is empty": bool(orders),
                "a level's quantity is wrong": level.qty == sum([o.remaining for o in orders]),
                "an order is at the wrong level": all(
                    o.level is level and o.limit_price() * ladder.sign == level.key for o in orders
                ),
                "a queue is not by account type, then time": all(
                    (a.rank, a.ref) < (b.rank, b.ref) for a, b in pairwise(orders)
                ),
                "an order shows too much or nothing": all(
                    0 < o.displayed <= o.peak_size() for o in orders
                ),
            }
        )
    return faults


def _in_orders(series: Series) -> list[str]:
    live = series.book.live_orders()
    resting = series.book.resting_orders()
    best_bid = series.book.bids.best()
    crossed = best_bid is not None and series.book.asks.reaches(best_bid.price)
    return _broken(
        {
            "the book is crossed": not (crossed and series.stage is Stage.CONTINUOUS),
            "the book and the live orders differ": (
                sorted([o.ref for o in resting]) == sorted([o.ref for o in live if o.level])
            ),
            "an order's state is not where it is": all(o.status is _place_of(o) for o in live),
            "an order has nothing or too much left": all(0 < o.remaining <= o.qty for o in live),
            "an order has turnover without fills": all(
                o.remaining < o.qty for o in live if o.turnover
            ),
            "an order's id is above its user's last": all(o.id <= o.owner.last_id for o in live),
            "an order rests outside the limits": (
                not series.is_in_session()
                or all(series.allows_price(o.limit_price()) for o in resting)
            ),
            "the waiting orders and the triggers differ": (
                series.book.stop_orders.count
                == len([o for o in live if o.trigger_price() is not None])
                and not series.book.stop_orders.triggered
            ),
            "a reduce-only order does not wait": all(
                o.status is OrderStatus.WAITING for o in live if o.reduce_only
            ),
            "a reference is pinned after the close": (
                series.pinned_reference is None or series.phase is not Phase.CLOSED
            ),
            "an expired series has orders": not (live and series.stage is Stage.EXPIRED),
        }
    )


def _in_spread_listing(market: Market) -> list[str]:
    wanted: set[str] = set()
    for root, product in market.products_by_root().items():
        legs = sorted(market.series_of(root), key=lambda series: series.expiry)
        wanted |= {f"{a.symbol}-{b.symbol}" for a, b in pairwise(legs) if product.spreads}
    return _broken(
        {
            "the spreads are not those of consecutive series": wanted == set(market.spreads),
            "a linked book awaits its follow-up": not market.changed_instruments,
            "an implied price has not been published": all(map(_is_quoted, market.instruments())),
        }
    )


def _is_quoted(instrument: Instrument) -> bool:
    bids, asks, top = (
        instrument.book.implied_bids,
        instrument.book.implied_asks,
        instrument.book.last_implied,
    )
    bids.best()
    asks.best()
    return (top.bid, top.bid_qty, top.ask, top.ask_qty) == (
        bids.price,
        bids.qty,
        asks.price,
        asks.qty,
    )


def _in_spread(spread: Spread) -> list[str]:
    near, far, live = spread.near, spread.far, spread.book.live_orders()
    far_trades = {deal.number: deal for deal in far.tape.trades}
    first_kept = min(far_trades) if len(far_trades) >= BUSTABLE_TRADES else 0
    matches = [
        (deal, far_trades.get(deal.number + 1))
        for deal in near.tape.trades
        if deal.leg is not None and deal.leg.spread == spread.symbol and deal.number >= first_kept
    ]
    return _broken(
        {
            "the book is crossed": not _cross([spread.book.bids, spread.book.asks]),
            "the triangle is crossed": not (
                _cross([spread.book.bids, near.book.asks, far.book.bids])
                or _cross([spread.book.asks, near.book.bids, far.book.asks])
            ),
            "it has orders while a leg does not trade": spread.is_open() or not live,
            "an order rests outside the limits": all(
                spread.allows_price(o.limit_price()) for o in live
            ),
            "the book and the live orders differ": (
                sorted([o.ref for o in spread.book.resting_orders()])
                == sorted([o.ref for o in live])
            ),
            # An expired series keeps its last tape, when the other has a new one.
            "one leg of a match stands without the other": Stage.EXPIRED in (near.stage, far.stage)
            or all(b and (a.qty, a.is_busted) == (b.qty, b.is_busted) for a, b in matches),
        }
    )


def _cross(sides: list[BookSide]) -> bool:
    """Whether their best orders, which together buy as much as they sell, could all trade."""
    return all(side.levels for side in sides) and sum([s.levels[-1].key for s in sides]) >= 0


def _place_of(order: Order) -> OrderStatus:
    if order.level is not None:
        return OrderStatus.RESTING
    return OrderStatus.SUSPENDED if order.trigger_price() is None else OrderStatus.WAITING


def _in_positions(market: Market, series: Series) -> list[str]:
    positions = series.positions.values()
    buys = dict.fromkeys(series.positions, 0)
    sells = dict.fromkeys(series.positions, 0)
    for order in series.book.live_orders():
        side = buys if order.is_buy else sells
        side[order.position.account.name] += 0 if order.reduce_only else order.remaining
    for spread in market.spreads_of(series):
        for order in spread.book.live_orders():
            side = buys if order.is_buy == (series is spread.near) else sells
            side[order.position.account.name] += order.remaining
    return _broken(
        {
            "longs and shorts differ": sum([held.net for held in positions]) == 0,
            "the positions' costs do not cancel": sum([held.cost for held in positions]) == 0,
            "contracts bought and sold differ": sum([p.bought - p.sold for p in positions]) == 0,
            "open interest is wrong": (
                series.open_interest == sum([max(held.net, 0) for held in positions])
            ),
            "a position's live contracts are wrong": all(
                (held.open_buy_qty, held.open_sell_qty) == (buys[name], sells[name])
                for name, held in series.positions.items()
            ),
        }
    )


def _in_tape(instrument: Instrument) -> list[str]:
    tape = instrument.tape
    again = TradeSummary(1)
    again.copy_from(tape.older)
    again.count(tape.trades)
    figures = [(s.volume, s.open, s.high, s.low, s.last) for s in (tape, again)]
    busted = {deal.number for deal in tape.trades if deal.is_busted}
    window = [deal for deal in tape.trades if deal.is_in_window and not deal.is_busted]
    # What is left over was traded among the older ones, which are no longer kept.
    volume = tape.window_volume - sum([deal.qty for deal in window])
    turnover = tape.window_turnover - sum([deal.qty * deal.price for deal in window])
    return _broken(
        {
            "the window's sums are not those of its trades": (
                0 <= volume <= tape.older.volume
                and volume * (tape.older.low or 0) <= turnover <= volume * (tape.older.high or 0)
            ),
            "the day's figures are not those of its trades": figures[0] == figures[1],
            "a busted trade counts for the price": not any(t in busted for t, _, _ in tape.recent),
        }
    )
