"""Commands that let in software which speaks another protocol.

Each runs a package of its own, which reaches the exchange through the client library.
"""
