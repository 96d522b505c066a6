"""Read-only views of the market for the operator."""

from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from functools import lru_cache
from itertools import groupby, islice
from operator import attrgetter, itemgetter
from typing import Protocol

from bursa_protocol import SettlementRecord, money_from_units
from bursa_server.admin import attention, clock_times, pending_prices
from bursa_server.admin.margin_review import MarginReview
from bursa_server.admin.responses import (
    AccountRow,
    ActivityRow,
    LiquidationStatus,
    MarketStatus,
    OrderRow,
    PlannedSeries,
    PositionRow,
    ProductRow,
    SeriesRow,
    SettlementRow,
    UnderlyingInputs,
    UserRow,
)
from bursa_server.engine.stats import EngineStats
from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.book.side import BookSide
from bursa_server.market.products.calendar import symbol_of
from bursa_server.market.products.perpetual import rate_from_units
from bursa_server.market.products.records import SettlementResult
from bursa_server.market.products.series import Series
from bursa_server.market.risk import margin
from bursa_server.market.state import Market
from bursa_server.runtime.clock import format_time
from bursa_server.runtime.health import Incident


def status(
    market: Market,
    now: int,
    incidents: list[Incident],
    review: MarginReview | None = None,
    stats: EngineStats | None = None,
) -> MarketStatus:
    """Returns the overview that `bursa admin DIR status` prints."""
    zone, review = market.timezone, review or MarginReview(market).finish()
    return MarketStatus(
        time=format_time(now, zone),
        session=market.outbox.session,
        next_step=format_time(market.next_step, zone),
        series=len(market.series),
        open_orders=market.open_orders(),
        trades=market.last_trade,
        attention=attention.problems(market, incidents) + attention.missing_margin(market, review),
        waiting=pending_prices.find_all(market),
        planned=[PlannedSeries(symbol_of(*key), day) for key, day in market.planned.items()],
        timezone=zone,
        currency=market.settings.rules.currency,
        date=market.calendar.date_of(now),
        day_starts=market.calendar.day_starts,
        timetable={
            name: format_time(at, zone) for name, at in clock_times.timetable(market).items()
        },
        insurance_fund=money_from_units(market.insurance_fund()),
        fee_income=money_from_units(market.fee_income),
        margin_calls=review.calls.count,
        short_accounts=review.shortfalls.count,
        shortfall=money_from_units(review.shortfalls.total),
        liquidations=liquidations(market, stats or EngineStats()) if market.liquidates else None,
        missed_funding=missed_funding(market),
        review=attention.incomplete_members(market, review),
    )


def liquidations(market: Market, stats: EngineStats) -> LiquidationStatus:
    return LiquidationStatus(
        in_progress=sum(market.watchlist.at_risk.values()),
        started=stats.liquidations,
        bankruptcies=stats.bankruptcies,
        insurance_paid=money_from_units(stats.insurance_paid),
    )


def missed_funding(market: Market) -> list[str]:
    """Returns the perpetual futures that paid no funding last time, for lack of a sample."""
    return [
        symbol
        for symbol, series in market.series.items()
        if series.perpetual is not None and series.perpetual.missed_funding
    ]


def products(market: Market) -> list[ProductRow]:
    """Returns a row for each product."""
    fields = ProductRow.__struct_fields__[1:]
    return [
        ProductRow(root, *[getattr(product, field) for field in fields])
        for root, product in market.products_by_root().items()
    ]


def inputs(market: Market, root: str) -> UnderlyingInputs:
    """Returns the recorded prices of an underlying. Raises OperatorError for an unknown root."""
    underlying = market.find_underlying(root)
    return UnderlyingInputs(dict(underlying.closes), dict(underlying.spot))


def series(market: Market) -> list[SeriesRow]:
    """Returns every listed series, by product and then by expiry."""
    listed = sorted(market.series.values(), key=attrgetter("root", "expiry"))
    return [_series_row(series, market.timezone) for series in listed]


def _series_row(series: Series, zone: str) -> SeriesRow:
    perpetual = series.perpetual
    rate = None if perpetual is None else perpetual.rate()
    return SeriesRow(
        symbol=series.symbol,
        phase=str(series.phase),
        last_trading_day=series.last_day,
        reference=series.optional_price(series.reference),
        low=series.optional_price(series.low_limit if series.has_limits() else None),
        high=series.optional_price(series.high_limit if series.has_limits() else None),
        bid=_best_price(series, series.book.bids),
        ask=_best_price(series, series.book.asks),
        last=series.optional_price(series.tape.last),
        volume=series.tape.volume,
        open_interest=series.open_interest,
        mark=series.optional_price(series.mark_price()),
        index=None if series.index is None else series.index.price,
        funding_rate=None if rate is None else rate_from_units(rate),
        next_funding=None if perpetual is None else format_time(perpetual.next_funding, zone),
    )


def users(market: Market, connected: set[str]) -> Iterator[UserRow]:
    """Returns a row for each user. `connected` names the users that are logged in."""
    return (
        UserRow(
            user=name,
            accounts=list(user.accounts),
            enabled=user.enabled,
            connected=name in connected,
            drop_copy=user.spec.drop_copy,
            cancel_on_disconnect=user.spec.cancel_on_disconnect,
            open_orders=user.open_orders,
            has_password=bool(user.spec.password_hash),
        )
        for name, user in list(market.users.items())
    )


