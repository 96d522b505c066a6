"""The margin of live orders that could break up held pairs. See rules.md#spread-margin.

Each pair of a long and a short contract needs `spread_margin`, and every other contract `margin`.
For any positions, twice that sum is

    spread_margin * (the sum of their sizes) + (2 * margin - spread_margin) * |their net total|

This is convex, so its worst case has each order either filled whole or not at all. Once the sign of
the net total is chosen, it is a sum over the series, which only the spread orders link, each to the
next series. One pass in order of expiry therefore finds the worst case.
"""

from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.output.outbox import EXAMINED_PER_WORK
from bursa_server.market.state import Market


def unpairing_margin(market: Market, account: Account, root: str) -> int:
    """Returns the margin that a product needs beyond the account's running sum."""
    credit = account.spread_pairs[root].credit
    if not credit or not market.revision.margins_unpairing:
        return 0
    legs = [series for series in market.series_of(root) if account.name in series.positions]
    legs.sort(key=lambda series: series.expiry)
    market.outbox.orders_examined += EXAMINED_PER_WORK * len(legs)
    positions = [series.positions[account.name] for series in legs]
    margin = positions[0].flat_margin
    per_pair = 2 * margin - legs[0].spread_credit
    worst = max(
        _worst_case(positions, per_pair, 2 * margin - per_pair),
        _worst_case(positions, per_pair, per_pair - 2 * margin),
    )
    counted = margin * sum([position.margined_qty for position in positions]) - credit
    return max((worst >> 1) - counted, 0)


def _worst_case(positions: list[AccountPosition], per_size: int, per_net: int) -> int:
    """Returns the most that `per_size * abs(net) + per_net * net` can add up to over the series."""
    # The worst total so far, by the spreads that were bought between the last series and this one.
    totals = {0: 0}
    for position in positions:
        following: dict[int, int] = {}
        for bought in (position.near_spread_buy_qty, -position.near_spread_sell_qty):
            following[bought] = max(
                [
                    total + per_size * abs(net) + per_net * net
                    for earlier, total in totals.items()
                    for net in _extremes(position, bought - earlier)
                ]
            )
        totals = following
    return max(totals.values())


def _extremes(position: AccountPosition, from_spreads: int) -> list[int]:
    """Returns the highest and the lowest position that the series' own orders could leave."""
    net = position.net + from_spreads
    buys = position.open_buy_qty - position.spread_buy_qty
    sells = position.open_sell_qty - position.spread_sell_qty
    buys += min(position.reduce_only_buy_qty, position.reducible_qty(True))
    sells += min(position.reduce_only_sell_qty, position.reducible_qty(False))
    return [net + buys, net - sells]
