"""Simulated traders, who give an algorithm somebody to trade with: docs/traders.md.

Each product has a hidden fair `value`, and a `pit` of traders who see it more or less well.
`makers` quote around it, and `takers` trade against the quotes, each for a reason of its own. The
`steward` does the operator's chores. A `crowd` is all the pits on one login, which is their `desk`.

They know the market only as any user does. A crowd never waits: it is told the time, acts, and says
when it next wants to. So the same crowd runs `live`, in the demo and in a backtest.

Floats here are opinions about a price. Every order is put on the tick grid in whole units.
"""
