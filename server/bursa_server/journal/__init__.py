"""The server's storage: the journal of commands, snapshots, and users' report streams.

The journal is a write-ahead log, which segments.py keeps in a series of files. It is the only thing
that is synced before an answer is sent, and everything else here can be rebuilt from it.
snapshots.py stores the whole market, so that a start does not have to replay all of history.
streams.py stores the reports that each user was sent, so that a client can ask for them again.
retransmission_file.py saves the feed's recent market data with a snapshot. All these files use the
checksummed format in framing.py.

store.py explains how snapshots are taken and how a server recovers from them. verify.py and
archive.py implement `bursa verify` and `bursa archive`. The jetstream folder holds the replicated
journal that a cluster uses.
"""
