"""Puts a user's orders, positions and profit in one form, to compare a client with the market."""

from decimal import Decimal

from bursa_protocol import money_to_units

# Every position is valued at this price, which makes a contract's value need rounding.
_MARK = Decimal("12.3457")


class _Marks:
    def get(self, symbol):
        return _MARK


def kept(portfolio):
    """Returns the portfolio as the client library has kept it."""
    orders = {
        (each.symbol, each.order): (
            (each.side, each.qty, each.left, each.price_units, each.average_units, each.label),
            (str(each.state), each.account, each.tif, each.type, each.until, each.display),
            (each.stop_units, each.touch_units, each.reduce_only, each.post_only, each.stp),
            None if each.display else each.ref,
        )
        for each in portfolio.orders()
    }
    positions = {(each.account, each.symbol): each.net for each in portfolio.holdings()}
    return orders, positions, money_to_units(portfolio.profit(_Marks()))


def held(market, name):
    """Returns the user's portfolio as the market holds it."""
    accounts = market.users[name].accounts
    orders, positions = {}, {}
    profit = sum(account.balance - account.collateral for account in accounts.values())
    for book in market.instruments():
        for each in (
            book.book.user_orders[name].orders.values() if name in book.book.user_orders else ()
        ):
            average = each.average_price() if each.remaining < each.qty else None
            state, account = each.status.name.lower(), each.position.account.name
            orders[book.symbol, each.id] = (
                (each.side(), each.qty, each.remaining, each.price, average, each.label),
                (state, account, each.tif, each.type, each.until, each.display),
                (each.stop, each.touch, each.reduce_only, each.post_only, each.stp),
                # No report gives the new ref of an iceberg order that is refilled.
                None if each.display else each.ref,
            )
    for symbol, series in market.series.items():
        for account, position in series.positions.items():
            if account in accounts:
                value = series.size.value(series.scale.to_units(_MARK))
                profit += series.size.pnl(position.net, position.cost, value)
                if position.net:
                    positions[account, symbol] = position.net
    return orders, positions, profit


def difference(kept, held):
    """Describes the orders, positions or profit in which two portfolios differ."""
    ours, theirs = ({**orders, **nets, "profit": profit} for orders, nets, profit in (kept, held))
    keys = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
    return "; ".join(f"{key} as {ours.get(key)}, not {theirs.get(key)}" for key in keys)
