"""What must be done before a request is handled between two slices of a step.

See rules.md#long-steps, and `market.jobs` for the whole picture.
"""

from typing import Final

from bursa_protocol.requests import Query
from bursa_server.market.accounts.account import Account, User
from bursa_server.market.inputs.parsed_requests import ParsedChange, ParsedOrder, ParsedRequest
from bursa_server.market.jobs.job_queue import NO_ALLOWANCE
from bursa_server.market.jobs.step_kind import StepKind
from bursa_server.market.matching import spread_books
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.schedule import scheduler, timetable
from bursa_server.market.schedule.step_job import StepJob
from bursa_server.market.state import Market

# A request that would first have to visit more accounts and orders than this should wait instead.
MAX_PREREQUISITES: Final = 2000
# One series' step costs about as much as visiting this many.
_STEP_SIZE: Final = 20


class Prerequisites:
    """The unfinished work that concerns one request, or a user's disconnection if it is None."""

    def __init__(self, market: Market, user: User, request: ParsedRequest | None) -> None:
        self._market = market
        self._needs_day_end = False
        self._needs_all_products = False
        self._roots: list[str] = []
        self._accounts: list[Account] = []
        if request is not None and _is_query(request):
            # A query changes nothing, and later reports bring its answer up to date.
            return
        # Every series has closed when the statements are due, so a new order cannot change them.
        self._needs_day_end = market.now >= (
            timetable.next_day_start(market)
            if isinstance(request, ParsedOrder)
            else scheduler.day_end_time(market)
        )
        instrument = None if request is None else market.instrument(request.symbol)
        if instrument is not None:
            self._roots = [_root_of(instrument)]
        elif request is not None and request.symbol:
            # The step may be about to list this symbol.
            self._needs_all_products = True
        else:
            self._roots = _roots_with_orders(market, user)
        self._accounts = _accounts_of(user, instrument, request)

    def are_few(self) -> bool:
        """Returns whether `finish` would be quick."""
        market = self._market
        if self._needs_day_end or (self._needs_all_products and _has_product_work(market)):
            return False
        size = sum([len(account.jobs) for account in self._accounts])
        for root in self._roots:
            size += market.jobs.size_for(root)
            for series in _due_series(market, root):
                size += _STEP_SIZE + len(series.positions) // _STEP_SIZE
                size += sum([len(each.orders) for each in series.book.user_orders.values()])
            if size > MAX_PREREQUISITES:
                break
        return size <= MAX_PREREQUISITES

    def finish(self) -> None:
        """Does the work, ahead of its turn."""
        market = self._market
        market.jobs.allowance = NO_ALLOWANCE
        while (self._needs_day_end and scheduler.day_end_time(market) <= market.now) or (
            self._needs_all_products and _has_product_work(market)
        ):
            scheduler.take_unit(market)
        for root in self._roots:
            _finish_product(market, root)
        for account in self._accounts:
            account.finish_jobs()
        market.outbox.end_event()
        scheduler.update_next_step(market)


def _is_query(request: ParsedRequest) -> bool:
    is_about_an_order = isinstance(request, ParsedOrder | ParsedChange)
    return not is_about_an_order and isinstance(request.request(), Query)


def _root_of(instrument: Instrument) -> str:
    series = instrument.near if isinstance(instrument, Spread) else instrument
    assert isinstance(series, Series)
    return series.root


def _roots_with_orders(market: Market, user: User) -> list[str]:
    roots: dict[str, None] = {}
    for instrument in market.instruments() if user.open_orders else []:
        user_orders = instrument.book.user_orders.get(user.name)
        if user_orders is not None and user_orders.orders:
            roots[_root_of(instrument)] = None
    return list(roots)


def _accounts_of(
    user: User, instrument: Instrument | None, request: ParsedRequest | None
) -> list[Account]:
    """Returns the accounts whose margin the request may check, or whose orders it may cancel."""
    if isinstance(request, ParsedOrder):
        account = user.account(request.account)
        return [] if account is None else [account]
    if isinstance(request, ParsedChange):
        owners = [] if instrument is None else instrument.book.select_user_orders(user)
        orders = [each.orders[request.order] for each in owners if request.order in each.orders]
        return [order.position.account for order in orders]
    return list(user.accounts.values()) if user.open_orders else []


def _has_product_work(market: Market) -> bool:
    return (
        market.jobs.next_for_products() is not None
        or market.timers.first_time <= market.now
        or len(spread_books.roots_to_update(market)) > 0
    )


def _due_series(market: Market, root: str) -> list[Series]:
    """Returns the product's series whose steps come next, if those are due."""
    listed = market.series_of(root)
    times = [market.timers.time_of(StepKind.TRANSITION, series.symbol) for series in listed]
    first = min([market.now, *times])
    return [series for series, time in zip(listed, times, strict=True) if time == first]


def _finish_product(market: Market, root: str) -> None:
    """Takes all of one product's steps that are due, in the order of `scheduler.take_unit`."""
    while True:
        while (job := market.jobs.next_for(root)) is not None:
            job.take_unit()
        spread_books.update_listings(market, root)
        for series in market.series_of(root):
            if market.timers.time_of(StepKind.FUNDING, series.symbol) <= market.now:
                StepJob(market, StepKind.FUNDING, series.symbol).run()
        due = _due_series(market, root)
        if not due:
            return
        for series in due:
            StepJob(market, StepKind.TRANSITION, series.symbol).run()
