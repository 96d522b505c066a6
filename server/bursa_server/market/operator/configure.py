"""Starts the market from its settings, and applies later edits of them.

Only values that differ from the previous settings are applied. A change that the operator made on a
running server therefore survives a restart. See configuration.md#edits.
"""

import datetime as dt

from msgspec import structs

from bursa_protocol.enums import Cause
from bursa_server.market.clearing import fees, funding
from bursa_server.market.clearing.settlement import settle_expired
from bursa_server.market.inputs.settings import ProductSpec, Settings
from bursa_server.market.inputs.values import DEFAULT_TIER, FIRST_DATE, LAST_DATE, OperatorError
from bursa_server.market.liquidation import bounds
from bursa_server.market.matching import continuous, reduce_only
from bursa_server.market.operator import members
from bursa_server.market.output import instrument_updates
from bursa_server.market.products.calendar import Calendar, session_of
from bursa_server.market.products.series import Series
from bursa_server.market.products.underlying import Underlying
from bursa_server.market.revisions import Revision, check_revision
from bursa_server.market.schedule import listing
from bursa_server.market.schedule.timetable import end_of_day, set_all_timers
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits


def configure(market: Market, settings: Settings, time: int) -> None:
    """Applies `settings`. If the market has not started yet, it starts at `time`."""
    _check_settings(market, settings)
    old = market.settings
    starting = not market.started()
    if starting:
        _start(market, settings, time)
    else:
        _update_calendar(market, old, settings)
    market.apply_settings(settings)
    _update_members(market, old, settings)
    _update_products(market, old, settings)
    if settings.products != old.products or settings.revision != old.revision:
        bounds.follow_products(market)
    set_all_timers(market)
    if starting and time >= end_of_day(market):
        market.last_statement_day = market.day


def _check_settings(market: Market, settings: Settings) -> None:
    check_revision(settings.revision)
    if market.started():
        _check_fixed(market.settings, settings)
        _check_scales(market, settings)
        _check_perpetuals(market, settings)
        _check_liquidation(market, settings)
    for name, user in settings.users.items():
        for account in user.accounts:
            if account not in settings.accounts and account not in market.accounts:
                raise OperatorError(f"users.{name}.accounts: there is no account {account!r}")


def _check_fixed(old: Settings, new: Settings) -> None:
    """Refuses a change to the settings on which every recorded date and amount depends.

    See rules.md#other-markets.
    """
    for key, before, after in [
        ("timezone", old.calendar.timezone, new.calendar.timezone),
        ("currency", old.rules.currency, new.rules.currency),
        ("day_starts", str(old.calendar.day_starts), str(new.calendar.day_starts)),
        ("weekends", str(old.calendar.weekends).lower(), str(new.calendar.weekends).lower()),
    ]:
        if before != after:
            raise OperatorError(
                f"market.{key}: this exchange started with {before}, and cannot change to {after}: "
                "restore the old value, or start another exchange in a new directory"
            )


def _check_scales(market: Market, settings: Settings) -> None:
    """Refuses to change the scale of a product that has series. See protocol.md#fine-prices."""
    for series in [*market.series.values(), *market.correctable.values()]:
        product = settings.products.get(series.root)
        if product is not None and product.scale() is not series.scale:
            before, after = ("more than", "at most") if series.is_fine else ("at most", "more than")
            raise OperatorError(
                f"products.{series.root}: its prices and multiplier have {before} 4 decimals, and "
                f"cannot have {after} 4 while it has series: add a product with another root"
            )


def _check_perpetuals(market: Market, settings: Settings) -> None:
    """Refuses to turn a product with series into a perpetual, or the reverse."""
    for series in market.series.values():
        if settings.products.get(series.root, series.product).perpetual != series.product.perpetual:
            raise OperatorError(
                f"products.{series.root}: perpetual cannot change while {series.symbol} is listed: "
                "add a product with another root"
            )


def _check_liquidation(market: Market, settings: Settings) -> None:
    """Refuses to start or stop liquidating while a removed product's series would not follow."""
    products = market.products_by_root()
    removed = [
        root for root in products if root not in settings.products and market.series_of(root)
    ]
    kept = [*settings.products.values(), *[products[root] for root in removed]]
    if len({product.maintenance_margin is None for product in kept}) > 1:
        raise OperatorError(
            f"products.{removed[0]}: it still has series, and either every product has a "
            "maintenance_margin or none does: restore its table"
        )


