"""Runs a scenario through the market, offline."""
