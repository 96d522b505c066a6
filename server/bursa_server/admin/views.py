"""The market as the operator sees it, in values that JSON can carry."""

from decimal import Decimal
from typing import Any

from bursa_protocol import Phase, money_from_units, price_from_units
from bursa_server.market import clearing
from bursa_server.market.ladder import Ladder
from bursa_server.market.market import Market
from bursa_server.market.series import Series
from bursa_server.market.values import MAX_PRICE
from bursa_server.runtime.clock import format_time

Row = dict[str, Any]


def status(market: Market, now: int) -> Row:
    return {
        "time": format_time(now),
        "session": market.out.session,
        "next_step": format_time(market.next_step),
        "series": len(market.series),
        "open_orders": market.open_orders(),
        "trades": market.last_trade,
        "attention": attention(market),
    }


def attention(market: Market) -> list[Row]:
    """What needs a person. `fix` is the arguments for `bursa admin DIR` that deal with it."""
    found: list[tuple[str, str, str, list[str]]] = []
    for symbol, each in market.series.items():
        if each.phase is Phase.AWAITING_FINAL:
            found.append(("final_price", symbol, *_awaited(each)))
            continue
        if not each.reference:
            text = f"has no reference price, nor a close of {each.listing.root}: it rejects orders"
            found.append(("reference", symbol, text, ["reference", symbol, "PRICE"]))
        if each.listing.halted:
            found.append(("halt", symbol, "is halted", ["reopen", symbol]))
    for name, account in market.accounts.items():
        if account.called and (missing := clearing.shortfall(market, account)):
            lei = str(money_from_units(missing))
            fix = ["deposit", *(["--"] if name.startswith("-") else []), name, lei]
            found.append(("margin_call", name, f"has a margin call: {lei} lei short", fix))
    return [dict(zip(("kind", "subject", "text", "fix"), item, strict=True)) for item in found]


def _awaited(series: Series) -> tuple[str, list[str]]:
    listing = series.listing
    if series.product.final == "spot":
        fix = ["import", "FILE", "--root", listing.root, "--date", str(listing.last_day)]
        return f"has expired, and awaits the spot trades of {listing.last_day}", fix
    if series.product.final == "rate":
        fix = ["underlying", listing.root, "PRICE", "--date", str(listing.expiry)]
        return f"has expired, and awaits the central bank's rate of {listing.expiry}", fix
    return "has expired, and awaits its final price", ["final-price", series.symbol, "PRICE"]


def products(market: Market) -> list[Row]:
    """A product that was dropped from the configuration stays while it has a series."""
    found = {each.listing.root: each.product for each in market.series.values()}
    found |= market.settings.products
    return [{"root": root, "final": product.final} for root, product in found.items()]


def inputs(market: Market, root: str) -> Row:
    """What is on record of an underlying, by date."""
    underlying = market.find_underlying(root)
    return {"closes": dict(underlying.closes), "spot": dict(underlying.spot)}


def series(market: Market) -> list[Row]:
    ordered = sorted(market.series.values(), key=lambda s: (s.listing.root, s.listing.expiry))
    return [
        {
            "symbol": each.symbol,
            "phase": str(each.phase),
            "last_trading_day": each.listing.last_day,
            "reference": _price(each.reference),
            "low": None if each.high == MAX_PRICE else _price(each.low),
            "high": None if each.high == MAX_PRICE else _price(each.high),
            "bid": _best(each.bids),
            "ask": _best(each.asks),
            "last": _price(each.tape.last),
            "volume": each.tape.volume,
            "open_interest": each.open_interest,
        }
        for each in ordered
    ]


def users(market: Market, connected: set[str]) -> list[Row]:
    return [
        {
            "user": name,
            "accounts": list(user.accounts),
            "enabled": user.enabled,
            "connected": name in connected,
            "drop_copy": user.spec.drop_copy,
            "cancel_on_disconnect": user.spec.cancel_on_disconnect,
            "open_orders": user.open_orders,
        }
        for name, user in market.users.items()
    ]


def accounts(market: Market) -> list[Row]:
    return [
        {
            "account": name,
            "type": account.type,
            "collateral": money_from_units(account.collateral) if account.checked else None,
            "balance": money_from_units(account.balance),
            "requirement": money_from_units(account.requirement),
            "margin_call": account.called,
        }
        for name, account in market.accounts.items()
    ]


def positions(market: Market) -> list[Row]:
    rows = [
        {"account": name, "symbol": symbol, "net": held.net, "buys": held.buys, "sells": held.sells}
        for symbol, each in market.series.items()
        for name, held in each.positions.items()
        if held.net or held.buys or held.sells
    ]
    return sorted(rows, key=lambda row: (row["account"], row["symbol"]))


def settlements(market: Market) -> list[Row]:
    """Of the current and previous sessions. The CSV reports hold all the earlier ones."""
    return [
        {
            "date": date,
            "symbol": symbol,
            "price": result.price,
            "method": str(result.method),
            "volume": result.volume,
            "open_interest": result.open_interest,
            "basis": result.basis,
        }
        for date, day in sorted(market.results.items())
        for symbol, result in sorted(day.items())
    ]


def book(market: Market, symbol: str, top: int | None = None) -> list[Row]:
    """Bids and then offers, each in priority order, and at most `top` of each."""
    found = market.find_series(symbol)
    return [
        {
            "side": str(order.side()),
            "price": price_from_units(order.price),
            "shown": order.shown,
            "left": order.left,
            "ref": order.ref,
            "user": order.desk.user.name,
            "account": order.position.account.name,
            "order": order.id,
        }
        for order in found.bids.orders()[:top] + found.asks.orders()[:top]
    ]


def _best(ladder: Ladder) -> Decimal | None:
    level = ladder.best()
    return None if level is None else price_from_units(level.price)


def _price(units: int) -> Decimal | None:
    return price_from_units(units) if units else None