def _start(market: Market, settings: Settings, time: int) -> None:
    calendar = Calendar(settings.calendar)
    if not FIRST_DATE < calendar.date_of(time) <= LAST_DATE:
        raise OperatorError(f"the clock must lie between {FIRST_DATE} and {LAST_DATE}")
    market.calendar = calendar
    market.set_time(time)
    market.day = calendar.on_or_before(market.today())
    market.outbox.start_session(session_of(market.day))


def _update_calendar(market: Market, old: Settings, new: Settings) -> None:
    """Applies changes to future dates. Today and the past stay as they were."""
    today = market.today()
    closed = _added_dates(old.calendar.closures, new.calendar.closures, today)
    reopened = _added_dates(new.calendar.closures, old.calendar.closures, today)
    if Revision(new.revision).puts_back_last_day:
        opened = _added_dates(old.calendar.open_days, new.calendar.open_days, today)
        listing.reopen_days(market, reopened | opened)
    old_calendar = market.calendar
    market.calendar = Calendar(new.calendar)
    market.calendar.closures = (old_calendar.closures - reopened) | closed
    dropped = _added_dates(new.calendar.open_days, old.calendar.open_days, today)
    market.calendar.open_days = old_calendar.open_days - dropped
    listing.move_last_days_off_closures(market)


def _added_dates(
    old: tuple[dt.date, ...], new: tuple[dt.date, ...], today: dt.date
) -> set[dt.date]:
    """Returns the dates after `today` that are in `new` but not in `old`."""
    return {date for date in set(new) - set(old) if date > today}


def _update_members(market: Market, old: Settings, new: Settings) -> None:
    for name, spec in new.accounts.items():
        old_spec = old.accounts.get(name)
        kind = spec.type if old_spec is None or old_spec.type != spec.type else None
        collateral = (
            spec.collateral if old_spec is None or old_spec.collateral != spec.collateral else None
        )
        members.set_account(market, name, kind, collateral)
        if old_spec is not None and old_spec.collateral is not None and spec.collateral is None:
            market.accounts[name].is_margined = False
        if spec.max_position != (None if old_spec is None else old_spec.max_position):
            market.accounts[name].max_position = spec.max_position
        if spec.fee_tier != (DEFAULT_TIER if old_spec is None else old_spec.fee_tier):
            market.accounts[name].fee_tier = spec.fee_tier
        if spec.close_only != (old_spec is not None and old_spec.close_only):
            members.set_close_only(market, name, spec.close_only)
    for account in market.accounts.values():
        account.rank = new.rules.ranking.index(account.type)
    for name, new_user in new.users.items():
        old_user = old.users.get(name)
        if old_user is None:
            members.set_user(market, name, new_user, True)
        elif old_user != new_user:
            user = market.users[name]
            fields = structs.asdict(new_user).items()
            edited = {field: value for field, value in fields if value != getattr(old_user, field)}
            members.set_user(market, name, structs.replace(user.spec, **edited), user.enabled)
    for name in old.users:
        if name not in new.users:
            members.set_user(market, name, market.users[name].spec, False)


def _update_products(market: Market, old: Settings, new: Settings) -> None:
    """Applies edited products to their series, and lists the series that are due.

    A listed series keeps its multiplier. It also trades until it expires, even if its product has
    been removed from the settings.
    """
    for root in new.products:
        if root not in market.underlyings:
            market.underlyings[root] = Underlying()
    edited: set[str] = set()
    for series in market.series.values():
        product = new.products.get(series.root, series.product)
        is_edited = product != series.product
        if is_edited or new.revision != old.revision:
            _apply_product(market, series, product)
        if series.book.reduce_only and not market.reduce_only_rests:
            reduce_only.cancel_all(market, series, Cause.OPERATOR)
            continuous.after_book_change(market, series)
        if is_edited:
            edited.add(series.root)
            market.outbox.publish(
                instrument_updates.definition(market.now, series, market.settings)
            )
            funding.set_next_time(market, series)
            funding.publish_rate(market, series)
            price_limits.refresh(market, series, announce=True)
        market.configure_tape(series.tape, product)
        fees.set_fee(market, series)
    for spread in market.spreads.values():
        if spread.near.root in edited and spread.near.product.spreads:
            market.outbox.publish(instrument_updates.spread_definition(market.now, spread))
    for root, product in new.products.items():
        if product != old.products.get(root):
            listing.list_due(market, root)
    settle_expired(market, list(market.series.values()))


def _apply_product(market: Market, series: Series, product: ProductSpec) -> None:
    was_small = series.size.is_small
    series.apply_product(product, market.revision)
    market.outbox.mark_price(series)
    # A client that follows a position must learn that its value is no longer rounded.
    for position in series.positions.values() if series.size.is_small != was_small else ():
        if position.net or position.cost:
            market.outbox.position_changed(position.account.users, series, position)
