"""Liquidation of the accounts whose equity has fallen below their maintenance margin.

Anything that changes the market asks for a check at the next whole second. `check` runs it as a
job. It first examines the few accounts that the market's `Watchlist` names, and `bounds` gives each
healthy one the prices within which it need not be examined again. The check then takes the others
one at a time. `orders` cancels an account's orders and sends the exchange's own, and `bankruptcy`
closes what is left of an account without equity. `stale_orders` cancels the resting orders whose
fill would bankrupt their account.

The checks before an order, which protect the insurance fund, are in `risk.reserves`.
"""
