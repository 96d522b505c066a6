"""What a process needs from its machine: clocks, disk, sockets, logs, tasks and the collector.

The engine, the journal and the gateway are handed a `Clock` and a `Disk`, so the seeded simulation
can run them on a clock and a disk of its own. A replicated server's lease and the pacing of feed
snapshots go by the machine's own time.
"""
