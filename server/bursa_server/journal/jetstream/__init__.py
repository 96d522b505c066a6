"""The journal on a NATS JetStream cluster, for an exchange with standbys.

An exchange has two streams, which `log` opens. The first is the log itself, a sequence of
`entries`: the journal's records, and the claims, heartbeats and checkpoints by which the processes
coordinate. The second holds the snapshot files that `checkpoints` refer to. Once a checkpoint is
stored, the older part of the log can be trimmed.

The leader appends to the log through a `writer`. The only other writes are a standby's claim and
the first checkpoint of a migration. Every write states the sequence number that it must follow, so
NATS itself refuses the writes of a deposed leader. This fencing does not depend on any clock.
Clocks only decide when the leader's lease runs out, and so when a standby tries to take over. If a
leader loses its lease because of its own slow work, `lease_backoff` makes its next lease longer.

The lower layers talk to NATS. `stream` has the JetStream operations, `connection` sends their
requests, and `nodes` finds a node to connect to. `sync_check` verifies at start-up that the nodes
sync their writes to disk.

The subjects, headers and bodies of the messages are a released format. In the server, only this
package imports `nats`, and only `cluster` imports this package, so a single server runs without
that library. See high-availability.md#how-it-works.
"""