class RequestCounts(Protocol):
    """What the gateway knows of a user's requests."""

    source: str
    requests: int

    def rate(self, now_s: float) -> int: ...


def activity(
    market: Market, counts: Mapping[str, RequestCounts], now_s: float
) -> Iterator[ActivityRow]:
    """Yields a row for each user who has logged in to trade."""
    for name, sent in counts.items():
        user = market.users[name]
        ratio = round(Decimal(sent.requests) / user.fills, 1) if user.fills else None
        yield ActivityRow(
            name, sent.source, sent.rate(now_s), sent.requests, user.rejections, user.fills, ratio
        )


def accounts(market: Market) -> Iterator[AccountRow]:
    """Returns a row for each account. A row is filled in only when it is taken."""
    return (_account_row(market, account) for account in list(market.accounts.values()))


def _account_row(market: Market, account: Account) -> AccountRow:
    is_margined = account.is_margined
    return AccountRow(
        account=account.name,
        type=account.type,
        collateral=money_from_units(account.collateral) if is_margined else None,
        balance=money_from_units(account.balance),
        requirement=money_from_units(margin.initial_margin(market, account)),
        margin_call=account.has_margin_call,
        open_profit=money_from_units(account.unrealized_pnl()),
        max_position=account.max_position,
        equity=money_from_units(account.equity()),
        available=money_from_units(margin.available_margin(market, account))
        if is_margined
        else None,
        shortfall=money_from_units(margin.shortfall(account)),
        fee_tier=account.fee_tier,
        maintenance=money_from_units(margin.maintenance_margin(account))
        if is_margined and market.liquidates
        else None,
        close_only=account.close_only,
    )


def positions(market: Market, closed: bool = False) -> Iterator[PositionRow]:
    """Returns a row for each account and series with a position or live orders.

    With `closed`, it also has the positions that were closed since their last settlement. A row is
    filled in only when it is taken.
    """
    listed = [
        (name, series, position)
        for _, series in sorted(market.series.items())
        for name, position in series.positions.items()
        if position.is_open() or (closed and position.is_unsettled())
    ]
    listed.sort(key=itemgetter(0))
    # An account's positions are listed together, and all of them need its excess equity.
    excess = lru_cache(maxsize=1)(margin.excess_equity) if market.liquidates else None
    return (_position_row(series, position, excess) for _, series, position in listed)


def _position_row(
    series: Series, position: AccountPosition, excess: Callable[[Account], int] | None
) -> PositionRow:
    account, figures = position.account, position.figures
    limit = position.price_after_loss(excess(account)) if excess and account.is_margined else None
    realized, unrealized = position.realized_and_unrealized()
    return PositionRow(
        account=position.account.name,
        symbol=series.symbol,
        net=position.net,
        buys=position.open_buy_qty,
        sells=position.open_sell_qty,
        open_profit=money_from_units(position.unrealized_pnl()),
        average=series.scale.average_from_units(figures.average) if position.net else None,
        realized=money_from_units(realized),
        unrealized=money_from_units(unrealized),
        fees=money_from_units(figures.fees),
        funding=None if series.perpetual is None else money_from_units(figures.funding),
        liquidation_price=series.optional_price(limit),
    )


def settlements(market: Market) -> list[SettlementRow]:
    """Returns the settlement prices of the current and previous sessions."""
    return [
        _settlement_row(result)
        for _, day in sorted(market.results.items())
        for _, result in sorted(day.items())
    ]


def past_settlements(history: Iterator[SettlementRecord]) -> Iterator[SettlementRow]:
    """Yields the prices of a history that no correction has replaced, by date and symbol."""
    for _, records in groupby(history, attrgetter("date")):
        latest = {record.symbol: record for record in records}
        yield from (_settlement_row(latest[symbol]) for symbol in sorted(latest))


def _settlement_row(result: SettlementResult | SettlementRecord) -> SettlementRow:
    return SettlementRow(
        date=result.date,
        symbol=result.symbol,
        price=result.price,
        method=str(result.method),
        volume=result.volume,
        open_interest=result.open_interest,
        basis=result.basis,
    )


def book(market: Market, symbol: str, top: int | None = None) -> list[OrderRow]:
    """Returns a series' bids and then its asks, each in priority order and at most `top` a side.

    Raises OperatorError if the series is not listed.
    """
    series = market.find_series(symbol)
    return [
        OrderRow(
            side=str(order.side()),
            price=series.scale.from_units(order.limit_price()),
            shown=order.displayed,
            left=order.remaining,
            ref=order.ref,
            user=order.user_orders.user.name,
            account=order.position.account.name,
            order=order.id,
        )
        for side in (series.book.bids, series.book.asks)
        for order in islice((each for level in side.best_first() for each in level.orders()), top)
    ]


def _best_price(series: Series, side: BookSide) -> Decimal | None:
    level = side.best()
    return None if level is None else series.scale.from_units(level.price)
