"""What keeps one user from making a command long: rules.md#bounds-on-work.

Matching is never interrupted, so everyone waits while a command runs. Most requests do a little,
and the engine shares those out. Three things can do much more at once, and each has its bound here:
an order that sweeps the book, a trade that fires waiting orders, and an auction.
"""

from typing import Final

from bursa_server.market.accounts.account import User
from bursa_server.market.book.order import Order
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market

_UNBOUNDED: Final = 2**60


def trades_left(market: Market, user: User) -> int:
    """How many more the user's orders may take in this request, action or scheduled step."""
    if user.event_number != market.event_number:
        user.event_number = market.event_number
        user.trades_in_event = 0
    if not market.revision.bounds_work:
        return _UNBOUNDED
    return market.settings.rules.max_trades_at_once - user.trades_in_event


def check_waiting_orders(market: Market, user: User) -> Rejection | None:
    most = market.settings.rules.max_waiting_orders
    if _applies(market, user) and user.waiting_orders >= most:
        return reject(RejectionKind.WAITING_ORDERS, user=user.name, most=most)
    return None


def check_auction_orders(
    market: Market, series: Series, order: Order, price: int | None
) -> Rejection | None:
    """Each trade of an auction uses up an order, so a user with few orders causes few trades.

    One with many may still place orders that reach nothing: those cannot trade with its own.
    """
    if series.stage is Stage.CONTINUOUS or price is None or order.trigger_price() is not None:
        return None
    user = order.owner.user
    others = user.open_orders - (1 if order.id in order.owner.orders else 0)
    most = market.settings.rules.max_auction_orders
    if (
        others >= most
        and _applies(market, user)
        and series.book.side(not order.is_buy).reaches(price)
    ):
        return reject(RejectionKind.AUCTION_ORDERS, user=user.name, most=most)
    return None


def _applies(market: Market, user: User) -> bool:
    """The operator trusts a user whose open orders have no limit."""
    return market.revision.bounds_work and user.max_open_orders > 0
