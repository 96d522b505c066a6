"""The `bursa admin` commands, which call a running server's admin interface.

`group` assembles the commands from these modules. `views` shows the market, `series` changes
series, prices and the calendar, `members` changes accounts and users, `roster` adds many of them,
`contests` runs rounds, `files` loads files, `index_stream` streams index prices through the
`index_sender`, and `faults` makes a sandbox fail. `calls` holds the helpers that they share, and
`import_preview` works out what an import does to the series.

The server validates and applies every action, so a command only collects the action's fields and
prints the result. Scripts and `send` therefore accept the same actions under the same names.
"""
