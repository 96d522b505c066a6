"""Everything that happens at a scheduled time: phases, auctions, the close, expiry and new days.

The market has no timer. It only knows the time of its next scheduled step. Every command carries a
timestamp, and the market first takes all steps that are due by then, each at its own scheduled
time. A server that was down for days therefore reaches the same state as one that kept running.

`timetable` decides when each step is due. `steps` moves one series from stage to stage, and
`day_change` starts the next trading day. `listing` decides which series exist.
"""
