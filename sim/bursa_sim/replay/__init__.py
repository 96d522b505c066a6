"""Tests the matching by sending recorded flow through a temporary exchange.

`run.py` turns each recorded event into a request, and each recorded fill into an
immediate-or-cancel order from the other side. `score.py` counts the executions that fill the same
resting orders as in the recording. That count shows how closely Bursa's matching agrees with the
real exchange's. See recorded.md#replay.
"""
