"""The failover drill, which `make failover` runs.

The `drill` kills and pauses real server processes and NATS nodes, while `traders` keep trading and
record every report. At the end, each server process must replay exactly those reports, and hold the
orders and positions that follow from them. See high-availability.md#the-failover-drill.
"""
