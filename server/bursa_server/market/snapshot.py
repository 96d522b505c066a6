"""The market to its stored image, and back. Whatever can be derived is left out."""

from bursa_server.market import book, clearing, reference, timetable
from bursa_server.market.calendar import Calendar, session_of
from bursa_server.market.image import (
    AccountImage,
    DeskImage,
    MarketImage,
    OrderImage,
    PositionImage,
    SeriesImage,
    TapeImage,
    UnderlyingImage,
    UserImage,
)
from bursa_server.market.market import Market
from bursa_server.market.members import Account, User
from bursa_server.market.order import Desk, Order
from bursa_server.market.series import Series, Tape
from bursa_server.market.underlying import Underlying


def capture(market: Market) -> MarketImage:
    """The image shares records with the market: encode it before the next command."""
    return MarketImage(
        market.settings,
        market.calendar.spec(),
        market.now,
        market.day,
        market.stated_on,
        market.last_trade,
        [(key[0], key[1], last_day) for key, last_day in market.retired.items()],
        {
            root: UnderlyingImage(
                list(each.closes.items()), list(each.spot.items()), str(each.notional)
            )
            for root, each in market.underlyings.items()
        },
        list(market.rates.items()),
        [result for day in market.results.values() for result in day.values()],
        list(market.keys),
        [_capture_account(account) for account in market.accounts.values()],
        [UserImage(u.name, u.spec, u.enabled, u.last_id) for u in market.users.values()],
        [_capture_series(series) for series in market.series.values()],
    )


def restore(image: MarketImage) -> Market:
    market = Market()
    market.settings = image.settings
    market.calendar = Calendar(image.calendar)
    market.set_time(image.now)
    market.day = image.day
    market.stated_on = image.stated_on
    market.last_trade = image.last_trade
    market.retired = {(root, expiry): last_day for root, expiry, last_day in image.retired}
    for root, stored in image.underlyings.items():
        underlying = Underlying()
        underlying.closes.update(stored.closes)
        underlying.spot.update(stored.spot)
        underlying.notional = int(stored.notional)
        market.underlyings[root] = underlying
    market.rates.update(image.rates)
    for result in image.results:
        market.results.setdefault(result.date, {})[result.symbol] = result
    market.keys = dict.fromkeys(image.keys)
    _restore_members(market, image)
    for series in image.series:
        market.series[series.listing.symbol] = _restore_series(market, series)
    market.turn_session(session_of(market.day))
    timetable.reschedule(market)
    return market


def _capture_account(account: Account) -> AccountImage:
    return AccountImage(
        account.name,
        account.type,
        account.checked,
        str(account.collateral),
        str(account.balance),
        str(account.variation),
        str(account.fees),
        account.called,
        [user.name for user in account.users],
    )


def _restore_members(market: Market, image: MarketImage) -> None:
    for stored in image.accounts:
        account = Account(stored.name)
        account.type = stored.type
        account.rank = image.settings.rules.ranking.index(stored.type)
        account.checked = stored.checked
        account.collateral = int(stored.collateral)
        account.balance = int(stored.balance)
        account.variation = int(stored.variation)
        account.fees = int(stored.fees)
        account.called = stored.called
        market.accounts[account.name] = account
    for each in image.users:
        user = User(each.name, each.spec)
        accounts = [market.accounts[name] for name in each.spec.accounts]
        user.configure(each.spec, accounts, each.enabled)
        user.last_id = each.last_id
        market.users[user.name] = user
    for stored in image.accounts:
        account = market.accounts[stored.name]
        account.users = [market.users[name] for name in stored.users]
        account.drop_copies = [user for user in account.users if user.spec.drop_copy]


def _capture_series(series: Series) -> SeriesImage:
    tape = series.tape
    return SeriesImage(
        series.listing,
        series.product,
        series.last_ref,
        series.indicative,
        TapeImage(tape.volume, tape.open, tape.high, tape.low, tape.last, list(tape.recent)),
        [
            PositionImage(name, held.net, str(held.cost), held.bought, held.sold)
            for name, held in series.positions.items()
        ],
        [
            DeskImage(name, desk.last_id, [_capture_order(o) for o in desk.orders.values()])
            for name, desk in series.desks.items()
        ],
        [order.ref for order in series.bids.orders() + series.asks.orders()],
    )


def _restore_series(market: Market, image: SeriesImage) -> Series:
    series = Series(image.listing, image.product, _restore_tape(market, image.tape))
    series.last_ref = image.last_ref
    series.indicative = image.indicative
    series.phase = timetable.phase_of(image.listing)
    reference.measure_limits(series)
    clearing.set_fee(market, series)
    for held in image.positions:
        position = series.position(market.accounts[held.account])
        position.net = held.net
        position.cost = int(held.cost)
        position.bought = held.bought
        position.sold = held.sold
        position.remargin()
        series.open_interest += max(held.net, 0)
    series.published_interest = series.open_interest
    by_ref: dict[int, Order] = {}
    for stored in image.desks:
        desk = series.desk(market.users[stored.user])
        desk.last_id = stored.last_id
        for order_image in stored.orders:
            by_ref[order_image.ref] = _restore_order(series, desk, order_image)
    for ref in image.queue:
        order = by_ref[ref]
        series.ladder(order.buys).add(order)
    return series


def _restore_tape(market: Market, image: TapeImage) -> Tape:
    tape = Tape(market.settings.rules.settlement_trades)
    tape.volume = image.volume
    tape.open = image.open
    tape.high = image.high
    tape.low = image.low
    tape.last = image.last
    tape.recent.extend(image.recent)
    return tape


def _capture_order(order: Order) -> OrderImage:
    return OrderImage(
        order.id,
        order.position.account.name,
        order.buys,
        order.qty,
        order.left,
        order.price,
        order.type,
        order.tif,
        order.stp,
        order.post_only,
        order.until,
        order.display,
        order.shown,
        order.trigger,
        order.is_stop,
        order.ref,
        order.rank,
        order.touched,
    )


def _restore_order(series: Series, desk: Desk, image: OrderImage) -> Order:
    position = series.positions[image.account]
    order = Order(image.id, desk, position, image.buys, image.qty, image.price)
    order.left = image.left
    order.type = image.type
    order.tif = image.tif
    order.stp = image.stp
    order.post_only = image.post_only
    order.until = image.until
    order.display = image.display
    order.shown = image.shown
    order.trigger = image.trigger
    order.is_stop = image.is_stop
    order.ref = image.ref
    order.rank = image.rank
    order.touched = image.touched
    book.admit(order)
    if order.trigger:
        series.triggers.add(order)
    return order
