"""The market's state, written down.

`image` is the stored form, which `capture` makes and `restore` reads. Whatever can be worked out
again is left out, so that it cannot be stored wrongly. `picture` is the public part of the state,
as the feed messages that a late subscriber needs.
"""
