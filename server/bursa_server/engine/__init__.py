"""The layer that drives the market: matching tasks, work budgets, the group commit and replay.

The gateway submits requests to the `Engine` in engine.py, which is the place to start reading. The
requests wait in the `UserQueue` and `SymbolQueue` of queues.py until a matching task applies them
to the `Replica`, which is the market together with its position in the journal.

Each group commit turns everything that was applied since the previous one into two things. The
`JournalRecord` holds the commands and a checksum of their output, and is written to the journal.
The `Batch` holds the output itself. The engine releases the batch to the gateway, the feed and its
other consumers only once the record is durable.

slicing.py has the size of the slices in which the engine takes a long scheduled step.

Replaying a record produces its batch again, and must arrive at the same checksum. schema_version.py
keeps that true after a later release has reworded a text or appended a field to a message. It
relies on the field counts in layout.py, and on first_schema.py for the first release's journals.
"""
