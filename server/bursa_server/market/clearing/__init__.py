"""Clearing: settlement prices, and the money that they move.

`prices` finds a series' daily settlement price and `final` finds its final settlement price.
`price_guard` decides whether a price is so far from the last one that it is probably a mistake.
These three modules only read the market. `settlement` then publishes the price, `mark_to_market`
pays the variation margin, and `statements` sends statements and margin calls. Both are an
`account_job`, so that a server can do them in slices. `fees` selects each series' fee, and
`funding` pays the funding of perpetual futures.

A position's variation margin is its value at the settlement price minus its book value. Every trade
adds the same amount to the buyer's book value as it subtracts from the seller's, so the variation
margin of a series sums to exactly zero. Marking a position again at another price pays only the
difference, which is how a settlement price is corrected.
"""
