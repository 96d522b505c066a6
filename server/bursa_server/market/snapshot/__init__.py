"""Snapshots of the market's state.

`schema` defines the stored form, `capture` produces it, and `restore` reads it back. A snapshot
leaves out whatever can be worked out again, so that it cannot hold contradictory values.

`feed_snapshot` is the public part of the state, as the feed updates that a late subscriber needs.
"""
