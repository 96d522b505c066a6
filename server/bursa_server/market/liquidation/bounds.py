"""Finds the prices within which an account stays healthy. See rules.md#the-liquidation-price."""

from typing import Final

from bursa_server.market.accounts.account import Account
from bursa_server.market.output.outbox import EXAMINED_PER_WORK
from bursa_server.market.risk import margin
from bursa_server.market.state import Market
from bursa_server.market.watchlist import Bound, Watchlist

# Rounding a position's P&L and its margin can cost this many cents between two prices.
_ROUNDING: Final = 2


def examine(market: Market, account: Account) -> bool:
    """Updates the account's place on the watchlist, and returns whether it is under-margined."""
    market.outbox.orders_examined += EXAMINED_PER_WORK * (1 + len(account.exposures))
    if not account.is_margined:
        market.watchlist.record(account.name, [])
        return False
    excess = margin.excess_equity(account)
    market.watchlist.record(account.name, None if excess < 0 else _bounds(account, excess))
    if excess >= 0 and account.name in market.watchlist.at_risk:
        market.watchlist.at_risk[account.name] = False
    return excess < 0


def follow_products(market: Market) -> None:
    """Starts the watchlist afresh after the products have changed, or clears it."""
    was_on = market.liquidates
    market.liquidates = any(each.maintenance_margin is not None for each in market.products())
    if market.liquidates:
        market.watchlist.reset_bounds(list(market.accounts.values()))
        if not was_on:
            list_orders(market)
    elif was_on:
        for orders in market.watchlist.orders.values():
            for order in orders:
                order.reserved_distance = 0
        market.watchlist = Watchlist()


def list_orders(market: Market) -> None:
    """Puts every live order on the watchlist."""
    for instrument in market.instruments():
        for order in instrument.book.live_orders():
            market.watchlist.add_order(instrument, order)


def _bounds(account: Account, excess: int) -> list[Bound] | None:
    """Shares the excess equity equally among the positions. Returns None if there is too little."""
    held = [exposure for exposure in account.exposures if exposure.net]
    bounds: list[Bound] = []
    for exposure in held:
        valuation = exposure.valuation
        # Unless the contract is small, the value of each contract is rounded too.
        rounding = _ROUNDING + (0 if valuation.size.is_small else abs(exposure.net))
        share = excess // len(held) - rounding
        if share < 0:
            return None
        price = exposure.price_after_loss(share)
        if price is not None:
            sign = 1 if exposure.net > 0 else -1
            bounds.append((valuation.symbol, sign, sign * price))
    return sorted(bounds)
