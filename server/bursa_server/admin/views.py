"""The market as the operator sees it."""

from decimal import Decimal

from bursa_protocol import money_from_units, price_from_units
from bursa_server.admin import moments, waiting
from bursa_server.admin.answers import (
    AccountRow,
    AttentionItem,
    AttentionKind,
    OrderRow,
    PlannedSeries,
    PositionRow,
    ProductRow,
    SeriesRow,
    SettlementRow,
    Status,
    UnderlyingInputs,
    UserRow,
)
from bursa_server.market.book.side import BookSide
from bursa_server.market.clearing import statements
from bursa_server.market.products.calendar import symbol_of
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market
from bursa_server.runtime.clock import format_time
from bursa_server.runtime.health import Incident


def status(market: Market, now: int, mishaps: list[Incident]) -> Status:
    zone = market.timezone
    return Status(
        time=format_time(now, zone),
        session=market.outbox.session,
        next_step=format_time(market.next_step, zone),
        series=len(market.series),
        open_orders=market.open_orders(),
        trades=market.last_trade,
        attention=attention(market, mishaps),
        waiting=waiting.waiting(market),
        planned=[PlannedSeries(symbol_of(*key), day) for key, day in market.planned.items()],
        timezone=zone,
        currency=market.settings.rules.currency,
        date=market.calendar.date_of(now),
        day_starts=market.calendar.day_starts,
        timetable={name: format_time(at, zone) for name, at in moments.timetable(market).items()},
    )


def attention(market: Market, mishaps: list[Incident]) -> list[AttentionItem]:
    found = [
        AttentionItem(AttentionKind(kind), subject, text, [*fix])
        for kind, subject, text, fix in mishaps
    ]
    found += waiting.held(market)
    for symbol, each in market.series.items():
        if each.stage is Stage.EXPIRED:
            found += waiting.awaited(market, each)
            continue
        if each.reference is None:
            text = f"has no reference price, nor a close of {each.root}: it rejects orders"
            found.append(
                AttentionItem(AttentionKind.REFERENCE, symbol, text, ["reference", symbol, "PRICE"])
            )
        if each.is_halted():
            found.append(AttentionItem(AttentionKind.HALT, symbol, "is halted", ["reopen", symbol]))
    for name, account in market.accounts.items():
        if account.has_margin_call and (missing := statements.shortfall(market, account)):
            amount = str(money_from_units(missing))
            text = f"has a margin call: {amount} {market.currency_label()} short"
            fix = ["deposit", *(["--"] if name.startswith("-") else []), name, amount]
            found.append(AttentionItem(AttentionKind.MARGIN_CALL, name, text, fix))
    return found


def products(market: Market) -> list[ProductRow]:
    fields = ProductRow.__struct_fields__[1:]
    return [
        ProductRow(root, *[getattr(product, field) for field in fields])
        for root, product in market.products_by_root().items()
    ]


def inputs(market: Market, root: str) -> UnderlyingInputs:
    underlying = market.find_underlying(root)
    return UnderlyingInputs(dict(underlying.closes), dict(underlying.spot))


def series(market: Market) -> list[SeriesRow]:
    return [
        SeriesRow(
            symbol=each.symbol,
            phase=str(each.phase),
            last_trading_day=each.last_day,
            reference=_price(each.reference),
            low=_price(each.low_limit if each.has_limits() else None),
            high=_price(each.high_limit if each.has_limits() else None),
            bid=_best(each.book.bids),
            ask=_best(each.book.asks),
            last=_price(each.tape.last),
            volume=each.tape.volume,
            open_interest=each.open_interest,
        )
        for each in sorted(market.series.values(), key=lambda each: (each.root, each.expiry))
    ]


def users(market: Market, connected: set[str]) -> list[UserRow]:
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
    return [
        AccountRow(
            account=name,
            type=account.type,
            collateral=money_from_units(account.collateral) if account.is_margined else None,
            balance=money_from_units(account.balance),
            requirement=money_from_units(account.initial_margin),
            margin_call=account.has_margin_call,
            open_profit=money_from_units(account.unrealized_pnl()),
            max_position=account.max_position,
        )
        for name, account in market.accounts.items()
    ]


def positions(market: Market) -> list[PositionRow]:
    rows = [
        PositionRow(
            name,
            symbol,
            held.net,
            held.open_buy_qty,
            held.open_sell_qty,
            money_from_units(held.unrealized_pnl()),
        )
        for symbol, each in market.series.items()
        for name, held in each.positions.items()
        if held.net or held.open_buy_qty or held.open_sell_qty
    ]
    return sorted(rows, key=lambda row: (row.account, row.symbol))


def settlements(market: Market) -> list[SettlementRow]:
    """Of the current and previous sessions. The CSV reports hold all the earlier ones."""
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
    """Bids and then offers, each in priority order, and at most `top` of each."""
    found = market.find_series(symbol)
    return [
        OrderRow(
            side=str(order.side()),
            price=price_from_units(order.limit_price()),
            shown=order.displayed,
            left=order.remaining,
            ref=order.ref,
            user=order.owner.user.name,
            account=order.position.account.name,
            order=order.id,
        )
        for order in found.book.bids.orders()[:top] + found.book.asks.orders()[:top]
    ]


def _best(ladder: BookSide) -> Decimal | None:
    level = ladder.best()
    return None if level is None else price_from_units(level.price)


def _price(units: int | None) -> Decimal | None:
    return None if units is None else price_from_units(units)
