"""Runs several server processes on one replicated journal: a leader and its standbys.

Each process is a `member` of the cluster, and keeps a `local_replica` of the exchange in its own
directory. It starts as a `standby`, which replays the leader's records from the log. When the
leader's lease runs out, the standby claims the log and becomes the leader for a new term. A deposed
leader may have applied commands that never reached the log, so it discards its market, recovers
from its directory and becomes a standby again.

The leader's `checkpointer` uploads snapshots and trims the log. A standby that is too far behind
downloads the latest checkpoint, and `replica_directory` swaps it for the standby's own files.
`logins` keeps logins fast after a takeover, and `migrate` moves the journal of a single server onto
NATS.

The log itself, with its leases and fencing, is in `journal.jetstream`. See
high-availability.md#how-it-works.
"""
