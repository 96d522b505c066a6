"""The failover drill: `make failover`."""
