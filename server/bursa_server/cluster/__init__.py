"""Several processes on one replicated journal: one leads, and the others stand by.

Each `member` keeps a `mirror` of the exchange in its own directory. As a `standby` it replays the
leader's records into it, and claims the log once the leader falls silent. A deposed leader may hold
commands that the log never got, so it throws its market away and recovers from its directory.
"""
