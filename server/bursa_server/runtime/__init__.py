"""What a process needs from its machine: clocks, disk, sockets, logs, tasks and the collector.

The rest of the server is handed a `Clock` and a `Disk`, and does not reach for the real ones. That
lets the seeded simulation run the real server on a clock and a disk of its own.
"""
