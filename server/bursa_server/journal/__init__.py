"""The disk edge: the journal of commands, snapshots, and users' report streams."""
