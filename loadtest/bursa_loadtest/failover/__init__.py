"""The failover drill: `make failover`.

The `drill` kills and pauses real processes while `traders` keep every report. At the end each
process must replay those very reports, and hold the orders and positions that they add up to.
"""
