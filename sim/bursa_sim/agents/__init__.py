"""Simulated traders (agents), which give an algorithm somebody to trade with. See traders.md.

Each product has a hidden `FairValue`, which takes a step whenever its `StepClock` says so, and a
`PriceImpact` from other users' trades. `ProductAgents` makes the product's agents follow the two.
Their resting orders are in `makers.py`, and the informed, momentum and noise traders that trade
against resting orders are in `takers.py`. `profiles.py` calibrates each shipped product. A
`SimulatedOperator` enters the prices that a human operator would. `AgentSimulation` holds all of
these for every product, and its agents share one login through an `OrderManager`. They see
each book through a `BookReader`.

Three rules keep a strategy from earning anything without information, and a change must keep them:

1. The value's steps cannot be predicted, and no agent's order stays on the wrong side of the value.
   Taking orders therefore loses on average (`product_agents.py`).
2. A taker pays no more than its trade reveals, so resting orders at best break even (`takers.py`).
3. Every order's price covers the impact of its fills, so pushing the price loses (`impact.py`).

Apart from the fair value, the agents know only what any user can learn from reports and the feed.
An `AgentSimulation` never waits. Its caller passes it the time, and it acts and returns the time at
which it next needs to act. The same code therefore runs against a sandbox (`live.py`), in the demo
and in a backtest.

Floats in this package are estimates of a price, in price units. Every order's price is rounded to
the tick grid and sent as an integer.
"""
