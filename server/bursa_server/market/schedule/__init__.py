"""Everything that happens at a scheduled time: phases, auctions, the close, expiry and new days.

The market has no clock. It only knows the time of its next scheduled step. Every command carries a
timestamp, and the market first takes all steps that are due by then, each at its own scheduled
time. A server that was down for days therefore reaches the same state as one that kept running.

`timetable` decides when each step is due. `scheduler` takes the steps in order, whole or in slices,
each as a `step_job`. `prerequisites` does the part of a sliced step that a request cannot wait for.

`steps` moves one series from stage to stage, `order_expiry` cancels the orders whose time is up,
and `day_change` starts the next trading day. `listing` decides which series exist.
"""
