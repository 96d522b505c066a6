"""Read-only views of the market for the operator."""

from decimal import Decimal
from operator import attrgetter

from bursa_protocol import money_from_units, price_from_units
from bursa_server.admin import clock_times, pending_prices
from bursa_server.admin.responses import (
    AccountRow,
    AttentionItem,
    AttentionKind,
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
from bursa_server.market.book.side import BookSide
from bursa_server.market.products.calendar import symbol_of
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.risk import margin
from bursa_server.market.state import Market
from bursa_server.runtime.clock import format_time
from bursa_server.runtime.health import Incident


def status(market: Market, now: int, incidents: list[Incident]) -> MarketStatus:
    """Returns the overview that `bursa admin DIR status` prints."""
    zone = market.timezone
    return MarketStatus(
        time=format_time(now, zone),
        session=market.outbox.session,
        next_step=format_time(market.next_step, zone),
        series=len(market.series),
        open_orders=market.open_orders(),
        trades=market.last_trade,
        attention=attention(market, incidents),
        waiting=pending_prices.find_all(market),
        planned=[PlannedSeries(symbol_of(*key), day) for key, day in market.planned.items()],
        timezone=zone,
        currency=market.settings.rules.currency,
        date=market.calendar.date_of(now),
        day_starts=market.calendar.day_starts,
        timetable={
            name: format_time(at, zone) for name, at in clock_times.timetable(market).items()
        },
    )


def attention(market: Market, incidents: list[Incident]) -> list[AttentionItem]:
    """Returns the problems that need the operator's attention, each with its fix if it has one.

    They are the server's `incidents`, held prices, missing final and reference prices, halts and
    margin calls.
    """
    items = [
        AttentionItem(AttentionKind(kind), subject, text, [*fix])
        for kind, subject, text, fix in incidents
    ]
    items += pending_prices.held_prices(market)
    for symbol, series in market.series.items():
        if series.stage is Stage.EXPIRED:
            items += pending_prices.missing_final_price(market, series)
            continue
        if series.reference is None:
            text = (
                f"rejects orders: it has no reference price, and no closing price of {series.root} "
                "is recorded"
            )
            items.append(
                AttentionItem(AttentionKind.REFERENCE, symbol, text, ["reference", symbol, "PRICE"])
            )
        if series.is_halted():
            items.append(AttentionItem(AttentionKind.HALT, symbol, "is halted", ["reopen", symbol]))
    for name, account in market.accounts.items():
        if account.has_margin_call and (missing := margin.margin_call(account)):
            amount = str(money_from_units(missing))
            text = f"has a margin call: {amount} {market.currency_label()} short"
            fix = ["deposit", *(["--"] if name.startswith("-") else []), name, amount]
            items.append(AttentionItem(AttentionKind.MARGIN_CALL, name, text, fix))
    return items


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
    return list(map(_series_row, listed))


def _series_row(series: Series) -> SeriesRow:
    return SeriesRow(
        symbol=series.symbol,
        phase=str(series.phase),
        last_trading_day=series.last_day,
        reference=_optional_price(series.reference),
        low=_optional_price(series.low_limit if series.has_limits() else None),
        high=_optional_price(series.high_limit if series.has_limits() else None),
        bid=_best_price(series.book.bids),
        ask=_best_price(series.book.asks),
        last=_optional_price(series.tape.last),
        volume=series.tape.volume,
        open_interest=series.open_interest,
    )


def users(market: Market, connected: set[str]) -> list[UserRow]:
    """Returns a row for each user. `connected` names the users that are logged in."""
    return [
        UserRow(
            user=name,
            accounts=list(user.accounts),
            enabled=user.enabled,
            connected=name in connected,
            drop_copy=user.spec.drop_copy,
            cancel_on_disconnect=user.spec.cancel_on_disconnect,
            open_orders=user.open_orders,
        )
        for name, user in market.users.items()
    ]


def accounts(market: Market) -> list[AccountRow]:
    """Returns a row for each account."""
    return [
        AccountRow(
            account=name,
            type=account.type,
            collateral=money_from_units(account.collateral) if account.is_margined else None,
            balance=money_from_units(account.balance),
            requirement=money_from_units(margin.initial_margin(market, account)),
            margin_call=account.has_margin_call,
            open_profit=money_from_units(account.unrealized_pnl()),
            max_position=account.max_position,
        )
        for name, account in market.accounts.items()
    ]


def positions(market: Market) -> list[PositionRow]:
    """Returns a row for each account and series with a position or live orders."""
    rows = [
        PositionRow(
            name,
            symbol,
            position.net,
            position.open_buy_qty,
            position.open_sell_qty,
            money_from_units(position.unrealized_pnl()),
        )
        for symbol, series in market.series.items()
        for name, position in series.positions.items()
        if position.net or position.open_buy_qty or position.open_sell_qty
    ]
    return sorted(rows, key=lambda row: (row.account, row.symbol))


def settlements(market: Market) -> list[SettlementRow]:
    """Returns the settlement prices of the current and previous sessions.

    Earlier prices are only in the daily CSV reports.
    """
    return [
        SettlementRow(
            date=date,
            symbol=symbol,
            price=result.price,
            method=str(result.method),
            volume=result.volume,
            open_interest=result.open_interest,
            basis=result.basis,
        )
        for date, day in sorted(market.results.items())
        for symbol, result in sorted(day.items())
    ]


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
        for order in series.book.bids.orders()[:top] + series.book.asks.orders()[:top]
    ]


def _best_price(side: BookSide) -> Decimal | None:
    level = side.best()
    return None if level is None else price_from_units(level.price)


def _optional_price(units: int | None) -> Decimal | None:
    return None if units is None else price_from_units(units)
