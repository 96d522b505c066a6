"""Passes a session's reports and a subscriber's updates to the program.

Each session and each subscriber has one `Dispatcher`. The code that reads the network gives it
every message with `put`, and calls `wake` after each batch. The dispatcher is also where the
program's tasks wait, and it holds the error that ended the connection, so that every waiting task
can raise that error.

A program receives messages in two ways. A `Reader` is a bounded queue to iterate over. Each reader
gets every message, and a reader that is full drops its oldest. A `CallbackRunner` calls the
program's `on_report` or `on_update` for one message at a time. It never drops a message, so a
callback that falls too far behind ends the connection. In both cases the library keeps reading from
the network while the program is behind.
"""
