"""Commands on an exchange's own directory: make it, serve it, verify it and archive it.

They open its files themselves, so only `serve` leaves a server running and none needs one.
"""
