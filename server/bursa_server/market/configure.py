"""Takes in new settings. Only what differs from the last ones is touched, so what the
operator changed on a running server survives a restart."""

from collections import deque

from msgspec import structs

from bursa_server.market import clearing, listing, membership, publish, reference
from bursa_server.market.calendar import Calendar, session_of
from bursa_server.market.market import Market
from bursa_server.market.settings import REVISION, Settings
from bursa_server.market.settlement import settle_expired
from bursa_server.market.timetable import end_of_day
from bursa_server.market.underlying import Underlying
from bursa_server.market.values import FIRST_DATE, LAST_DATE, OperatorError


def configure(market: Market, settings: Settings, time: int) -> None:
    _check(market, settings)
    old = market.settings
    starting = not market.started()
    if starting:
        _start(market, settings, time)
    else:
        _update_calendar(market, old, settings)
    market.settings = settings
    _update_members(market, old, settings)
    _update_products(market, old, settings)
    if starting and time >= end_of_day(market):
        market.stated_on = market.day


def _check(market: Market, settings: Settings) -> None:
    if not 0 < settings.revision <= REVISION:
        raise OperatorError(f"rules revision {settings.revision} needs a later release of Bursa")
    for name, user in settings.users.items():
        for account in user.accounts:
            if account not in settings.accounts and account not in market.accounts:
                raise OperatorError(f"users.{name}.accounts: there is no account {account!r}")


def _start(market: Market, settings: Settings, time: int) -> None:
    calendar = Calendar(settings.calendar)
    if not FIRST_DATE < calendar.date_of(time) <= LAST_DATE:
        raise OperatorError(f"the clock must lie between {FIRST_DATE} and {LAST_DATE}")
    market.calendar = calendar
    market.set_time(time)
    market.day = calendar.on_or_before(market.today())
    market.turn_session(session_of(market.day))


def _update_calendar(market: Market, old: Settings, new: Settings) -> None:
    """The past stays as it was, whatever a newer list of holidays says of it."""
    today = market.today()
    was = set(old.calendar.closures)
    now = set(new.calendar.closures)
    closures = market.calendar.closures - {date for date in was - now if date > today}
    closures |= {date for date in now - was if date > today}
    market.calendar = Calendar(new.calendar)
    market.calendar.closures = closures
    listing.follow_calendar(market)


def _update_members(market: Market, old: Settings, new: Settings) -> None:
    for name, spec in new.accounts.items():
        was = old.accounts.get(name)
        kind = spec.type if was is None or was.type != spec.type else None
        collateral = spec.collateral if was is None or was.collateral != spec.collateral else None
        membership.set_account(market, name, kind, collateral)
        if was is not None and was.collateral is not None and spec.collateral is None:
            market.accounts[name].checked = False
    for account in market.accounts.values():
        account.rank = new.rules.ranking.index(account.type)
    for name, wanted in new.users.items():
        before = old.users.get(name)
        if before is None:
            membership.set_user(market, name, wanted, True)
        elif before != wanted:
            user = market.users[name]
            fields = structs.asdict(wanted).items()
            edited = {field: value for field, value in fields if value != getattr(before, field)}
            membership.set_user(market, name, structs.replace(user.spec, **edited), user.enabled)
    for name in old.users:
        if name not in new.users:
            membership.set_user(market, name, market.users[name].spec, False)


def _update_products(market: Market, old: Settings, new: Settings) -> None:
    """A listed series keeps its multiplier, and lives to expiry even if its product is dropped."""
    for root in new.products:
        if root not in market.underlyings:
            market.underlyings[root] = Underlying()
    for series in market.series.values():
        product = new.products.get(series.listing.root, series.product)
        if product != series.product:
            series.adopt(product)
            market.out.updates.append(publish.definition(market, series))
            reference.refresh(market, series, announce=True)
        series.tape.recent = deque(series.tape.recent, maxlen=new.rules.settlement_trades)
        clearing.set_fee(market, series)
    for root, product in new.products.items():
        if product != old.products.get(root):
            listing.list_due(market, root)
    settle_expired(market)
