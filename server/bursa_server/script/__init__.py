"""Runs a scenario through the market offline, for `bursa script`.

`runner` turns each line of the script into the command that a client or the operator would have
caused, and `orders` defines the lines that are about orders. `transcript` turns the messages that
the market sends into the script's events. `size_limits` stops a script before it uses too much
memory.

No market rule is repeated in this folder, so a script shows exactly what a server would do.
"""
