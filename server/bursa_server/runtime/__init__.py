"""The services that the server needs from its process and its machine.

clock.py and disk.py define the `Clock` and the `Disk`. The engine, the journal and the gateway are
given these objects and do not call the operating system themselves, so the seeded simulation can
run them on a fake clock and a fake disk. A replicated server's lease and the pacing of feed
snapshots are exceptions, and use the machine's own time.

The other modules are small, independent tools. descriptors.py shares out the file descriptors.
tasks.py, wakeup.py, busy_polling.py and garbage_collection.py control the event loop and its
latency. logs.py, health.py and pauses.py tell the operator how the server is doing, and
crash_history.py remembers what made it crash.
"""
