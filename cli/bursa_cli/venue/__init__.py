"""The commands that work on an exchange's own directory.

`serving.py` creates an exchange, serves it and migrates it to a cluster, and `children.py` runs the
bridges and a sandbox's simulated traders (`traders.py`) beside the server. `changes.py` previews
edits to the configuration, `export.py` writes the audit trail, and `storage.py` verifies and
archives the journal.

These commands open the exchange's files themselves, so unlike `bursa admin` they do not need a
running server.
"""
