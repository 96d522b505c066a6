"""Simulated traders (agents), which give an algorithm somebody to trade with. See traders.md.

Each product has a hidden `FairValue` and a group of agents, `ProductAgents`, which observe that
value more or less accurately. The market makers in `makers.py` quote around the value. The
informed, momentum and noise traders in `takers.py` trade against those quotes. A
`SimulatedOperator` enters the prices that a human operator would. `AgentSimulation` holds all of
these for every product, and its agents share one login through an `OrderManager`.

The agents know only what any user can learn from reports and the feed. An `AgentSimulation` never
waits. Its caller passes it the time, and it acts and returns the time at which it next needs to
act. The same code therefore runs against a sandbox (`live.py`), in the demo and in a backtest.

Floats in this package are estimates of a price, in price units. Every order's price is rounded to
the tick grid and sent as an integer.
"""
