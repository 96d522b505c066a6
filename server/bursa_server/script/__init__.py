"""Runs a scenario through the market, offline.

The `runner` turns each line into the command that a client or the operator would have caused, and
the `transcript` turns the market's real messages into events. No rule is repeated here, so what a
script shows is what a server does.
"""
