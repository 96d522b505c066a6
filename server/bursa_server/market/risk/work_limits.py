"""The limits that keep one user from making a command take long. See rules.md#work-limits.

Matching is never interrupted, so everyone waits while a command runs. Most requests do little work,
and the engine schedules those fairly. Three things can do much more at once, and each has a limit
here: an order that trades with many others, a trade that triggers stop orders, and an auction.
"""

from typing import Final

from bursa_server.market.accounts.account import User
from bursa_server.market.book.order import Order
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market

UNLIMITED: Final = 2**60


def trades_left(market: Market, user: User) -> int:
    """Returns how many more trades the user's orders may make in the current match event.

    A match event is one request, one operator action or one series' scheduled step.
    """
    if user.match_event != market.match_event:
        user.match_event = market.match_event
        user.trades_in_match_event = 0
        user.fok_search_in_match_event = 0
    if not market.revision.bounds_work:
        return UNLIMITED
    return market.max_trades_at_once - user.trades_in_match_event


def may_search(market: Market, user: User) -> bool:
    """Returns whether one more of the user's fill-or-kill orders may search the book.

    A search that fails makes no trade, so the limit on trades does not bound it. The caller has
    already called `trades_left`, which starts the counts of a new match event.
    """
    return (
        user.fok_search_in_match_event < market.settings.rules.max_fok_search
        or not market.revision.bounds_fok_search
    )


def check_waiting_orders(market: Market, user: User) -> Rejection | None:
    """Checks that the user may have one more order that waits for a trigger."""
    maximum = market.settings.rules.max_waiting_orders
    if _has_limits(market, user) and user.waiting_orders >= maximum:
        return reject(RejectionKind.WAITING_ORDERS, user=user.name, maximum=maximum)
    return None


def check_auction_orders(
    market: Market, series: Series, order: Order, price: int | None
) -> Rejection | None:
    """Checks that an order which crosses the book in a call phase keeps the auction short.

    Each trade in an auction fills at least one order, so a user with few orders causes few trades.
    A user with many may still place orders that do not cross the book, because those cannot trade
    with the user's own.
    """
    if series.stage is Stage.CONTINUOUS or price is None or order.trigger_price() is not None:
        return None
    user = order.user_orders.user
    other_orders = user.open_orders - (1 if order.id in order.user_orders.orders else 0)
    maximum = market.settings.rules.max_auction_orders
    if (
        other_orders >= maximum
        and _has_limits(market, user)
        and series.book.side(not order.is_buy).would_trade_at(price)
    ):
        return reject(RejectionKind.AUCTION_ORDERS, user=user.name, maximum=maximum)
    return None


def _has_limits(market: Market, user: User) -> bool:
    """A user with no limit on open orders is trusted by the operator, and is exempt."""
    return market.revision.bounds_work and user.max_open_orders > 0
